"""The ten lines that describe the model in a .nl file."""

import re
import sys
from dataclasses import dataclass
from pathlib import Path

from slcp.nl.file.errors import CAUSES, COMPLEMENTARITY, LOGICAL, ModelError, fault

MAX_HEADER = 2**20  # bytes, comments included
HAS_TOLERANCE = 3  # as the second option, it announces a real number at the end of line 1
LEAST_COUNTS = (3, 2, 2, 2, 2, 2, 2, 2, 5)  # on lines 2 to 10; old writers omit the later ones
MOST_COUNTS = 6
QUOTED = 40  # bytes of a faulty line that a message shows
BYTE_ORDERS = {0: sys.byteorder, 1: "little", 2: "big"}

WIDTHS = {"g": (0, 0), "b": (4, 4), "z": (4, 2), "h": (8, 2)}  # bytes in an integer, an opcode
# The fewest bytes that a file spends on each thing that is counted. A variable may take just one.
PART_BYTES, ENTRY_BYTES = 5, 3

_LINE = re.compile(rb"([^#\r\n]*+)[^\r\n]*+(?:\r\n?|\n)")
_COUNT = re.compile(rb"\d{1,18}")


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
    functions: int
    jacobian_entries: int
    gradient_entries: int
    integer_ranges: tuple[range, ...]  # of variables
    length: int  # in bytes

    @property
    def integers(self) -> int:
        return sum(map(len, self.integer_ranges))


def fault_at(path: Path, data: bytes, header: Header, place: int, cause: str) -> ModelError:
    """The error for an offset in the file."""
    if header.form != "g":
        return fault(path, f"offset {place}", cause)
    place = min(place, len(data) - 1)
    breaks = max(data.count(b"\n", 0, place), data.count(b"\r", 0, place - 1))
    return fault(path, f"line {breaks + 1}", cause)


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
        line = _LINE.match(data, position, MAX_HEADER)
        if line is None and len(data) > MAX_HEADER:
            raise fault(path, f"line {number}", f"the header exceeds {MAX_HEADER:,} bytes")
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


def _integer_ranges(path: Path, counts: dict[int, list[int]]) -> tuple[range, ...]:
    """Integer variables come last in each class of variables."""
    in_rows, in_objectives, in_both = counts[5][:3]
    ends = in_both, in_rows, max(in_rows, in_objectives), counts[2][0]
    sizes = *counts[7][2:5], sum(counts[7][:2])
    ranges = tuple(range(end - size, end) for end, size in zip(ends, sizes, strict=True) if size)
    if any(span.start < 0 or span.stop > counts[2][0] for span in ranges):
        raise fault(path, "line 7", "these counts of integer variables do not fit the model")
    return ranges


def read_header(path: Path, data: bytes) -> Header:
    first, counts, length = _lines(path, data)
    options, tolerance = _first_line(path, first)
    form, (n, m, objectives) = chr(first[0]), counts[2][:3]
    if counts[2][5]:
        raise fault(path, "line 2", CAUSES[LOGICAL])
    if any(counts[3][2:4]):
        raise fault(path, "line 3", CAUSES[COMPLEMENTARITY])
    if form != "g" and counts[6][2] not in BYTE_ORDERS:
        raise fault(path, "line 6", "the binary numbers are not in IEEE format")
    if n == 0:
        raise fault(path, "line 2", "the model has no variables")
    for number, total in (
        (2, n + PART_BYTES * (m + objectives)), (6, PART_BYTES * counts[6][1]),
        (8, ENTRY_BYTES * sum(counts[8])), (10, PART_BYTES * sum(counts[10])),
    ):  # fmt: skip
        if total > len(data) - length:
            cause = (
                f"these counts are too large for a file of {len(data):,} bytes; is it cut short?"
            )
            raise fault(path, f"line {number}", cause)
    return Header(
        form, BYTE_ORDERS.get(counts[6][2]) == "big", options, tolerance, n, m, objectives,
        sum(counts[10][:5]), counts[6][1], counts[8][0], counts[8][1],
        _integer_ranges(path, counts), length,
    )  # fmt: skip
