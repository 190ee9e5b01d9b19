"""What `disp` prints: a line per iteration, and a live line while an iteration takes long."""

import math
import shutil
import sys
from typing import Any, TextIO

from slcp.options import Options

HEADER_EVERY = 40  # lines
QUIET_SECONDS = 1.0  # without a line, before the live line appears
REDRAW_SECONDS = 0.2
FILE_SECONDS = 10.0  # between signs of life where a line cannot be redrawn

_HEADER = (
    f"{'iter':>6} {'objective':>16} {'violation':>10} {'optimality':>10} {'step':>9} "
    f"{'nfev':>7} {'njev':>7}"
)
_LINE = (
    "{:>6} {fun:16.8e} {violation:10.2e} {optimality:10.2e} {step:9.2e} {nfev:7} {njev:7}  {note}"
)


class LiveLine:
    """A line that is redrawn in place on a terminal or in a notebook."""

    def __init__(self, stream: Any) -> None:
        self.stream, self._width = stream, 0
        self.redraws = stream is not None and (
            stream.isatty() or type(stream).__module__.startswith("ipykernel")
        )

    def show(self, text: str) -> None:
        if self.redraws:
            text = text[: shutil.get_terminal_size().columns - 1]
            print("\r" + text.ljust(self._width), end="", file=self.stream, flush=True)
            self._width = len(text)
        else:
            print(text, file=self.stream, flush=True)

    def clear(self) -> None:
        if self._width:
            print("\r" + " " * self._width + "\r", end="", file=self.stream, flush=True)
            self._width = 0


class Log:
    """Writes to the screen, to `output_file`, or to both."""

    def __init__(self, options: Options, n: int, m: int, method: str) -> None:
        self._details = details = options.details
        self._file: TextIO | None = None
        if options.output_file:
            self._file = _opened(options.output_file, details.append)
        screen = sys.stdout if options.disp else None
        self._all = list(filter(None, [screen, self._file if details.file_summary else None]))
        screen = screen if details.screen_iterations else None
        self._full = list(filter(None, [screen, self._file if details.file_iterations else None]))
        self._live, self._lines, self._nit, self._time = LiveLine(screen), 0, 0, -math.inf
        self._quiet = QUIET_SECONDS if self._live.redraws else FILE_SECONDS
        self._next = self._quiet
        for line in *details.notes, f"{method}: {n} variables, {m} constraint rows":
            self._write(line, self._all)

    def _write(self, text: object, streams: list[TextIO]) -> None:
        self._live.clear()
        for stream in streams:
            print(text, file=stream, flush=True)

    def iteration(self, entry: dict[str, Any]) -> None:
        every, seconds = self._details.line_every, self._details.line_seconds
        too_soon = every > 1 and entry["nit"] // every == self._nit // every
        if too_soon or entry["time"] < self._time + seconds:
            return
        if self._lines % HEADER_EVERY == 0:
            self._write(_HEADER, self._full)
        self._lines, self._nit, self._time = self._lines + 1, entry["nit"], entry["time"]
        self._next = entry["time"] + self._quiet
        self._write(
            _LINE.format(f"{self._details.line_mark}{self._nit}", **entry).rstrip(), self._full
        )

    def progress(self, seconds: float, nfev: int, njev: int, f: float) -> None:
        if seconds >= self._next and self._live.stream is not None:
            self._next = seconds + (REDRAW_SECONDS if self._live.redraws else FILE_SECONDS)
            self._live.show(f"  ... {seconds:.1f} s, nfev {nfev}, njev {njev}, objective {f:.8e}")

    def remark(self, text: str) -> None:
        self._write(text, self._full)

    def summary(self, result: object) -> None:
        self._write(result, self._all)

    def close(self) -> None:
        self._live.clear()
        if self._file is not None:
            self._file.close()


def _opened(path: str, append: bool) -> TextIO:
    try:
        return open(path, "a" if append else "w", encoding="utf-8", errors="backslashreplace")
    except OSError as error:
        raise ValueError(f"option output_file: cannot write {path}: {error.strerror}") from None


def open_log(options: Options, n: int, m: int, method: str) -> Log | None:
    return Log(options, n, m, method) if options.disp or options.output_file else None
