"""Sparse gradients of chosen nodes, as a fixed list of multiply-adds on the tape's slopes.

The rows' gradients are the Jacobian, and those of the nonlinear arguments make up the Hessian.
Each *root* gets a reverse sweep of its own, which stops at variables and at other roots; the chain
rule then brings in the gradients of those roots. Whatever is constant is worked out in advance.
"""

from typing import NamedTuple

import numpy as np

from lcp.jit import Flags, Indices, Indices32, Vector, ix, kernel
from slcp.nl.frames import inner_kernel
from slcp.nl.operations import SUM
from slcp.nl.tape import MAX_EDGES, Tape

GROWTH = 4  # of the room for a plan, when it does not fit
STEP = 3  # a step adds the product of two numbers to a slot: (slot, first, second)


class Plan(NamedTuple):
    """The first slots are the gradients' entries, in compressed rows with sorted columns."""

    starts: Indices
    columns: Indices
    varying: Flags  # for each entry, whether it depends on the point
    constants: Vector  # what the slots start from
    sweep_steps: Indices32  # slot += slope × slot
    chain_steps: Indices32  # slot += slot × slot


@kernel
def accumulate(
    sweep_steps: Indices32, chain_steps: Indices32, slopes: Vector, slots: Vector
) -> None:
    """Carry out a plan on a copy of its constants."""
    for at in range(0, sweep_steps.size, STEP):
        product = slopes[ix(sweep_steps[ix(at + 1)])] * slots[ix(sweep_steps[ix(at + 2)])]
        slots[ix(sweep_steps[ix(at)])] += product
    for at in range(0, chain_steps.size, STEP):
        product = slots[ix(chain_steps[ix(at + 1)])] * slots[ix(chain_steps[ix(at + 2)])]
        slots[ix(chain_steps[ix(at)])] += product


@kernel
def _claim(n: int, starts: Indices32, children: Indices32, owners: Indices32) -> None:
    """Roots own themselves. A node that two roots reach becomes a root too."""
    for node in range(owners.size - 1, n - 1, -1):
        if owners[node] >= 0:
            for edge in range(ix(starts[node]), ix(starts[node + 1])):
                child = children[edge]
                if child >= n and owners[child] != owners[node]:
                    owners[child] = owners[node] if owners[child] < 0 else child


@inner_kernel
def _reach(
    n: int, root: int, starts: Indices32, children: Indices32, owners: Indices32,
    seen: Indices32, path: Indices32, cursors: Indices32, found: Indices32,
) -> int:  # fmt: skip
    """List what a root's sweep reaches, children first and the root last. Returns how much."""
    path[0], cursors[0], depth, count = root, starts[root], 0, 0
    while depth >= 0:
        node, edge = path[depth], cursors[depth]
        if edge == starts[node + 1]:
            found[count] = node
            depth, count = depth - 1, count + 1
            continue
        child, cursors[depth] = children[edge], edge + 1
        if seen[child] != root:
            seen[child] = root
            if child < n or owners[child] == child:
                found[count] = child
                count += 1
            else:
                depth += 1
                path[depth], cursors[depth] = child, starts[child]
    return count


@kernel
def _write_plan(
    n: int, operations: Flags, starts: Indices32, children: Indices32, weights: Vector,
    owners: Indices32, seen: Indices32, path: Indices32, cursors: Indices32, found: Indices32,
    slot_of: Indices32, firsts: Indices32, columns: Indices32, constants: Vector, varying: Flags,
    sweep: Indices32, chain: Indices32,
) -> tuple[int, int, int]:  # fmt: skip
    """Returns the lengths of the slots and of both lists of steps; −1 if they do not fit.

    A root's slots are firsts[root]:firsts[root + 1]. Those with a column are its gradient.
    """
    room, slots, swept, chained = constants.size, 0, 0, 0
    for root in range(owners.size):
        firsts[root] = slots
        if owners[root] != root:
            continue
        count = _reach(n, root, starts, children, owners, seen, path, cursors, found)
        if slots + count > room:
            return -1, 0, 0
        for k in range(count):
            slot_of[found[k]], columns[slots] = slots, found[k] if found[k] < n else -1
            slots += 1
        constants[slots - 1] = 1.0
        for k in range(count - 1, -1, -1):
            node = found[k]
            source = slot_of[node]
            if node == root or owners[node] != node:
                if swept + STEP * (starts[node + 1] - starts[node]) > sweep.size:
                    return -1, 0, 0
                for edge in range(starts[node], starts[node + 1]):
                    target = slot_of[children[edge]]
                    if operations[node] == SUM and not varying[source]:
                        constants[target] += constants[source] * weights[edge]
                    else:
                        sweep[swept], sweep[swept + 1], sweep[swept + 2] = target, edge, source
                        varying[target], swept = 1, swept + STEP
            elif node >= n:
                for entry in range(firsts[node], firsts[node + 1]):
                    column = columns[entry]
                    if column < 0:
                        continue
                    if slots == room or chained == chain.size:
                        return -1, 0, 0
                    if seen[column] != root:
                        seen[column], slot_of[column], columns[slots] = root, slots, column
                        slots += 1
                    target = slot_of[column]
                    if varying[source] or varying[entry]:
                        chain[chained], chain[chained + 1] = target, entry
                        chain[chained + 2], varying[target], chained = source, 1, chained + STEP
                    else:
                        constants[target] += constants[source] * constants[entry]
    firsts[owners.size] = slots
    return slots, swept, chained


def plan_gradients(tape: Tape, wanted: Indices) -> Plan:
    """For nodes in ascending order."""
    size = tape.operations.size
    plain = np.full(size, -1, np.int32)
    plain[wanted] = wanted
    sharing = plain.copy()
    _claim(tape.n, tape.starts, tape.children, sharing)
    # Sharing is nearly always the smaller plan. A long recurrence that a few rows use all along
    # is the exception: the gradients of its links add up to a square.
    room = 2 * (tape.children.size + size)
    while room <= MAX_EDGES:
        for owners in sharing, plain:
            if plan := _try_plan(tape, wanted, owners, room):
                return plan
        room *= GROWTH
    raise MemoryError


def _try_plan(tape: Tape, wanted: Indices, owners: Indices32, room: int) -> Plan | None:
    seen = np.full(owners.size, -1, np.int32)
    path, cursors, found, slot_of, firsts = np.empty((5, owners.size + 1), np.int32)
    columns, constants, varying = np.empty(room, np.int32), np.zeros(room), np.zeros(room, np.int8)
    sweep, chain = np.empty(STEP * room, np.int32), np.empty(STEP * room, np.int32)
    slots, swept, chained = _write_plan(
        tape.n, tape.operations, tape.starts, tape.children, tape.weights, owners, seen, path,
        cursors, found, slot_of, firsts, columns, constants, varying, sweep, chain,
    )  # fmt: skip
    if slots < 0:
        return None
    # Renumber the slots, so that the wanted entries come first and in order.
    row_of = np.full(owners.size, -1)
    row_of[wanted] = np.arange(wanted.size)
    rows = np.repeat(row_of, np.diff(firsts))
    is_entry = (rows >= 0) & (columns[:slots] >= 0)
    entries = np.flatnonzero(is_entry)
    entries = entries[np.argsort(rows[entries] * tape.n + columns[entries], kind="stable")]
    sweep, chain = sweep[:swept].copy(), chain[:chained].copy()
    needed = np.zeros(slots, bool)
    for used in sweep[0::STEP], sweep[2::STEP], chain:
        needed[used] = True
    order = np.concatenate([entries, np.flatnonzero(needed & ~is_entry)])
    places = np.empty(slots, np.int32)
    places[order] = np.arange(order.size)
    for used in sweep[0::STEP], sweep[2::STEP], chain:
        used[:] = places[used]
    starts = np.r_[0, np.bincount(rows[entries], minlength=wanted.size).cumsum()]
    pattern = starts, columns[entries].astype(np.int64)
    return Plan(*pattern, varying[entries], constants[order], sweep, chain)
