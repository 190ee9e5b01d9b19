"""Newton's method on one block of equations after another, each on its own part of the tape.

A node's *stage* is the last block among its variables'. While block b is solved, only the nodes of
stage b change, so all the blocks together cost about as much as a few sweeps of the whole tape.
"""

import numpy as np

from lcp.compiler.jit import Flags, Indices, Indices32, Vector, ix, kernel, struct
from lcp.linalg.dense import copy
from lcp.linalg.ordering import widen
from slcp.equations import damping
from slcp.nl.operations import SUM
from slcp.nl.tape.batches import Sweep, evaluate_binary, evaluate_sums, evaluate_unary
from slcp.nl.tape.gradients import accumulate
from slcp.nl.tape.layout import UNEVEN
from slcp.nl.tape.sweeps import Machine, silence_unused


@struct
class Staged:
    machine: Machine
    operations: Flags
    nodes: Indices  # by stage, and within one in the tape's order
    node_starts: Indices
    starts: Indices  # this and the next five are those of `Blocks`
    rows: Indices
    variables: Indices
    entry_starts: Indices
    entry_places: Indices
    entry_sources: Indices
    levels: Vector  # this and the next two are for each place
    lower: Vector
    upper: Vector
    constants: Vector  # this and the next two are the Jacobian's `Plan`
    sweep_steps: Indices32
    chain_steps: Indices32
    visits: int  # to nodes, in forward sweeps


@kernel
def new_staged(
    machine: Machine, operations: Flags, nodes: Indices, node_starts: Indices, starts: Indices,
    rows: Indices, variables: Indices, entry_starts: Indices, entry_places: Indices,
    entry_sources: Indices, levels: Vector, lower: Vector, upper: Vector, constants: Vector,
    sweep_steps: Indices32, chain_steps: Indices32,
) -> Staged:  # fmt: skip
    return Staged(
        machine, operations, nodes, node_starts, starts, rows, variables, entry_starts,
        entry_places, entry_sources, levels, lower, upper, constants, sweep_steps, chain_steps, 0,
    )  # fmt: skip


@kernel
def spread_stages(n: int, starts: Indices32, children: Indices32, stages: Indices) -> None:
    """From the variables to all nodes."""
    for node in range(n, stages.size):
        for edge in range(ix(starts[node]), ix(starts[node + 1])):
            stages[node] = max(stages[node], stages[ix(children[edge])])


@kernel
def _evaluate(staged: Staged, block: int, x: Vector, residual: Vector) -> None:
    machine, first = staged.machine, staged.starts[block]
    values, starts = machine.values, machine.starts
    for k in range(x.size):
        values[staged.variables[first + k]] = x[k]
    sweep = Sweep(machine.parameters, starts, machine.children, machine.slopes, values)
    for k in range(staged.node_starts[block], staged.node_starts[block + 1]):
        node = staged.nodes[k]
        operation = widen(staged.operations[node])
        if operation == SUM:
            evaluate_sums(sweep, node, node + 1, widen(UNEVEN))
        elif starts[node + 1] - starts[node] == 1:
            evaluate_unary(sweep, node, node + 1, operation)
        else:
            evaluate_binary(sweep, node, node + 1, operation)
    for k in range(x.size):
        residual[k] = values[machine.first_row + staged.rows[first + k]] - staged.levels[first + k]
    staged.visits += staged.node_starts[block + 1] - staged.node_starts[block]


@kernel
def _differentiate(staged: Staged, block: int, entries: Vector) -> None:
    """By a reverse sweep of the stage for each row, or by the whole plan if that is less work."""
    machine, first, last = staged.machine, staged.starts[block], staged.starts[block + 1]
    nodes = staged.nodes[staged.node_starts[block] : staged.node_starts[block + 1]]
    entry_starts, adjoints, starts = staged.entry_starts, machine.adjoints, machine.starts
    if (last - first) * nodes.size > adjoints.size:
        if machine.selecting.size:
            silence_unused(machine)
        slots = staged.constants.copy()
        accumulate(staged.sweep_steps, staged.chain_steps, machine.slopes, slots)
        for k in range(entries.size):
            entries[k] = slots[staged.entry_sources[entry_starts[first] + k]]
        return
    for place in range(first, last):
        for k in range(nodes.size):
            adjoints[nodes[k]] = 0.0
        for k in range(first, last):
            adjoints[staged.variables[k]] = 0.0
        adjoints[machine.first_row + staged.rows[place]] = 1.0
        for k in range(nodes.size - 1, -1, -1):
            adjoint = adjoints[nodes[k]]
            for edge in range(starts[nodes[k]], starts[nodes[k] + 1] if adjoint != 0.0 else 0):
                adjoints[machine.children[edge]] += adjoint * machine.slopes[edge]
        for k in range(entry_starts[place], entry_starts[place + 1]):
            entries[k - entry_starts[first]] = adjoints[staged.variables[staged.entry_places[k]]]


@kernel
def _solve_block(staged: Staged, block: int, feas_tol: float) -> None:
    """If the steps fail, the variables stay where the last one left them."""
    first, last = staged.starts[block], staged.starts[block + 1]
    size, top = last - first, staged.entry_starts[first]
    starts, columns = (
        np.empty(size + 1, np.int64),
        np.empty(staged.entry_starts[last] - top, np.int64),
    )
    x, residual, entries = np.empty(size), np.empty(size), np.empty(columns.size)
    for k in range(size + 1):
        starts[k] = staged.entry_starts[first + k] - top
    for k in range(columns.size):
        columns[k] = staged.entry_places[top + k] - first
    for k in range(size):
        x[k] = staged.machine.values[staged.variables[first + k]]
    lower, upper = staged.lower[first:last], staged.upper[first:last]
    newton = damping.new_newton(starts, columns, x, lower, upper, feas_tol, widen(0))
    _evaluate(staged, block, x, residual)
    for _ in range(damping.MOST_ITERATIONS):
        _differentiate(staged, block, entries)
        task = damping.TRIAL if damping.linearize(newton, entries, residual) else damping.FAILED
        while task == damping.TRIAL:
            _evaluate(staged, block, damping.place(newton), residual)
            task = damping.judge(newton, residual)[1]
        if task == damping.FAILED:
            return _evaluate(staged, block, x, residual)
        if newton.settled:
            break


@kernel
def solve_blocks(
    staged: Staged, first: int, work: int, feas_tol: float, x: Vector
) -> tuple[int, int]:
    """From block `first`, for about so many visits to nodes. Writes the whole point to x. Returns
    the next block, and the visits so far."""
    most = staged.visits + work
    while first + 1 < staged.starts.size and staged.visits < most:
        _solve_block(staged, first, feas_tol)
        first += 1
    copy(staged.machine.values, x)
    return first, staged.visits
