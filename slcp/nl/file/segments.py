"""The parser: from the segments of a .nl file to lists of tokens, with every index checked.

A token is a code and a number. A code from 0 up is a variable, and the number its coefficient;
CONSTANT has its value; OPERATOR − k is operation k, with its number of operands. Expressions are
stored with operands first. Each *part* of the model (the rows, the objectives, the defined
variables, the start and the starting duals, in this order) has two spans of tokens: an expression,
and linear terms.

Suffixes and declarations of functions are *asides*. Each starts with a token that holds the place
of the aside before it and its own offset in the file. The entries of a suffix follow as terms.
"""

import numpy as np

from lcp.compiler.jit import Bytes, Flags, Indices, Indices32, Vector, ix, kernel, struct
from slcp.nl.file.errors import (
    BAD_BOUND, BAD_OPERATOR, BAD_PIECES, BAD_SEGMENT, BAD_TOKEN, COMPLEMENTARITY, LOGICAL,
    NOT_FINITE, OUT_OF_RANGE, REPEATED, STRING, UNDEFINED,
)  # fmt: skip
from slcp.nl.operations import CALL, LISTED, MEANING, OPERANDS, PIECEWISE, SUM
from slcp.nl.file.scanner import (
    END, HASH, SPACE, TAB, ZERO, Scanner, fail, next_line, read_binary, read_index,
    read_letter, read_real,
)  # fmt: skip

CONSTANT, OPERATOR = -1, -2
EXPRESSION, TERMS, SPAN = 0, 2, 4  # within a part's spans, where each (first, last) lies; its size
ABSENT = -1
BYTES_PER_TOKEN, BYTES_PER_CALL_TOKEN = 3, 2  # at the least

ROW, OBJECTIVE, DEFINITION, JACOBIAN, GRADIENT, SUFFIX, FUNCTION, LOGIC = b"COVJGSFL"
START, DUALS, ROW_BOUNDS, BOUNDS, COLUMN_ENDS, COLUMN_SIZES = b"xdrbkK"
OPCODE, VARIABLE, REAL, SHORT, LONG, CALLED, TEXT = b"ovnslfh"
RANGE, UPPER, LOWER, FREE, FIXED, COMPLEMENTS = range(6)
REAL_SUFFIX = 4  # a bit of a suffix's kind


@struct
class Parse:
    n: int
    m: int
    objectives: int
    defined: int
    opcode_width: int
    functions: int
    codes: Indices32
    numbers: Vector
    count: int
    spans: Indices
    order: Indices  # the parts that have an expression, as they came
    expressions: int
    waiting: Indices32  # for each unfinished operator: operation, operands, operands still to come
    load: int  # the operands of all operators but sums
    aside: int  # the token that starts the latest one
    senses: Flags
    lower: Vector  # of the variables, then the rows; NaN until read
    upper: Vector


@kernel
def _read_operator(scanner: Scanner, parse: Parse, letter: int) -> tuple[int, int, float]:
    """The operation, its number of operands and, for a CALL, the first of them."""
    if letter != OPCODE:
        number = read_index(scanner, scanner.width, parse.functions) if letter == CALLED else 0
        count = read_index(scanner, scanner.width, scanner.size)
        if letter == CALLED:
            return CALL, min(count, scanner.size // 2) + 1, float(number)
        scanner.position = min(scanner.position + count + (scanner.width == 0), scanner.size)
        return CALL, 1, -float(scanner.line)
    opcode = read_index(scanner, parse.opcode_width, scanner.size + OPERANDS.size)
    if opcode >= OPERANDS.size or OPERANDS[opcode] == 0:
        fail(scanner, BAD_OPERATOR, opcode)
        return SUM, 1, 0.0
    operation, operands = MEANING[opcode], OPERANDS[opcode]
    if operands == LISTED:
        next_line(scanner)
        operands = read_index(scanner, scanner.width, scanner.size // 2)
        if operands == 0 and operation != SUM:
            fail(scanner, OUT_OF_RANGE, 0)
        if operation == PIECEWISE:  # slopes, the breakpoints between them, and the argument
            operands *= 2
    return operation, operands, 0.0


@kernel
def _read_expression(scanner: Scanner, parse: Parse) -> None:
    codes, numbers, waiting = parse.codes, parse.numbers, parse.waiting
    count, top = parse.count, 0
    while scanner.fault == 0:
        letter, code, number = read_letter(scanner), CONSTANT, 0.0
        if top and waiting[top - 3] == PIECEWISE and waiting[top - 1] > 1:  # noqa: SIM102
            if letter != REAL and letter != SHORT and letter != LONG:
                fail(scanner, BAD_PIECES, letter)
        if letter == OPCODE or letter == CALLED or letter == TEXT:
            if letter == TEXT and (top == 0 or waiting[top - 3] != CALL):
                fail(scanner, STRING, 0)
            operation, operands, number = _read_operator(scanner, parse, letter)
            parse.load += 0 if operation == SUM else operands
            if operands:  # an empty sum is the constant 0
                waiting[top], waiting[top + 1], waiting[top + 2] = operation, operands, operands
                top += 3
                if operation != CALL:
                    continue
        elif letter == VARIABLE:
            code, number = read_index(scanner, scanner.width, parse.n + parse.defined), 1.0
            part = parse.m + parse.objectives + code - parse.n
            if code >= parse.n and parse.spans[SPAN * part + EXPRESSION] == ABSENT:
                fail(scanner, UNDEFINED, code)
        elif letter == REAL or (scanner.width == 0 and (letter == SHORT or letter == LONG)):
            number = read_real(scanner)
        elif letter == SHORT or letter == LONG:
            number = read_binary(scanner, 2 if letter == SHORT else scanner.width)
        else:
            fail(scanner, BAD_TOKEN, letter)
        codes[ix(count)], numbers[ix(count)] = code, number
        count += 1
        while top and waiting[top - 1] == 1:
            top -= 3
            codes[ix(count)], numbers[ix(count)] = OPERATOR - waiting[top], waiting[top + 1]
            count += 1
        if top == 0:
            break
        waiting[top - 1] -= 1
    parse.count = count


@kernel
def _read_terms(scanner: Scanner, parse: Parse, part: int, limit: int, count: int) -> None:
    """Lines of an index below `limit` and a number."""
    first = parse.count
    if parse.spans[SPAN * part + TERMS] != ABSENT:
        fail(scanner, REPEATED, 0)
    while parse.count < first + count and scanner.fault == 0:
        next_line(scanner)
        index = read_index(scanner, scanner.width, limit)
        number = read_real(scanner)
        if abs(number) == np.inf:
            fail(scanner, NOT_FINITE, 0)
        if parse.n <= index and part < parse.m + parse.objectives + parse.defined:
            used = parse.m + parse.objectives + index - parse.n
            if parse.spans[SPAN * used + EXPRESSION] == ABSENT:
                fail(scanner, UNDEFINED, index)
        parse.codes[parse.count], parse.numbers[parse.count] = index, number
        parse.count += 1
    parse.spans[SPAN * part + TERMS], parse.spans[SPAN * part + TERMS + 1] = first, parse.count


@kernel
def _read_part(scanner: Scanner, parse: Parse, letter: int) -> None:
    """The expression of a row, an objective or a defined variable."""
    n, width = parse.n, scanner.width
    if letter == ROW:
        part = read_index(scanner, width, parse.m)
    elif letter == OBJECTIVE:
        part = parse.m + read_index(scanner, width, parse.objectives)
    else:
        index = read_index(scanner, width, n + parse.defined)
        part = parse.m + parse.objectives + index - n
        if index < n:
            fail(scanner, OUT_OF_RANGE, index)
    if scanner.fault or parse.spans[SPAN * part + EXPRESSION] != ABSENT:
        fail(scanner, REPEATED, 0)  # an earlier fault stands
        return
    if letter == OBJECTIVE:
        parse.senses[part - parse.m] = read_index(scanner, width, 2)
    elif letter == DEFINITION:
        count = read_index(scanner, width, scanner.size)
        read_index(scanner, width, scanner.size)  # where the variable is used
        _read_terms(scanner, parse, part, n + parse.defined, count)
    first = parse.count
    _read_expression(scanner, parse)
    parse.spans[SPAN * part], parse.spans[SPAN * part + 1] = first, parse.count
    parse.order[parse.expressions] = part
    parse.expressions += 1


@kernel
def _read_bounds(scanner: Scanner, parse: Parse, first: int, last: int) -> None:
    if first < last and parse.lower[first] == parse.lower[first]:
        fail(scanner, REPEATED, 0)
    for i in range(first, last):
        kind, number = read_letter(scanner) - ZERO, 0.0
        if not RANGE <= kind <= FIXED:
            fail(scanner, COMPLEMENTARITY if kind == COMPLEMENTS else BAD_BOUND, kind + ZERO)
        elif scanner.width == 0 and scanner.data[scanner.position] > HASH:
            fail(scanner, BAD_BOUND, 0)
        if scanner.fault:
            break
        if kind != FREE:
            number = read_real(scanner)
        parse.lower[i] = -np.inf if kind == UPPER or kind == FREE else number
        if kind == RANGE:
            number = read_real(scanner)
        parse.upper[i] = np.inf if kind == LOWER or kind == FREE else number


@kernel
def _read_aside(scanner: Scanner, parse: Parse, letter: int) -> None:
    """A suffix or the declaration of a function. Python reads its first line again."""
    width, data, at = scanner.width, scanner.data, parse.count
    parse.codes[at], parse.numbers[at], parse.aside = parse.aside, scanner.line, at
    kind, count = read_index(scanner, width, scanner.size), read_index(scanner, width, scanner.size)
    if width:
        scanner.position = min(scanner.position + width * (letter == FUNCTION), scanner.size)
        length = read_index(scanner, width, scanner.size)
        scanner.position = min(scanner.position + length, scanner.size)
    while width == 0 and (data[scanner.position] >= SPACE or data[scanner.position] == TAB):
        scanner.position += 1
    parse.count += 1
    while letter == SUFFIX and parse.count <= at + count and scanner.fault == 0:
        next_line(scanner)
        parse.codes[parse.count] = read_index(scanner, width, scanner.size)
        real = width == 0 or kind & REAL_SUFFIX
        parse.numbers[parse.count] = read_real(scanner) if real else read_binary(scanner, width)
        parse.count += 1


@kernel
def parse_segments(
    data: Bytes, size: int, position: int, width: int, big_endian: bool, scratch: Bytes,
    n: int, m: int, objectives: int, defined: int, opcode_width: int, functions: int,
    codes: Indices32, numbers: Vector, spans: Indices, order: Indices, waiting: Indices32,
    senses: Flags, lower: Vector, upper: Vector,
) -> tuple[int, int, int, int, int, int]:  # fmt: skip
    """Fill the arrays. Returns the fault with its place and detail, the token count, the load and
    the last aside."""
    scanner = Scanner(data, size, position, width, big_endian, scratch, position, 0, 0, 0)
    parse = Parse(
        n, m, objectives, defined, opcode_width, functions, codes, numbers, 0, spans, order, 0,
        waiting, 0, ABSENT, senses, lower, upper,
    )  # fmt: skip
    while scanner.fault == 0:
        letter = read_letter(scanner)
        if letter == END:
            break
        if letter == ROW or letter == OBJECTIVE or letter == DEFINITION:
            _read_part(scanner, parse, letter)
        elif letter == JACOBIAN or letter == GRADIENT:
            index = read_index(scanner, width, m if letter == JACOBIAN else objectives)
            part = index if letter == JACOBIAN else m + index
            _read_terms(scanner, parse, part, n, read_index(scanner, width, n + 1))
        elif letter == START or letter == DUALS:
            part, limit = m + objectives + defined + (letter == DUALS), n if letter == START else m
            _read_terms(scanner, parse, part, limit, read_index(scanner, width, limit + 1))
        elif letter == BOUNDS or letter == ROW_BOUNDS:
            first, last = (0, n) if letter == BOUNDS else (n, n + m)
            _read_bounds(scanner, parse, first, last)
        elif letter == COLUMN_ENDS or letter == COLUMN_SIZES:
            for _ in range(read_index(scanner, width, n)):
                next_line(scanner)
                read_index(scanner, width, size)
        elif letter == SUFFIX or letter == FUNCTION:
            _read_aside(scanner, parse, letter)
        else:
            fail(scanner, LOGICAL if letter == LOGIC else BAD_SEGMENT, 0)
    fault, place, detail = scanner.fault, scanner.fault_line, scanner.fault_detail
    return fault, place, detail, parse.count, parse.load, parse.aside
