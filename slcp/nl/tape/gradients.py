"""Sparse gradients of chosen nodes, as a fixed list of multiply-adds on the tape's slopes.

The rows' gradients are the Jacobian, and those of the nonlinear arguments make up the Hessian.
Each *root* gets a reverse sweep of its own, which stops at variables and at other roots; the chain
rule then brings in the gradients of those roots. Whatever is constant is worked out in advance.
"""

from typing import NamedTuple

import numpy as np

from lcp.compiler.jit import Flags, Indices, Indices32, Vector, ix, kernel, struct
from slcp.nl.operations import SUM
from slcp.nl.tape.layout import MAX_EDGES, Tape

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


@struct
class Draft:
    """A plan in the making. A root's slots are firsts[root]:firsts[root + 1]."""

    n: int
    operations: Flags
    starts: Indices32
    children: Indices32
    weights: Vector
    owners: Indices32
    seen: Indices32  # the last root that reached each node
    slot_of: Indices32  # each node's slot, for that root
    firsts: Indices32
    columns: Indices32  # for each slot, its variable if it is an entry of a gradient, or −1
    constants: Vector
    varying: Flags
    sweep: Indices32
    chain: Indices32
    slots: int
    swept: int
    chained: int


@kernel
def _reach(draft: Draft, root: int, path: Indices32, cursors: Indices32, found: Indices32) -> int:
    """List what a root's sweep reaches, children first and the root last. Returns how much."""
    path[0], cursors[0], depth, count = root, draft.starts[root], 0, 0
    while depth >= 0:
        node, edge = path[depth], cursors[depth]
        if edge == draft.starts[node + 1]:
            found[count] = node
            depth, count = depth - 1, count + 1
            continue
        child, cursors[depth] = draft.children[edge], edge + 1
        if draft.seen[child] != root:
            draft.seen[child] = root
            if child < draft.n or draft.owners[child] == child:
                found[count] = child
                count += 1
            else:
                depth += 1
                path[depth], cursors[depth] = child, draft.starts[child]
    return count


@kernel
def _pass_down(draft: Draft, node: int) -> bool:
    """Hand a node's adjoint to its children. False if there is no room."""
    source, sweep = draft.slot_of[node], draft.sweep
    for edge in range(draft.starts[node], draft.starts[node + 1]):
        target, at = draft.slot_of[draft.children[edge]], draft.swept
        if draft.operations[node] == SUM and not draft.varying[source]:
            draft.constants[target] += draft.constants[source] * draft.weights[edge]
        elif at == sweep.size:
            return False
        else:
            sweep[at], sweep[at + 1], sweep[at + 2] = target, edge, source
            draft.varying[target], draft.swept = 1, at + STEP
    return True


@kernel
def _chain_in(draft: Draft, root: int, other: int) -> bool:
    """Add another root's gradient, times its adjoint. False if there is no room."""
    source, chain = draft.slot_of[other], draft.chain
    for entry in range(draft.firsts[other], draft.firsts[other + 1]):
        column, at = draft.columns[entry], draft.chained
        if column < 0:
            continue
        if draft.slots == draft.constants.size or at == chain.size:
            return False
        if draft.seen[column] != root:
            draft.seen[column], draft.slot_of[column] = root, draft.slots
            draft.columns[draft.slots] = column
            draft.slots += 1
        target = draft.slot_of[column]
        if draft.varying[source] or draft.varying[entry]:
            chain[at], chain[at + 1], chain[at + 2] = target, entry, source
            draft.varying[target], draft.chained = 1, at + STEP
        else:
            draft.constants[target] += draft.constants[source] * draft.constants[entry]
    return True


@kernel
def _write_plan(
    n: int, operations: Flags, starts: Indices32, children: Indices32, weights: Vector,
    owners: Indices32, seen: Indices32, path: Indices32, cursors: Indices32, found: Indices32,
    slot_of: Indices32, firsts: Indices32, columns: Indices32, constants: Vector, varying: Flags,
    sweep: Indices32, chain: Indices32,
) -> tuple[int, int, int]:  # fmt: skip
    """Returns the lengths of the slots and of both lists of steps; −1 if they do not fit."""
    draft = Draft(
        n, operations, starts, children, weights, owners, seen, slot_of, firsts, columns,
        constants, varying, sweep, chain, 0, 0, 0,
    )  # fmt: skip
    for root in range(owners.size):
        first = firsts[root] = draft.slots
        if owners[root] != root:
            continue
        count = _reach(draft, root, path, cursors, found)
        draft.slots += count
        if draft.slots > constants.size:
            return -1, 0, 0
        for k in range(count):
            slot_of[found[k]], columns[first + k] = first + k, found[k] if found[k] < n else -1
        constants[draft.slots - 1] = 1.0
        for k in range(count - 1, -1, -1):
            node = found[k]
            is_other_root = node >= n and node != root and owners[node] == node
            if not (_chain_in(draft, root, node) if is_other_root else _pass_down(draft, node)):
                return -1, 0, 0
    firsts[owners.size] = draft.slots
    return draft.slots, draft.swept, draft.chained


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
