"""What has a name in a .nl file: suffixes, external functions and their string arguments.

The parser has checked their numbers, and left where they are; see `slcp.nl.file.segments`.
"""

import re
from pathlib import Path

import numpy as np

from lcp.compiler.jit import Indices32, Vector
from lcp.core.evaluator import Factors
from slcp.nl.file.errors import CAUSES, CUT_SHORT, OUT_OF_RANGE, REPEATED, ModelError
from slcp.nl.file.header import WIDTHS, Header, fault_at
from slcp.nl.file.segments import ABSENT, FUNCTION, OPERATOR
from slcp.nl.operations import CALL

MAX_ASIDES = 100_000
MAX_NAME = 1000  # bytes
ON_VARIABLES, ON_ROWS, ON_OBJECTIVES = range(3)
OWNER = 3  # the bits of a suffix's kind that tell these apart
ORDERED_SETS = "special ordered sets are not supported; relax_integrality=True ignores them"

_SUFFIX = re.compile(rb"S[ \t]*+(\d++)[ \t]++(\d++)[ \t]++([^\s#]++)")
_FUNCTION = re.compile(rb"F[ \t]*+(\d++)[ \t]++(\d++)[ \t]++-?\d++[ \t]++([^\s#]++)")
_STRING = re.compile(rb"h[ \t]*+0*(\d{1,10}):")


class Asides:
    def __init__(
        self, path: Path, data: bytes, header: Header, codes: Indices32, numbers: Vector, last: int
    ) -> None:
        self._path, self._data, self._header = path, data, header
        self._codes, self._numbers = codes, numbers
        self._width = WIDTHS[header.form][0]
        # By name and owner: the offset in the file, and the tokens of the entries.
        self._suffixes: dict[tuple[bytes, int], tuple[int, slice]] = {}
        self.function_names: dict[int, bytes] = {}
        for _ in range(MAX_ASIDES):
            if last == ABSENT:
                return
            self._note(last)
            last = int(codes[last])
        if last != ABSENT:
            cause = f"the file exceeds the limit of {MAX_ASIDES:,} suffixes and functions"
            raise self._fault(int(numbers[last]), cause)

    def _fault(self, place: int, cause: str) -> ModelError:
        return fault_at(self._path, self._data, self._header, place, cause)

    def _integer(self, at: int) -> int:
        order = "big" if self._header.big_endian else "little"
        return int.from_bytes(self._data[at : at + self._width], order)  # type: ignore[arg-type]

    def _text(self, start: int, length: int) -> bytes:
        if start + length > len(self._data):
            raise self._fault(len(self._data), CAUSES[CUT_SHORT])
        return self._data[start : start + length]

    def _note(self, token: int) -> None:
        place, width = int(self._numbers[token]), self._width
        declares = self._data[place] == FUNCTION
        if width:
            first, count = self._integer(place + 1), self._integer(place + 1 + width)
            at = place + 1 + (2 + declares) * width
            name = self._text(at + width, self._integer(at))
        elif line := (_FUNCTION if declares else _SUFFIX).match(
            self._data, place, place + MAX_NAME
        ):
            first, count, name = int(line[1]), int(line[2]), line[3]
        else:
            raise self._fault(place, "expected whole numbers and a name")
        if not declares:
            entries = slice(token + 1, token + 1 + count)
            self._suffixes.setdefault((name, first & OWNER), (place, entries))
        elif first >= self._header.functions:
            raise self._fault(place, CAUSES[OUT_OF_RANGE].format(first))
        elif first in self.function_names:
            raise self._fault(place, CAUSES[REPEATED])
        else:
            self.function_names[first] = name[:MAX_NAME]

    def _suffix(self, name: bytes, owner: int) -> Vector:
        """A value for each variable, row or objective; NaN where the file has none."""
        size = (self._header.n, self._header.m, self._header.objectives)[owner]
        values = np.full(size, np.nan)
        place, entries = self._suffixes.get((name, owner), (0, slice(0)))
        indices = self._codes[entries]
        if indices.size and indices.max() >= size:
            cause = CAUSES[OUT_OF_RANGE].format(indices.max())
            raise self._fault(place, f"{cause} in the suffix {name.decode()}")
        values[indices] = self._numbers[entries]
        return values

    def _has(self, *names: bytes) -> bool:
        return any(name in names for name, _ in self._suffixes)

    def refuse_ordered_sets(self) -> None:
        for (name, _), (place, entries) in self._suffixes.items():
            if name == b"sosno" and entries.stop > entries.start:
                raise self._fault(place, ORDERED_SETS)

    def factors(self, objno: int) -> Factors | None:
        """As in Ipopt, a factor of a variable or a row that is not positive is no factor."""
        if not self._has(name := b"scaling_factor"):
            return None
        goal = abs(self._suffix(name, ON_OBJECTIVES)[objno - 1]) if objno else np.nan
        given = np.array([goal]), self._suffix(name, ON_VARIABLES), self._suffix(name, ON_ROWS)
        for factors in given:
            factors[(factors < np.finfo(float).tiny) | (factors == np.inf)] = np.nan
        return Factors(float(given[0][0]), *given[1:])

    def bound_multipliers(self) -> Vector | None:
        """Both suffixes have the signs of `ipopt_zL_out` and `ipopt_zU_out`, which are ours."""
        if not self._has(*(names := (b"ipopt_zL_in", b"ipopt_zU_in"))):
            return None
        sides = np.array([self._suffix(name, ON_VARIABLES) for name in names])
        return np.where(np.isfinite(sides), sides, 0.0).sum(axis=0)

    def number_strings(self) -> list[bytes]:
        """List the distinct strings, and turn the token of string k into −1 − k."""
        codes, numbers = self._codes, self._numbers
        bare = np.flatnonzero((codes[1:] == OPERATOR - CALL) & (numbers[1:] == 1))
        tokens = bare[numbers[bare] < 0]
        found: dict[bytes, int] = {}
        for token, place in zip(
            tokens.tolist(), (-numbers[tokens]).astype(int).tolist(), strict=True
        ):
            if self._width:
                text = self._text(place + 1 + self._width, self._integer(place + 1))
            elif start := _STRING.match(self._data, place):
                text = self._text(start.end(), int(start[1]))
            else:
                raise self._fault(place, "expected a string, as in h5:water")
            numbers[token] = -1 - found.setdefault(text, len(found))
        return list(found)
