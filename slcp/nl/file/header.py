"""The bytes of a .nl file, the ten lines that describe its model, and the names beside it."""

import codecs
import gzip
import io
import re
import sys
import zlib
from dataclasses import dataclass
from pathlib import Path

from slcp.nl.file.errors import CAUSES, COMPLEMENTARITY, EXTERNAL, LOGICAL, ModelError, printable

MAX_BYTES = 2**31  # after decompression
CHUNK = 2**24
HAS_TOLERANCE = 3  # as the second option, it announces a real number at the end of line 1
LEAST_COUNTS = (3, 2, 2, 2, 2, 2, 2, 2, 5)  # on lines 2 to 10; old writers omit the later ones
MOST_COUNTS = 6
QUOTED = 40  # bytes of a faulty line that a message shows
BYTE_ORDERS = {0: sys.byteorder, 1: "little", 2: "big"}

_LINE = re.compile(rb"([^#\r\n]*)[^\r\n]*(?:\r\n?|\n)")
_COUNT = re.compile(rb"\d{1,18}")
_FUNCTION = re.compile(rb"[\r\n]F\d+ +\d+ +-?\d+ +(\S{1,80})")


@dataclass(frozen=True)
class Header:
    form: str  # g is text; b, z and h are binary
    big_endian: bool
    options: tuple[int, ...]  # a .sol file repeats them, and the tolerance
    tolerance: float | None
    n: int
    m: int
    objectives: int
    defined: int
    jacobian_entries: int
    gradient_entries: int
    integers: int
    first_integer: int
    length: int  # in bytes


def fault(path: Path, place: str, cause: str) -> ModelError:
    return ModelError(printable(f"{path}{place and ', '}{place}: {cause}"))


def load(path: Path) -> bytes:
    """The content of a file, unzipped and without a byte-order mark."""
    with path.open("rb") as file:
        data = _read_all(path, file)
    if data.startswith(b"\x1f\x8b"):
        try:
            data = _read_all(path, gzip.GzipFile(fileobj=io.BytesIO(data)))
        except (OSError, EOFError, zlib.error) as error:
            raise fault(path, "", f"the gzip data are damaged ({error})") from None
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def _read_all(path: Path, file: io.BufferedIOBase) -> bytes:
    chunks, size = [], 0
    while chunk := file.read(CHUNK):
        chunks.append(chunk)
        size += len(chunk)
        if size > MAX_BYTES:
            raise fault(path, "", f"the file exceeds the limit of {MAX_BYTES:,} bytes")
    return b"".join(chunks)


def read_names(path: Path, suffix: str, counts: range) -> list[str]:
    """The names in stub.row or stub.col. A file of the wrong length belongs to another model."""
    stub = path.name.removesuffix(".gz").removesuffix(".nl")
    try:
        lines = load(path.with_name(stub + suffix)).rstrip().splitlines()
    except (OSError, ModelError):
        return []
    return [line.decode(errors="replace").strip() for line in lines] if len(lines) in counts else []


def _first_line(path: Path, line: bytes) -> tuple[tuple[int, ...], float | None]:
    words = line[1:].split() or [b"0"]
    try:
        count = int(words[0])
        options = tuple(int(word) for word in words[1 : count + 1])
        if len(options) == count:
            return options, float(words[count + 1]) if options[1:2] == (HAS_TOLERANCE,) else None
    except (ValueError, IndexError):
        pass
    raise fault(path, "line 1", "not a .nl file: expected a count and options, as in 'g3 1 1 0'")


def _lines(path: Path, data: bytes) -> tuple[bytes, dict[int, list[int]], int]:
    """Line 1, the counts on each later line by its number, and where the header ends."""
    if not data:
        raise fault(path, "line 1", "the file is empty")
    if data[:1] not in b"gbzh":
        raise fault(path, "line 1", "not a .nl file, which starts with 'g' (text) or 'b' (binary)")
    first, counts, position = b"", {}, 0
    for number, least in enumerate((0, *LEAST_COUNTS), 1):
        line = _LINE.match(data, position)
        if line is None:
            raise fault(path, f"line {number}", "the file ends inside its header")
        position, words = line.end(), line[1].split()
        if number == 1:
            first = line[1]
        elif len(words) < least or not all(map(_COUNT.fullmatch, words)):
            found = line[1][:QUOTED].strip().decode(errors="replace")
            cause = f"expected at least {least} counts in the header (in '{found}')"
            raise fault(path, f"line {number}", cause)
        else:
            counts[number] = [*map(int, words), *[0] * MOST_COUNTS]
    return first, counts, position


def _first_integer(counts: dict[int, list[int]]) -> int:
    """Integer variables come last in each class of variables."""
    in_rows, in_objectives, in_both = counts[5][:3]
    ends = in_both, in_rows, max(in_rows, in_objectives), counts[2][0]
    sizes = *counts[7][2:5], sum(counts[7][:2])
    return next((end - size for end, size in zip(ends, sizes, strict=True) if size), 0)


def read_header(path: Path, data: bytes) -> Header:
    first, counts, length = _lines(path, data)
    options, tolerance = _first_line(path, first)
    form, (n, m, objectives) = chr(first[0]), counts[2][:3]
    if counts[2][5]:
        raise fault(path, "line 2", CAUSES[LOGICAL])
    if any(counts[3][2:4]):
        raise fault(path, "line 3", CAUSES[COMPLEMENTARITY])
    if counts[6][1]:
        named = _FUNCTION.search(data)
        name = f" ({named[1].decode(errors='replace')})" if named else ""
        raise fault(path, "line 6", CAUSES[EXTERNAL] + name)
    if form != "g" and counts[6][2] not in BYTE_ORDERS:
        raise fault(path, "line 6", "the binary numbers are not in IEEE format")
    if n == 0:
        raise fault(path, "line 2", "the model has no variables")
    # Each thing that is counted takes a byte at the very least.
    for number, total in (2, n + m + objectives), (8, sum(counts[8])), (10, sum(counts[10])):
        if total > len(data) - length:
            cause = (
                f"these counts are too large for a file of {len(data):,} bytes; is it cut short?"
            )
            raise fault(path, f"line {number}", cause)
    return Header(
        form, BYTE_ORDERS.get(counts[6][2]) == "big", options, tolerance, n, m, objectives,
        sum(counts[10][:5]), counts[8][0], counts[8][1], sum(counts[7][:5]),
        _first_integer(counts), length,
    )  # fmt: skip
