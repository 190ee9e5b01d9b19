"""The operations of an expression, and the value and slopes of each.

Codes below 90 are those of the .nl format. On the tape, every operation but SUM and CALL has one
or two arguments.
"""

import numpy as np

from lcp.compiler.jit import kernel

ADD, SUBTRACT, MULTIPLY, DIVIDE, REMAINDER, POWER, EXCESS = range(7)
MIN, MAX, FLOOR, CEIL, ABS, NEGATE = range(11, 17)
OR, AND, LESS, AT_MOST, EQUAL = range(20, 25)
AT_LEAST, GREATER, UNEQUAL = range(28, 31)
NOT, IF = 34, 35
TANH, TAN, SQRT, SINH, SIN, LOG10, LOG, EXP, COSH, COS = range(37, 47)
ATANH, ATAN2, ATAN, ASINH, ASIN, ACOSH, ACOS, SUM = range(47, 55)
QUOTIENT, PRECISION, ROUND, TRUNCATE, COUNT, NUMBER_OF = range(55, 61)
PIECEWISE, IFF, SQUARE, LOGISTIC, SIGNED_POWER = 64, 73, 77, 79, 80
# The powers take their exponent from the node's parameter. WHEN(c, a) is a if c holds and else 0;
# with UNLESS, its opposite, it makes up a conditional.
RECIPROCAL, WHOLE_POWER, FIXED_POWER, WHEN, UNLESS = range(90, 95)
# The first operand of a CALL is a constant: the number of an external function, whose arguments
# follow, or a negative number that stands for a string.
CALL = 95
OPERATIONS = 96

# Operations that can ignore an argument, which may then be undefined without harm.
SELECTING = (
    EXCESS, MIN, MAX, FLOOR, CEIL, OR, AND, LESS, AT_MOST, EQUAL, AT_LEAST, GREATER, UNEQUAL, NOT,
    QUOTIENT, PRECISION, ROUND, TRUNCATE, IFF, WHEN, UNLESS,
)  # fmt: skip

LISTED = -1  # the number of operands follows the opcode


def _opcodes() -> tuple[np.ndarray, np.ndarray]:
    """For each opcode of a file, its operation and its number of operands: 0 if it is refused."""
    meaning, operands = np.arange(RECIPROCAL), np.zeros(RECIPROCAL, np.int64)
    operands[[FLOOR, CEIL, ABS, NEGATE, NOT, SQUARE, LOGISTIC, *range(TANH, SUM)]] = 1
    operands[[*range(ADD, EXCESS + 1), *range(OR, EQUAL + 1), AT_LEAST, GREATER, UNEQUAL]] = 2
    operands[[ATAN2, QUOTIENT, PRECISION, ROUND, TRUNCATE, IFF, SIGNED_POWER]] = 2
    operands[IF] = 3
    operands[[MIN, MAX, SUM, COUNT, NUMBER_OF, PIECEWISE]] = LISTED
    # atleast, atmost, exactly and their negations; implication; powers with a constant part
    synonyms = {62: AT_MOST, 63: AT_LEAST, 66: EQUAL, 67: GREATER, 68: LESS, 69: UNEQUAL}
    for code, same in (synonyms | {72: IF, 76: POWER, 78: POWER}).items():
        meaning[code], operands[code] = same, operands[same]
    meaning[[ADD, 70, 71]] = SUM, AND, OR
    operands[[70, 71]] = LISTED  # forall and exists
    return meaning, operands


MEANING, OPERANDS = _opcodes()
LOG_OF_TEN = float(np.log(10.0))
ALL_WHOLE = 2.0**52  # a double this large has no fraction to round


@kernel
def _rounded(operation: int, a: float, places: float) -> float:
    if operation == PRECISION:
        if a == 0.0 or places < 1.0:
            return a
        places -= np.floor(np.log10(abs(a))) + 1.0
    unit = 10.0 ** abs(np.trunc(places))
    shifted = a * unit if places >= 0.0 else a / unit
    if not abs(shifted) < ALL_WHOLE:
        return a
    whole = np.trunc(shifted) if operation == TRUNCATE else np.rint(shifted)
    return whole / unit if places >= 0.0 else whole * unit


@kernel
def _piecewise(operation: int, a: float, b: float) -> tuple[float, float, float]:
    """The operations with jumps or kinks. An undefined argument that matters gives NaN."""
    if a != a:
        return a, a, a
    if operation == WHEN or operation == UNLESS:
        return (b, 0.0, 1.0) if (a != 0.0) == (operation == WHEN) else (0.0, 0.0, 0.0)
    if (operation == AND and a == 0.0) or (operation == OR and a != 0.0):
        return 1.0 * (a != 0.0), 0.0, 0.0
    if b != b:
        return b, b, b
    if operation == MIN or operation == MAX:
        return (b, 0.0, 1.0) if (b < a if operation == MIN else b > a) else (a, 1.0, 0.0)
    if operation == EXCESS:
        return (0.0, 0.0, 0.0) if a < b else (a - b, 1.0, -1.0)
    if operation == ABS:
        return abs(a), -1.0 if a < 0.0 else 1.0, 0.0
    if operation == REMAINDER:
        rest = np.fmod(a, b)
        return rest, 1.0, np.rint((rest - a) / b)
    if operation == FLOOR or operation == CEIL:
        return np.floor(a) if operation == FLOOR else np.ceil(a), 0.0, 0.0
    if operation == QUOTIENT:
        return np.trunc(a / b), 0.0, 0.0
    if PRECISION <= operation <= TRUNCATE:
        return _rounded(operation, a, b), 0.0, 0.0
    if operation == AND or operation == OR:
        holds = b != 0.0
    elif operation == NOT or operation == IFF:  # b is 0 for NOT
        holds = (a != 0.0) == (b != 0.0)
    elif a < b:
        holds = operation == LESS or operation == AT_MOST or operation == UNEQUAL
    elif a > b:
        holds = operation == GREATER or operation == AT_LEAST or operation == UNEQUAL
    else:
        holds = operation == EQUAL or operation == AT_MOST or operation == AT_LEAST
    return 1.0 * holds, 0.0, 0.0


@kernel
def first_order(operation: int, a: float, b: float) -> tuple[float, float, float]:
    """The value of an operation, and its slopes in a and b. Outside its domain, NaN or infinity.

    Sums, products, quotients, square roots and small whole powers have loops of their own.
    """
    if operation == EXP:
        value = np.exp(a)
        return value, value, 0.0
    if operation == LOG:
        return np.log(a) if a != 0.0 else np.nan, 1.0 / a, 0.0  # or exp would hide the pole
    if operation == SIN or operation == COS:
        sine, cosine = np.sin(a), np.cos(a)
        return (sine, cosine, 0.0) if operation == SIN else (cosine, -sine, 0.0)
    if operation == FIXED_POWER or operation == POWER or operation == SIGNED_POWER:
        base = abs(a) if operation == SIGNED_POWER else a
        value = base**b
        slope = b * value / base if value != 0.0 else b * base ** (b - 1.0)
        if a < 0.0 and operation == SIGNED_POWER:
            value = -value
        if operation == FIXED_POWER or value == 0.0:
            return value, slope, 0.0
        return value, slope, value * np.log(base)
    if operation == LOG10:
        return np.log10(a), 1.0 / (LOG_OF_TEN * a), 0.0
    if operation == TAN:
        value = np.tan(a)
        return value, 1.0 + value * value, 0.0
    if operation == TANH:
        secant = 1.0 / np.cosh(a)
        return np.tanh(a), secant * secant, 0.0
    if operation == SINH or operation == COSH:
        sine, cosine = np.sinh(a), np.cosh(a)
        return (sine, cosine, 0.0) if operation == SINH else (cosine, sine, 0.0)
    if operation == ATAN:
        return np.arctan(a), 1.0 / (1.0 + a * a), 0.0
    if operation == ATAN2:
        return np.arctan2(a, b), b / (a * a + b * b), -a / (a * a + b * b)
    if operation == ASIN or operation == ACOS:
        slope = 1.0 / np.sqrt((1.0 - a) * (1.0 + a))
        return (np.arcsin(a), slope, 0.0) if operation == ASIN else (np.arccos(a), -slope, 0.0)
    if operation == ASINH:
        return np.arcsinh(a), 1.0 / np.sqrt(a * a + 1.0), 0.0
    if operation == ACOSH:
        return np.arccosh(a), 1.0 / np.sqrt((a - 1.0) * (a + 1.0)), 0.0
    if operation == ATANH:
        return np.arctanh(a), 1.0 / ((1.0 - a) * (1.0 + a)), 0.0
    if operation == LOGISTIC:
        small = np.exp(-abs(a))
        large = 1.0 / (1.0 + small)
        return large if a >= 0.0 else small * large, small * large * large, 0.0
    return _piecewise(operation, a, b)
