"""What `disp` prints: a line per iteration, and a live line while an iteration takes long."""

import shutil
import sys
from typing import Any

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
    "{nit:6} {fun:16.8e} {violation:10.2e} {optimality:10.2e} {step:9.2e} {nfev:7} {njev:7}  {note}"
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
    def __init__(self, n: int, m: int, method: str) -> None:
        self._live, self._lines = LiveLine(sys.stdout), 0
        self._quiet = QUIET_SECONDS if self._live.redraws else FILE_SECONDS
        self._next = self._quiet
        print(f"{method}: {n} variables, {m} constraint rows", flush=True)

    def iteration(self, entry: dict[str, Any]) -> None:
        self._live.clear()
        if self._lines % HEADER_EVERY == 0:
            print(_HEADER)
        self._lines += 1
        self._next = entry["time"] + self._quiet
        print(_LINE.format_map(entry).rstrip(), flush=True)

    def progress(self, seconds: float, nfev: int, njev: int, f: float) -> None:
        if seconds >= self._next:
            self._next = seconds + (REDRAW_SECONDS if self._live.redraws else FILE_SECONDS)
            self._live.show(f"  ... {seconds:.1f} s, nfev {nfev}, njev {njev}, objective {f:.8e}")

    def summary(self, result: object) -> None:
        self._live.clear()
        print(result, flush=True)

    def close(self) -> None:
        self._live.clear()


def open_log(options: Options, n: int, m: int, method: str) -> Log | None:
    return Log(n, m, method) if options.disp else None
