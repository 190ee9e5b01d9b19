"""The two sweeps over a tape.

The forward sweep leaves a value on every node and a slope on every edge. The reverse sweep is then
one sparse linear recurrence, whatever the operations were.
"""

import numpy as np

from lcp.jit import Flags, Indices, Indices32, Vector, ix, kernel, struct
from slcp.nl.frames import inner_kernel
from slcp.nl.operations import (
    DIVIDE, MULTIPLY, RECIPROCAL, SQRT, SQUARE, SUM, WHOLE_POWER, first_order,
)  # fmt: skip
from slcp.nl.tape import BATCH

BLOCK = 64  # terms of a long sum that are added between two corrections of its rounding error


@struct
class Machine:
    """A tape, with one evaluator's work arrays and the buffers of its channel."""

    n: int
    objective: int
    first_row: int
    parameters: Vector
    starts: Indices32
    children: Indices32
    batches: Indices
    objective_batches: int
    selecting: Flags
    slopes: Vector
    values: Vector
    adjoints: Vector
    counts: Indices
    differentiated: bool  # the current point has been counted for its derivatives
    x: Vector
    g: Vector
    c: Vector
    y: Vector
    board: Vector


@inner_kernel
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


@inner_kernel
def _sums(machine: Machine, first: int, last: int, width: int) -> None:
    values, children, weights = machine.values, machine.children, machine.slopes
    starts, constants, edge = machine.starts, machine.parameters, 0 + machine.starts[first]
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


@inner_kernel
def _unary(machine: Machine, first: int, last: int, operation: int) -> None:
    values, children, slopes = machine.values, machine.children, machine.slopes
    parameters, shift = machine.parameters, machine.starts[first] - first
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


@inner_kernel
def _binary(machine: Machine, first: int, last: int, operation: int) -> None:
    values, children, slopes = machine.values, machine.children, machine.slopes
    edge = int(machine.starts[first])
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


@inner_kernel
def _silence_unused(machine: Machine) -> None:
    """Clear undefined slopes on branches that were not taken, since 0 × NaN is NaN."""
    used, starts, slopes = machine.adjoints, machine.starts, machine.slopes
    for node in range(used.size):
        used[node] = node == machine.objective or node >= machine.first_row
    for node in range(used.size - 1, machine.n - 1, -1):
        for edge in range(ix(starts[node]), ix(starts[node + 1])):
            if used[node] == 0.0:
                if not abs(slopes[edge]) < np.inf:
                    slopes[edge] = 0.0
            elif slopes[edge] != 0.0 or not machine.selecting[node]:
                used[ix(machine.children[edge])] = 1.0


@kernel
def forward(machine: Machine, x: Vector) -> float:
    """Move to x, unless it is the current point, and return the objective."""
    values, batches, same = machine.values, machine.batches, 0
    while same < x.size and values[ix(same)] == x[ix(same)]:
        same += 1
    if same < x.size:
        for j in range(ix(same), ix(x.size)):
            values[j] = x[j]
        machine.counts[0] += 1
        machine.differentiated = False
        for at in range(0, batches.size, BATCH):
            first, last = batches[ix(at)], batches[ix(at + 1)]
            operation, width = batches[ix(at + 2)], batches[ix(at + 3)]
            if operation == SUM:
                _sums(machine, first, last, width)
            elif width == 1:
                _unary(machine, first, last, operation)
            else:
                _binary(machine, first, last, operation)
        if machine.selecting.size:
            _silence_unused(machine)
    return values[machine.objective]


@inner_kernel
def reverse(machine: Machine, adjoints: Vector, count: int) -> None:
    """Carry adjoints down through the first `count` batches, to the variables."""
    batches, starts = machine.batches, machine.starts
    children, slopes = machine.children, machine.slopes
    for at in range(BATCH * (count - 1), -1, -BATCH):
        first, last, width = batches[ix(at)], batches[ix(at + 1)], batches[ix(at + 3)]
        edge = int(starts[first])
        if width == 1:
            for node in range(ix(first), ix(last)):
                adjoints[ix(children[ix(edge)])] += adjoints[node] * slopes[ix(edge)]
                edge += 1
        elif width == 2:
            for node in range(ix(first), ix(last)):
                adjoint = adjoints[node]
                adjoints[ix(children[ix(edge)])] += adjoint * slopes[ix(edge)]
                adjoints[ix(children[ix(edge + 1)])] += adjoint * slopes[ix(edge + 1)]
                edge += 2
        else:
            for k in range(first, last):
                adjoint, end = adjoints[ix(k)], int(starts[ix(k + 1)])
                while edge < end and adjoint != 0.0:
                    adjoints[ix(children[ix(edge)])] += adjoint * slopes[ix(edge)]
                    edge += 1
                edge = end


@kernel
def gradient(machine: Machine, weight: float, y: Vector, out: Vector) -> None:
    """out = weight ∇f − Jᵀy at the current point. An empty y leaves the rows out."""
    adjoints, first_row = machine.adjoints, machine.first_row
    if not machine.differentiated:
        machine.counts[1] += 1
        machine.differentiated = True
    for node in range(ix(first_row if y.size else machine.objective)):
        adjoints[node] = 0.0
    adjoints[machine.objective] = weight
    for i in range(y.size):
        adjoints[ix(first_row + i)] = -y[i]
    count = machine.batches.size // BATCH if y.size else machine.objective_batches
    reverse(machine, adjoints, count)
    for j in range(out.size):
        out[j] = adjoints[j]
