"""`slcp.read_nl`: from a file to a problem, or to one line that says what is wrong with it."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lcp.compiler.jit import Flags, Vector
from slcp.nl.file.errors import CAUSES, CUT_SHORT, EmptyBounds, ModelError, printable
from slcp.nl.file.header import QUOTED, Header, fault, load, read_header, read_names
from slcp.nl.file.scanner import PADDING, SCRATCH
from slcp.nl.file.segments import ABSENT, BYTES_PER_TOKEN, EXPRESSION, SPAN, TERMS, parse_segments
from slcp.nl.model import TapeProblem
from slcp.nl.tape.layout import Tokens, record
from slcp.problem import Problem

WIDTHS = {"g": (0, 0), "b": (4, 4), "z": (4, 2), "h": (8, 2)}  # bytes in an integer, an opcode


class Body(NamedTuple):
    tokens: Tokens
    senses: Flags
    lower: Vector
    upper: Vector


def read_nl(
    path: str | os.PathLike[str], *, relax_integrality: bool = False, objno: int | None = None
) -> Problem:
    """Read a model that AMPL, Pyomo or JuMP wrote: text or binary, gzipped or not.

    Variables and rows keep the file's order. Names for messages come from the .row and .col files
    beside it. `relax_integrality` treats integer variables as continuous, where they would be
    refused. `objno` chooses among several objectives, from 1; the default is the first, and 0 is
    none. A damaged or unsupported file raises ValueError.
    """
    path = Path(path)
    data = load(path)
    return build_problem(path, data, read_header(path, data), relax_integrality, objno)


def build_problem(
    path: Path, data: bytes, header: Header, relax_integrality: bool, objno: int | None
) -> TapeProblem:
    n, m, outputs = header.n, header.m, header.m + header.objectives
    if objno is None:
        objno = min(1, header.objectives)
    if not isinstance(objno, int | np.integer) or not 0 <= objno <= header.objectives:
        raise fault(path, "", f"objno must be from 0 to {header.objectives}, not {objno!r}")
    if header.integers and not relax_integrality:
        first = _label("variable", header.first_integer, read_names(path, ".col", range(n, n + 1)))
        cause = f"integer variables are not supported, and the model has {header.integers}"
        remedy = "relax_integrality=True treats them as continuous"
        raise fault(path, "line 7", f"{cause}, starting with {first}; {remedy}")
    try:
        body = _parse(path, data, header, bool(relax_integrality))
        row_names = read_names(path, ".row", range(m, outputs + 1))[:m]
        _check_bounds(path, n, body, row_names)
        sense = -1.0 if objno and body.senses[objno - 1] else 1.0
        tape = record(body.tokens, n, m, outputs, m + objno - 1 if objno else outputs, sense)
        start = _listed(body.tokens, outputs + header.defined, n)
        duals = _listed(body.tokens, outputs + header.defined + 1, m)
        start = np.zeros(n) if start is None else start
        return TapeProblem(tape, sense, start, body.lower, body.upper, duals, row_names)
    except MemoryError:
        raise fault(
            path, "", "the model is too large for the memory, or for 32-bit indices"
        ) from None


def _parse(path: Path, data: bytes, header: Header, relaxed: bool) -> Body:
    n, m, parts = header.n, header.m, header.m + header.objectives + header.defined
    room = len(data) // BYTES_PER_TOKEN  # the header leaves slack for a last, faulty token
    codes, numbers = np.empty(room, np.int32), np.empty(room)
    spans, order = np.full(SPAN * (parts + 2), ABSENT), np.full(parts, ABSENT)
    senses = np.zeros(header.objectives, np.int8)
    lower, upper = np.full(n + m, np.nan), np.full(n + m, np.nan)
    padded = np.zeros(len(data) + PADDING, np.uint8)
    padded[: len(data)] = np.frombuffer(data, np.uint8)
    width, opcode_width = WIDTHS[header.form]
    cause, place, detail, count, load = parse_segments(
        padded, len(data), header.length, width, header.big_endian, np.empty(SCRATCH, np.uint8),
        n, m, header.objectives, header.defined, opcode_width, relaxed, codes, numbers, spans,
        order, np.empty(3 * room, np.int32), senses, lower, upper,
    )  # fmt: skip
    if cause:
        quote = b"".join(data[place : place + QUOTED].splitlines()[:1]).decode(errors="replace")
        found = f" (in '{quote}')" if header.form == "g" and cause != CUT_SHORT else ""
        raise _fault_at(path, data, header, place, CAUSES[cause].format(detail) + found)
    tokens = Tokens(codes[:count], numbers[:count], spans, order[order != ABSENT], load)
    body = Body(tokens, senses, lower, upper)
    if missing := _missing(header, body):
        raise _fault_at(path, data, header, len(data), missing)
    return body


def _fault_at(path: Path, data: bytes, header: Header, place: int, cause: str) -> ModelError:
    if header.form != "g":
        return fault(path, f"offset {place}", cause)
    place = min(place, len(data) - 1)
    breaks = max(data.count(b"\n", 0, place), data.count(b"\r", 0, place - 1))
    return fault(path, f"line {breaks + 1}", cause)


def _missing(header: Header, body: Body) -> str:
    """What the header promised and the segments did not deliver."""
    n, m, spans = header.n, header.m, body.tokens.spans.reshape(-1, SPAN)
    outputs = spans[: m + header.objectives]
    if (absent := np.flatnonzero(outputs[:, EXPRESSION] == ABSENT)).size:
        name = f"C{absent[0]}" if absent[0] < m else f"O{absent[0] - m}"
        return f"the file ends without segment {name}"
    if (absent := np.flatnonzero(np.isnan(body.lower))).size:
        name = "b, the variables' bounds" if absent[0] < n else "r, the rows' bounds"
        return f"the file ends without segment {name}"
    sizes = outputs[:, TERMS + 1] - outputs[:, TERMS]
    for letter, found, promised in (
        ("J", sizes[:m].sum(), header.jacobian_entries),
        ("G", sizes[m:].sum(), header.gradient_entries),
    ):
        if found != promised:
            return f"the {letter} segments have {found} entries, but line 8 promises {promised}"
    return ""


def _label(kind: str, index: int, names: list[str]) -> str:
    return f"{kind} {index} ({names[index]})" if 0 <= index < len(names) else f"{kind} {index}"


def _check_bounds(path: Path, n: int, body: Body, row_names: list[str]) -> None:
    lower, upper = body.lower, body.upper
    if (empty := np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))).size:
        i = int(empty[0])
        if i < n:
            name = _label("variable", i, read_names(path, ".col", range(n, n + 1)))
        else:
            name = _label("row", i - n, row_names)
        cause = f"no value lies within the bounds [{lower[i]}, {upper[i]}] of {name}"
        raise EmptyBounds(printable(f"{path}: {cause}"))


def _listed(tokens: Tokens, part: int, size: int) -> Vector | None:
    """The vector of which a segment lists some entries, if the file has that segment."""
    first, last = tokens.spans[SPAN * part + TERMS :][:2]
    if first == last:
        return None
    vector = np.zeros(size)
    vector[tokens.codes[first:last]] = tokens.numbers[first:last]
    return vector
