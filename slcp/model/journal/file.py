"""The journal as a file: a heading that names the problem, and then a line for each call.

Answers are looked up by their inputs, not by their order. So a rerun with other limits or
tolerances, or with workers, still finds all that it can use. Each answer is read back from its
line before the solve sees it, which makes a first run and a replay the same to the last bit.
The file is open only during a call, and only ever grows, apart from a torn last line.
"""

import collections
import contextlib
import os
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from scipy.optimize import OptimizeWarning

from slcp.model.arrays import numbers
from slcp.model.journal import records
from slcp.model.journal.identity import digest, fingerprint, functions_of, outline
from slcp.model.journal.records import FORMAT, VERSION, Failure
from slcp.model.statement import Call, Statement

Record = dict[str, Any]
SAME = 1e-8  # answers this near, relative to their largest entry, come from one function
_OPENING = records.line({"format": FORMAT})[:-2]
_DAMAGE = KeyError, TypeError, ValueError, OverflowError


@contextlib.contextmanager
def _locked(path: str, mode: str) -> Iterator[BinaryIO]:
    """Workers may share a journal. Windows, and some network disks, do without the lock."""
    try:
        with open(path, mode) as file, contextlib.ExitStack() as stack:
            if sys.platform != "win32":
                import fcntl

                with contextlib.suppress(OSError):
                    fcntl.flock(file, fcntl.LOCK_EX)
                    stack.callback(fcntl.flock, file, fcntl.LOCK_UN)
            yield file  # type: ignore[misc]
    except OSError as error:
        raise OSError(error.errno, f"cannot use the journal ({error.strerror})", path) from None


def _write(file: BinaryIO, text: bytes) -> int:
    """At the end, and through to the disk. Returns where."""
    offset = file.seek(0, os.SEEK_END)
    file.write(text)
    file.flush()
    os.fsync(file.fileno())
    return offset


def read_heading(file: BinaryIO, path: str) -> Record | None:
    """None if the file is empty, or its writer died within the first line."""
    text = file.readline()
    if (heading := records.parsed(text)) is None and not text.endswith(b"\n"):
        if text[: len(_OPENING)] == _OPENING[: len(text)]:
            return None
    elif heading is not None and heading.get("format") == FORMAT:
        if heading.get("version") != VERSION:
            raise ValueError(f"journal {path!r} is from a newer release of slcp; upgrade to use it")
        if isinstance(heading.get("problem"), dict):
            return heading
    raise ValueError(f"{path!r} is not a journal, and was left as it is; give another path")


def read_lines(file: BinaryIO, path: str) -> Iterator[tuple[int, Record]]:
    """After the heading: each record with its offset. A torn last line is left out."""
    for number, text in enumerate(iter(file.readline, b""), 2):
        record, offset = records.parsed(text), file.tell() - len(text)
        if record is not None and _is_whole(record):
            yield offset, record
        elif text.endswith(b"\n") and text.strip():
            message = f"line {number} of journal {path!r} is damaged, and is passed over"
            warnings.warn(message, OptimizeWarning, stacklevel=2)


def _is_whole(record: Record) -> bool:
    if "fingerprints" in record:
        return isinstance(record["fingerprints"], dict)
    try:
        records.inputs_in(record), records.answer_in(record)
    except _DAMAGE:
        return False
    return isinstance(record.get("function"), str)


class Journal:
    def __init__(self, path: str, statement: Statement) -> None:
        self.path = os.path.abspath(path)  # simulators change the working folder
        functions = functions_of(statement)
        self._paired = {f.prefix + "fun" for f in functions if f.jac is True}
        self._prints = {f.prefix + "fun": fingerprint(f) for f in functions}
        self._offsets: dict[str, int] = {}  # by the digest of a function's name and inputs
        self._latest: dict[str, int] = {}  # by name, the offset of its latest answer
        self._stored_prints = self._prints
        problem = outline(statement)
        with _locked(self.path, "a+b") as file:
            file.seek(0)
            if (heading := read_heading(file, self.path)) is None:
                file.truncate(0)
                heading = {"format": FORMAT, "version": VERSION, "problem": problem}
                _write(file, records.line(heading | {"fingerprints": self._prints}))
                return
            for name, part in problem.items():
                if heading["problem"].get(name) != part:
                    raise self._refusal(f"it differs in its {name}")
            self._stored_prints = heading.get("fingerprints", {})
            self._index(file)

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(
            f"journal {self.path!r} belongs to another problem: {reason}. It was left as it is; "
            "give another path, or delete that file"
        )

    def _index(self, file: BinaryIO) -> None:
        for offset, record in read_lines(file, self.path):
            if "fingerprints" in record:
                self._stored_prints = record["fingerprints"]
            else:
                self._offsets[digest(record["function"], *records.inputs_in(record))] = offset
                if "raised" not in record:
                    self._latest[record["function"]] = offset

    def verify(self, calls: dict[str, Call]) -> None:
        """Before the first answer. If the functions' code or data has changed, compare what they
        say now with what the journal holds, at the latest point that has a derivative."""
        if self._stored_prints == self._prints:
            return
        slopes = [at for name, at in self._latest.items() if name.endswith("jac")]
        for offset in sorted(slopes or self._latest.values())[-1:]:
            x = records.decoded(self._read(offset)["x"])
            for name, call in calls.items():
                if (at := self._offsets.get(digest(name, x))) is not None:
                    now = self._fields(name, call(x.copy()))
                    if not (now and _agree(*map(records.answer_in, (now, self._read(at))))):
                        raise self._refusal(f"{name} now gives another answer at one of its points")
        self._append({"fingerprints": self._prints})
        self._stored_prints = self._prints

    def answer(self, name: str, inputs: tuple[Any, ...], call: Call) -> Any:
        """The recorded answer, or else a new one, once it is on the disk."""
        if (offset := self._offsets.get(key := digest(name, *inputs))) is not None:
            return records.answer_in(self._read(offset))
        began, answer = time.time(), call(*(array.copy() for array in inputs))
        if (fields := self._fields(name, answer)) is None:
            return answer
        record = {"function": name, "time": began, "x": records.encoded(inputs[0])}
        if inputs[1:]:
            record["vectors"] = [records.encoded(vector) for vector in inputs[1:]]
        self._offsets[key] = self._append(record | fields)
        return records.answer_in(fields)

    def _fields(self, name: str, answer: Any) -> Record | None:
        """None for a linear operator, and for an answer that the caller will complain of."""
        if name == "fun" and name not in self._paired and type(answer) is tuple:
            return None
        try:
            return records.answer_fields(answer, name in self._paired)
        except TypeError:
            return None

    def _read(self, offset: int) -> Record:
        with _locked(self.path, "rb") as file:
            file.seek(offset)
            record = records.parsed(file.readline())
        if record is None:
            raise OSError(f"journal {self.path!r} was changed while a solve was using it")
        return record

    def _append(self, record: Record) -> int:
        text = records.line(record)
        with _locked(self.path, "r+b") as file:
            if file.seek(0, os.SEEK_END) and file.seek(-1, os.SEEK_END) and file.read() != b"\n":
                self._mend(file)
            return _write(file, text)

    def _mend(self, file: BinaryIO) -> None:
        """Drop a torn last line, or end one that lacks only its newline."""
        file.seek(0)
        last = collections.deque(file, maxlen=1)[0]
        if records.parsed(last) is None:
            file.truncate(file.tell() - len(last))
        else:
            file.write(b"\n")


def _agree(now: Any, then: Any) -> bool:
    if isinstance(now, Failure) or isinstance(then, Failure):
        return type(now) is type(then)
    if isinstance(now, tuple):
        return all(map(_agree, now, then))
    if hasattr(now, "tocoo") and hasattr(then, "tocoo") and now.shape == then.shape:
        return bool(abs(now - then).max() <= SAME * abs(then).max())
    now, then = (numbers(answer, "an answer").ravel() for answer in (now, then))
    margin = SAME * abs(then[np.isfinite(then)]).max(initial=0.0)
    return now.size == then.size and np.allclose(now, then, 0.0, margin, equal_nan=True)
