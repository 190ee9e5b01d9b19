"""Letters and numbers from the body of a .nl file, text or binary.

The first fault is kept, and callers stop when they see it. The data end with PADDING zero bytes,
and the position never passes the first of them, so no read leaves the array.
"""

import numpy as np

from lcp.compiler.foreign import to_double
from lcp.compiler.jit import Bytes, ix, kernel, struct
from slcp.nl.file.errors import BAD_INTEGER, BAD_NUMBER, CUT_SHORT, EXTRA_TEXT, OUT_OF_RANGE

PADDING = 16
END = -1  # in place of a letter
TAB, NEWLINE, RETURN, SPACE, HASH, PLUS, MINUS, POINT, ZERO, NINE = b"\t\n\r #+-.09"
COLON, LETTER_E = b":e"
LOWER_CASE = 32  # the bit that makes a letter small
HUGE = 10**17  # one more digit still fits in 63 bits
EXACT = 2**53  # a whole number up to this, times or over an exact power of ten, rounds correctly
EXACT_POWERS = np.array([float(10**k) for k in range(23)])
MAX_DIGITS = 800  # a double's rounding can depend on 768 digits
EXPONENT_DIGITS = 9
MAX_EXPONENT = 10**EXPONENT_DIGITS - 1
SCRATCH = MAX_DIGITS + EXPONENT_DIGITS + 3
INFINITY = np.frombuffer(b"infinity", np.uint8).astype(np.int64)


@struct
class Scanner:
    data: Bytes
    size: int
    position: int
    width: int  # of a binary integer in bytes; 0 for text
    big_endian: bool
    scratch: Bytes
    line: int  # where the current line or binary record starts
    fault: int
    fault_line: int
    fault_detail: int


@kernel
def fail(scanner: Scanner, fault: int, detail: int) -> None:
    if scanner.fault == 0:
        scanner.fault = CUT_SHORT if scanner.position >= scanner.size and detail == END else fault
        scanner.fault_line, scanner.fault_detail = scanner.line, detail


@kernel
def next_line(scanner: Scanner) -> None:
    """Leave a line of text that has been read, and pass any comments and empty lines."""
    data, at = scanner.data, scanner.position
    if scanner.width == 0:
        ended = at == scanner.line
        in_comment = False
        while at < scanner.size:
            byte = data[ix(at)]
            if byte == NEWLINE or byte == RETURN:
                ended, in_comment = True, False
            elif byte == HASH:
                in_comment = True
            elif not (in_comment or byte == SPACE or byte == TAB):
                break
            at += 1
        if not ended and at < scanner.size:
            fail(scanner, EXTRA_TEXT, 0)
    scanner.position = scanner.line = at


@kernel
def read_letter(scanner: Scanner) -> int:
    """The first byte of the next line."""
    next_line(scanner)
    if scanner.position >= scanner.size:
        return END
    scanner.position += 1
    return int(scanner.data[ix(scanner.position - 1)])


@kernel
def read_binary(scanner: Scanner, width: int) -> int:
    """A signed integer of `width` bytes."""
    data, at = scanner.data, scanner.position
    if at + width > scanner.size:
        fail(scanner, CUT_SHORT, 0)
        return 0
    scanner.position = at + width
    first, step = (at, 1) if scanner.big_endian else (at + width - 1, -1)
    value = (int(data[ix(first)]) ^ 128) - 128
    for k in range(1, width):
        value = value * 256 + int(data[ix(first + k * step)])
    return value


@kernel
def read_index(scanner: Scanner, width: int, limit: int) -> int:
    """A whole number from 0 to limit − 1. After a fault it is 0, which may not be in range."""
    if width:
        value = read_binary(scanner, width)
    else:
        data, at, value = scanner.data, scanner.position, 0
        while data[ix(at)] == SPACE or data[ix(at)] == TAB:
            at += 1
        first = at
        while ZERO <= data[ix(at)] <= NINE and value < HUGE:
            value = 10 * value + (int(data[ix(at)]) - ZERO)
            at += 1
        scanner.position = at
        after = data[ix(at)]  # a colon follows the length of a string
        if at == first or (after > SPACE and after != HASH and after != COLON and value < HUGE):
            fail(scanner, BAD_INTEGER, END)
    if not 0 <= value < limit:
        fail(scanner, OUT_OF_RANGE, value)
    return 0 if scanner.fault else value


@kernel
def _long_decimal(scanner: Scanner, first: int, last: int, exponent: int) -> float:
    """The digits in data[first:last] times 10^exponent. With no point, no locale can interfere."""
    text, length = scanner.scratch, 0
    for at in range(first, last):
        byte = scanner.data[at]
        if byte != POINT and (length or byte != ZERO):
            if length < MAX_DIGITS:
                text[length] = byte
                length += 1
            else:
                exponent += 1
    text[length], text[length + 1] = LETTER_E, MINUS if exponent < 0 else PLUS
    rest = min(abs(exponent), MAX_EXPONENT)
    for place in range(EXPONENT_DIGITS):
        text[length + 1 + EXPONENT_DIGITS - place] = ZERO + rest % 10
        rest //= 10
    text[length + 2 + EXPONENT_DIGITS] = 0
    return to_double(text)


@kernel
def _decimal(scanner: Scanner, at: int) -> float:
    """The unsigned number that starts at `at`, or NaN."""
    data, first, point, digits = scanner.data, at, -1, 0
    while ZERO <= data[ix(at)] <= NINE or (data[ix(at)] == POINT and point < 0):
        if data[ix(at)] == POINT:
            point = at
        elif digits < HUGE:
            digits = 10 * digits + (int(data[ix(at)]) - ZERO)
        at += 1
    last, exponent, valid = at, 0, at - first > (point >= 0)
    if valid and data[ix(at)] | LOWER_CASE == LETTER_E:
        negative = data[ix(at + 1)] == MINUS
        at += 2 if negative or data[ix(at + 1)] == PLUS else 1
        valid = ZERO <= data[ix(at)] <= NINE
        while ZERO <= data[ix(at)] <= NINE:
            exponent = min(10 * exponent + (int(data[ix(at)]) - ZERO), HUGE)
            at += 1
        exponent = -exponent if negative else exponent
    elif at == first:
        while at - first < INFINITY.size and data[ix(at)] | LOWER_CASE == INFINITY[at - first]:
            at += 1
        scanner.position = at
        return np.inf if at - first == 3 or at - first == INFINITY.size else np.nan
    scanner.position = at
    exponent -= last - point - 1 if point >= 0 else 0
    if not valid or digits == 0:
        return 0.0 if valid else np.nan
    if digits > EXACT or abs(exponent) >= EXACT_POWERS.size:
        return _long_decimal(scanner, first, last, exponent)
    return digits * EXACT_POWERS[exponent] if exponent >= 0 else digits / EXACT_POWERS[-exponent]


@kernel
def read_real(scanner: Scanner) -> float:
    """A number, which may be infinite."""
    if scanner.width:
        value = float(np.int64(read_binary(scanner, 8)).view(np.float64))
    else:
        data, at = scanner.data, scanner.position
        while data[ix(at)] == SPACE or data[ix(at)] == TAB:
            at += 1
        sign = data[ix(at)]
        value = _decimal(scanner, at + 1 if sign == MINUS or sign == PLUS else at)
        value = -value if sign == MINUS else value
        after = data[ix(scanner.position)]
        if after > SPACE and after != HASH:
            value = np.nan
    if value != value:
        fail(scanner, BAD_NUMBER, END)
    return value
