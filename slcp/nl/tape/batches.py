"""The loops of the forward sweep: each gives values and slopes to one batch of like nodes."""

import numpy as np

from lcp.compiler.jit import Indices32, Vector, ix, kernel, struct
from slcp.nl.operations import (
    DIVIDE, MULTIPLY, RECIPROCAL, SQRT, SQUARE, WHOLE_POWER, first_order,
)  # fmt: skip

BLOCK = 64  # terms of a long sum that are added between two corrections of its rounding error


@struct
class Sweep:
    """What each batch of the forward sweep needs. A recurrence has a batch for every node."""

    parameters: Vector
    starts: Indices32
    children: Indices32
    slopes: Vector
    values: Vector


@kernel
def _long_sum(
    values: Vector, children: Indices32, weights: Vector, edge: int, end: int, total: float
) -> float:
    """A line search compares such sums, so their rounding error must not grow with length."""
    lost = 0.0
    while edge < end:
        stop, a, b, c, d = min(edge + BLOCK, end), 0.0, 0.0, 0.0, 0.0
        while edge + 4 <= stop:
            a += weights[ix(edge)] * values[ix(children[ix(edge)])]
            b += weights[ix(edge + 1)] * values[ix(children[ix(edge + 1)])]
            c += weights[ix(edge + 2)] * values[ix(children[ix(edge + 2)])]
            d += weights[ix(edge + 3)] * values[ix(children[ix(edge + 3)])]
            edge += 4
        while edge < stop:
            a += weights[ix(edge)] * values[ix(children[ix(edge)])]
            edge += 1
        block = (a + b) + (c + d)
        before, total = total, total + block
        added = total - before
        lost += (before - (total - added)) + (block - added)
    return total + lost if lost == lost else total


@kernel
def evaluate_sums(sweep: Sweep, first: int, last: int, width: int) -> None:
    values, children, weights = sweep.values, sweep.children, sweep.slopes
    starts, constants, edge = sweep.starts, sweep.parameters, 0 + sweep.starts[first]
    if width == 1:
        for node in range(ix(first), ix(last)):
            values[node] = constants[node] + weights[ix(edge)] * values[ix(children[ix(edge)])]
            edge += 1
    elif width == 2:
        for node in range(ix(first), ix(last)):
            a = weights[ix(edge)] * values[ix(children[ix(edge)])]
            b = weights[ix(edge + 1)] * values[ix(children[ix(edge + 1)])]
            values[node] = a + b + constants[node]
            edge += 2
    else:
        for k in range(first, last):
            end, total = int(starts[ix(k + 1)]), 0.0
            if end - edge >= BLOCK // 2:
                values[ix(k)] = _long_sum(values, children, weights, edge, end, constants[ix(k)])
                edge = end
                continue
            while edge < end:
                total += weights[ix(edge)] * values[ix(children[ix(edge)])]
                edge += 1
            values[ix(k)] = total + constants[ix(k)]


@kernel
def evaluate_unary(sweep: Sweep, first: int, last: int, operation: int) -> None:
    values, children, slopes = sweep.values, sweep.children, sweep.slopes
    parameters, shift = sweep.parameters, sweep.starts[first] - first
    if operation == SQUARE:
        for k in range(first, last):
            a = values[ix(children[ix(k + shift)])]
            values[ix(k)], slopes[ix(k + shift)] = a * a, a + a
    elif operation == WHOLE_POWER:
        for k in range(first, last):
            a, exponent = values[ix(children[ix(k + shift)])], parameters[ix(k)]
            power, reached = a * a, 3.0
            while reached < exponent:
                power, reached = power * a, reached + 1.0
            values[ix(k)], slopes[ix(k + shift)] = power * a, exponent * power
    elif operation == RECIPROCAL:
        for k in range(first, last):
            value = 1.0 / values[ix(children[ix(k + shift)])]
            values[ix(k)], slopes[ix(k + shift)] = value, -value * value
    elif operation == SQRT:
        for k in range(first, last):
            value = np.sqrt(values[ix(children[ix(k + shift)])])
            values[ix(k)], slopes[ix(k + shift)] = value, 0.5 / value
    else:
        for k in range(first, last):
            a = values[ix(children[ix(k + shift)])]
            values[ix(k)], slopes[ix(k + shift)], _ = first_order(operation, a, parameters[ix(k)])


@kernel
def evaluate_binary(sweep: Sweep, first: int, last: int, operation: int) -> None:
    values, children, slopes = sweep.values, sweep.children, sweep.slopes
    edge = int(sweep.starts[first])
    for node in range(ix(first), ix(last)):
        left, right = ix(edge), ix(edge + 1)
        a, b = values[ix(children[left])], values[ix(children[right])]
        if operation == MULTIPLY:
            values[node], slopes[left], slopes[right] = a * b, b, a
        elif operation == DIVIDE:
            value, inverse = a / b, 1.0 / b
            values[node], slopes[left], slopes[right] = value, inverse, -value * inverse
        else:
            values[node], slopes[left], slopes[right] = first_order(operation, a, b)
        edge += 2
