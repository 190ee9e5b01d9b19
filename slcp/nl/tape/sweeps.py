"""The two sweeps over a tape.

The forward sweep leaves a value on every node and a slope on every edge. The reverse sweep is then
one sparse linear recurrence, whatever the operations were.
"""

import numpy as np

from lcp.compiler.jit import Flags, Indices, Indices32, Vector, ix, kernel, struct
from slcp.nl.tape.batches import Sweep, evaluate_binary, evaluate_sums, evaluate_unary
from slcp.nl.operations import SUM
from slcp.nl.tape.layout import BATCH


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
    scalars: Vector


@kernel
def new_machine(
    n: int, objective: int, first_row: int, parameters: Vector, starts: Indices32,
    children: Indices32, batches: Indices, objective_batches: int, selecting: Flags,
    slopes: Vector, values: Vector, adjoints: Vector, counts: Indices,
    x: Vector, g: Vector, c: Vector, y: Vector, scalars: Vector,
) -> Machine:  # fmt: skip
    return Machine(
        n, objective, first_row, parameters, starts, children, batches, objective_batches,
        selecting, slopes, values, adjoints, counts, False, x, g, c, y, scalars,
    )  # fmt: skip


@kernel
def silence_unused(machine: Machine) -> None:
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
        sweep = Sweep(machine.parameters, machine.starts, machine.children, machine.slopes, values)
        for at in range(0, batches.size, BATCH):
            first, last = batches[ix(at)], batches[ix(at + 1)]
            operation, width = batches[ix(at + 2)], batches[ix(at + 3)]
            if operation == SUM:
                evaluate_sums(sweep, first, last, width)
            elif width == 1:
                evaluate_unary(sweep, first, last, operation)
            else:
                evaluate_binary(sweep, first, last, operation)
        if machine.selecting.size:
            silence_unused(machine)
    return values[machine.objective]


@kernel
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
