"""The second derivatives of each operation."""

import numpy as np

from lcp.compiler.jit import kernel
from slcp.nl.operations import (
    ABS, ACOS, ACOSH, ASIN, ASINH, ATAN, ATAN2, ATANH, COS, COSH, DIVIDE, EXP, FIXED_POWER, LOG,
    LOG10, MULTIPLY, POWER, RECIPROCAL, REMAINDER, SELECTING, SIGNED_POWER, SIN, SINH, SQRT,
    SQUARE, SUM, TAN, TANH, WHOLE_POWER,
)  # fmt: skip

STRAIGHT = (SUM, ABS, REMAINDER, *SELECTING)  # linear wherever they are smooth


@kernel
def _of_one_argument(operation: int, a: float, value: float, slope: float) -> float:
    if operation == EXP or operation == SINH or operation == COSH:
        return value
    if operation == SIN or operation == COS:
        return -value
    if operation == RECIPROCAL or operation == TANH:
        return -2.0 * value * slope
    if operation == TAN:
        return 2.0 * value * slope
    if operation == SQRT:
        return -0.5 * slope / a
    if operation == LOG or operation == LOG10:
        return -slope / a
    if operation == ATAN or operation == ATANH:
        return (-2.0 if operation == ATAN else 2.0) * a * slope * slope
    if operation == ASIN or operation == ACOS:
        return a * slope * slope * slope
    if operation == ASINH or operation == ACOSH:
        return -a * slope * slope * slope
    return slope * (1.0 - 2.0 * value)  # logistic


@kernel
def second_order(
    operation: int, a: float, b: float, value: float, slope: float
) -> tuple[float, float, float]:
    """∂aa, ∂ab and ∂bb of an operation that is not STRAIGHT, given its value and its slope in a."""
    if operation == SQUARE:
        return 2.0, 0.0, 0.0
    if operation == MULTIPLY:
        return 0.0, 1.0, 0.0
    if operation == DIVIDE:
        return 0.0, -slope * slope, 2.0 * value * slope * slope
    if operation == ATAN2:
        inverse = 1.0 / (a * a + b * b)
        aa = -2.0 * a * inverse * slope
        return aa, (a - b) * inverse * (a + b) * inverse, -aa
    fixed = operation == WHOLE_POWER or operation == FIXED_POWER
    if fixed or operation == POWER or operation == SIGNED_POWER:
        if a == 0.0:
            return 0.0 if b == 1.0 else b * (b - 1.0) * a ** (b - 2.0), 0.0, 0.0
        if fixed:
            return (b - 1.0) * slope / a, 0.0, 0.0
        log = np.log(abs(a) if operation == SIGNED_POWER else a)
        return (b - 1.0) * slope / a, value / a + slope * log, value * log * log
    return _of_one_argument(operation, a, value, slope), 0.0, 0.0
