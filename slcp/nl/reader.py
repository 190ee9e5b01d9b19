"""`slcp.read_nl`: from a file to a problem, or to one line that says what is wrong with it."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lcp.compiler.jit import Flags, Vector
from slcp.nl.file.asides import Asides
from slcp.nl.file.content import load, read_names
from slcp.nl.file.errors import CAUSES, CUT_SHORT, EmptyBounds, fault, printable
from slcp.nl.file.header import QUOTED, WIDTHS, Header, fault_at, read_header
from slcp.nl.file.scanner import PADDING, SCRATCH
from slcp.nl.file.segments import (
    ABSENT,
    BYTES_PER_CALL_TOKEN,
    BYTES_PER_TOKEN,
    EXPRESSION,
    SPAN,
    TERMS,
    parse_segments,
)
from slcp.nl.model import TapeProblem
from slcp.nl.operations import CALL
from slcp.nl.tape.layout import Tokens, record
from slcp.problem import Problem

TOO_LARGE = "the model is too large for the memory, or for 32-bit indices"


class Body(NamedTuple):
    tokens: Tokens
    senses: Flags
    lower: Vector
    upper: Vector
    last_aside: int


def read_nl(
    path: str | os.PathLike[str], *, relax_integrality: bool = False, objno: int | None = None
) -> Problem:
    """Read a model that AMPL, Pyomo or JuMP wrote: text or binary, gzipped or not.

    Variables and rows keep the file's order. Names for messages come from the .row and .col files
    beside it. `relax_integrality` treats integer variables as continuous, where all but fixed ones
    would be refused. `objno` chooses among several objectives, from 1; the default is the first,
    and 0 is none. External functions come from the libraries that $AMPLFUNC names. A damaged or
    unsupported file raises ValueError.
    """
    path = Path(path)
    data = load(path)
    return build_problem(path, data, read_header(path, data), relax_integrality, objno)


def build_problem(
    path: Path, data: bytes, header: Header, relax_integrality: bool, objno: int | None
) -> TapeProblem:
    if objno is None:
        objno = min(1, header.objectives)
    if not isinstance(objno, int | np.integer) or not 0 <= objno <= header.objectives:
        raise fault(path, "", f"objno must be from 0 to {header.objectives}, not {objno!r}")
    try:
        return _build(path, data, header, bool(relax_integrality), int(objno))
    except MemoryError:
        raise fault(path, "", TOO_LARGE) from None


def _build(path: Path, data: bytes, header: Header, relaxed: bool, objno: int) -> TapeProblem:
    n, m, outputs = header.n, header.m, header.m + header.objectives
    body = _parse(path, data, header)
    asides = Asides(path, data, header, body.tokens.codes, body.tokens.numbers, body.last_aside)
    if not relaxed:
        _fix_integers(path, header, body)
        asides.refuse_ordered_sets()
    strings = asides.number_strings() if header.functions else []
    row_names = read_names(path, ".row", range(m, outputs + 1))[:m]
    _check_bounds(path, n, body, row_names)
    sense = -1.0 if objno and body.senses[objno - 1] else 1.0
    tape = record(body.tokens, n, m, outputs, m + objno - 1 if objno else outputs, sense)
    start = _listed(body.tokens, outputs + header.defined, n)
    start = np.zeros(n) if start is None else start
    if header.functions and (tape.operations == CALL).any():
        from slcp.nl.external.model import CallingProblem
        from slcp.nl.external.sites import link

        sites = link(path, tape, asides.function_names, strings)
        problem: TapeProblem = CallingProblem(tape, start, body.lower, body.upper, sites)
    else:
        problem = TapeProblem(tape, start, body.lower, body.upper)
    problem._sense, problem._row_names, problem._factors = sense, row_names, asides.factors(objno)
    problem._multipliers = _listed(body.tokens, outputs + header.defined + 1, m)
    problem._bound_multipliers = asides.bound_multipliers()
    return problem


def _parse(path: Path, data: bytes, header: Header) -> Body:
    n, m, parts = header.n, header.m, header.m + header.objectives + header.defined
    # The header leaves slack for a last, faulty token.
    room = len(data) // (BYTES_PER_CALL_TOKEN if header.functions else BYTES_PER_TOKEN)
    codes, numbers = np.empty(room, np.int32), np.empty(room)
    spans, order = np.full(SPAN * (parts + 2), ABSENT), np.full(parts, ABSENT)
    senses = np.zeros(header.objectives, np.int8)
    lower, upper = np.full(n + m, np.nan), np.full(n + m, np.nan)
    padded = np.zeros(len(data) + PADDING, np.uint8)
    padded[: len(data)] = np.frombuffer(data, np.uint8)
    width, opcode_width = WIDTHS[header.form]
    cause, place, detail, count, load, last_aside = parse_segments(
        padded, len(data), header.length, width, header.big_endian, np.empty(SCRATCH, np.uint8),
        n, m, header.objectives, header.defined, opcode_width, header.functions, codes, numbers,
        spans, order, np.empty(3 * room, np.int32), senses, lower, upper,
    )  # fmt: skip
    if cause:
        quote = b"".join(data[place : place + QUOTED].splitlines()[:1]).decode(errors="replace")
        found = f" (in '{quote}')" if header.form == "g" and cause != CUT_SHORT else ""
        raise fault_at(path, data, header, place, CAUSES[cause].format(detail) + found)
    tokens = Tokens(codes[:count], numbers[:count], spans, order[order != ABSENT], load)
    body = Body(tokens, senses, lower, upper, last_aside)
    if missing := _missing(header, body):
        raise fault_at(path, data, header, len(data), missing)
    return body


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


def _fix_integers(path: Path, header: Header, body: Body) -> None:
    """An integer variable is a constant if its bounds hold one whole number. Others are refused."""
    if not header.integers:
        return
    integers = np.concatenate([np.arange(span.start, span.stop) for span in header.integer_ranges])
    least, most = np.ceil(body.lower[integers]), np.floor(body.upper[integers])
    if (free := integers[least != most]).size:
        names = read_names(path, ".col", range(header.n, header.n + 1))
        first = _label("variable", int(free[0]), names)
        cause = f"integer variables are not supported, and the model has {free.size}"
        remedy = "relax_integrality=True treats them as continuous"
        raise fault(path, "line 7", f"{cause}, starting with {first}; {remedy}")
    body.lower[integers] = body.upper[integers] = most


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
