"""Sparse LDLᵀ of a saddle-point matrix [H Aᵀ; A −D], with its inertia and iterative refinement.

The method is multifrontal with threshold pivoting (Duff and Reid, 1983), on an equilibrated copy.
The matrix is a lower triangle in compressed rows, plus a diagonal that carries the caller's
regularization. `analyze` a pattern once, then `factorize` and `solve` any number of times.

Python sees neither the clock nor Ctrl-C while a kernel runs, so `factorize` returns to it
between fronts.
"""

from collections.abc import Callable

import numpy as np

from lcp.compiler.jit import Indices, Indices32, Vector, ix, kernel, struct
from lcp.compiler.lanes import WIDTH
from lcp.linalg.ordering import filled
from lcp.linalg.symmetric.indefinite.front import PANEL, TILE, Factor, Front, eliminate
from lcp.linalg.symmetric.indefinite.stack import Stack, assemble, leave
from lcp.linalg.symmetric.indefinite.tree import Tree, build_tree, with_room
from lcp.linalg.symmetric.symbolic import TILE_COLUMNS

# Verdicts. H is positive definite on the null space of A, or it is not, or A lacks full rank.
CORRECT, NOT_CONVEX, SINGULAR = 0, 1, 2
UNFINISHED = 3  # no verdict yet: `resume` goes on
POLL_WORK = 2e7  # entries of fronts between polls: some hundredths of a second

THRESHOLDS = (1e-8, 1e-2)  # for pivots: the first keeps fill low; `tighten` moves to the second
DEPENDENT = 1e-15  # an equilibrated row of A that shrinks to this was a combination of others
VANISHED = 1e-40  # any other column counts as zero only here: small curvature is still curvature
# A front of h rows that is handed many more than h delayed nodes is singular or nearly so. Beyond
# DELAY_LIMITS[0] times (h + DELAY_ROOM) of them, its children cut their pivot threshold by RELAXED,
# again and again. Beyond DELAY_LIMITS[1] times as many, they fail.
DELAY_ROOM, DELAY_LIMITS, RELAXED = 32, (2, 6), 1e-3
GROWTH = 8  # of the storage for L, towards its expected size: each growth makes a copy
RESIDUAL_GOAL, REFINEMENTS = 1e-11, 8


@struct
class Indefinite:
    starts: Indices
    columns: Indices
    positives: int  # the size of H
    tree: Tree
    front: Front
    stack: Stack
    factor: Factor
    threshold: float
    room: int  # DELAY_ROOM, unless the caller sets another
    softening: float  # if the caller sets it, a dependent row gets this on its diagonal, negated
    softened: int  # how many rows were softened
    next_front: int
    present_threshold: float  # of the factorization under way
    # In the tree's numbering: the scale of each node, and the scaled matrix.
    scale: Vector
    diagonal: Vector
    entries: Vector
    floors: Vector
    work: Vector  # four vectors


def analyze(
    starts: Indices, columns: Indices, positives: int, poll: Callable[[], object] = lambda: None
) -> Indefinite:
    """The first `positives` nodes belong to H. Diagonal entries may be absent from the pattern.

    `poll` is called between the phases, and may raise.
    """
    return _allocate(starts, columns, positives, build_tree(starts, columns, poll))


@kernel
def _allocate(starts: Indices, columns: Indices, positives: int, tree: Tree) -> Indefinite:
    n, none, fronts, entries = starts.size - 1, np.zeros(0), tree.parent.size + 1, 0
    for s in range(tree.parent.size):
        width = tree.first_column[s + 1] - tree.first_column[s]
        entries += width * (tree.row_starts[s + 1] - tree.row_starts[s])
    scratch = np.zeros(TILE + TILE_COLUMNS * (PANEL + WIDTH))
    return Indefinite(
        starts, columns, positives, tree,
        Front(none, filled(n, 0), 0, 0, 0, 0, 0, none, scratch, filled(PANEL + WIDTH, 0)),
        Stack(none, filled(0, 0), 0, 0, filled(fronts, 0), filled(fronts, 0), filled(n, 0)),
        Factor(0, 0, entries, filled(n, 0), np.zeros(n + 1, np.int64), filled(0, 0), none,
               np.zeros(n), np.zeros(n)),
        THRESHOLDS[0], DELAY_ROOM, 0.0, 0, 0, 0.0, np.zeros(n), np.zeros(n),
        np.zeros(tree.sources.size), np.zeros(n), np.zeros(4 * n),
    )  # fmt: skip


@kernel
def _equilibrate(matrix: Indefinite, values: Vector, added: Vector) -> None:
    """Bunch's scaling, in one pass: H is only scaled down, and then each row of A to size one."""
    starts, columns, tree, work = matrix.starts, matrix.columns, matrix.tree, matrix.work
    scale, entries, rows, sources = matrix.scale, matrix.entries, tree.entry_rows, tree.sources
    n = scale.size
    for i in range(n):
        diagonal, largest = added[i], 1.0 if i < matrix.positives else 0.0
        for k in range(ix(starts[i]), ix(starts[i + 1])):
            if columns[k] == i:
                diagonal += values[k]
            else:
                largest = max(largest, abs(values[k]) * work[ix(columns[k])])
        largest = max(largest, abs(diagonal) ** 0.5)
        work[i], work[n + i] = 1.0 / largest if largest > 1e-100 else 1.0, diagonal
    for j in range(n):
        node = tree.order[j]
        scale[j] = work[node]
        matrix.diagonal[j] = work[n + node] * scale[j] * scale[j]
        unregularized = node >= matrix.positives and work[n + node] == 0.0
        matrix.floors[j] = DEPENDENT if unregularized else VANISHED
    for j in range(n):
        for k in range(ix(tree.entry_starts[j]), ix(tree.entry_starts[j + 1])):
            entries[k] = values[ix(sources[k])] * scale[j] * scale[ix(rows[k])]


@kernel
def _grow_factor(factor: Factor, size: int) -> None:
    size = max(size, min(GROWTH * size, factor.expected))
    factor.values, factor.rows = with_room(factor.values, size), with_room(factor.rows, size)


@kernel
def _soften(matrix: Indefinite, node: int) -> bool:
    """Give a pivot to a row of the present front that has none, if that is allowed."""
    front, is_row = matrix.front, matrix.tree.order[node] >= matrix.positives
    if not (matrix.softening and is_row and matrix.diagonal[node] > -matrix.softening):
        return False
    for j in range(front.done, front.ready):
        if front.rows[j] == node:
            front.values[j * front.stride + j] -= matrix.softening
    matrix.diagonal[node] -= matrix.softening
    matrix.softened += 1
    return True


@kernel
def _eliminate(matrix: Indefinite, s: int, threshold: float, room: int) -> int:
    """Eliminate in front s until its parent has room for the rest. Returns a failed node, or −1."""
    front, delayed, parent = matrix.front, matrix.stack.delayed, matrix.tree.parent[s]
    is_root = parent == matrix.tree.parent.size
    while True:
        failed = eliminate(front, matrix.factor, delayed[s], threshold, matrix.floors)
        if failed < 0:
            left = front.ready - front.done
            if left == 0 or (not is_root and delayed[parent] + left <= DELAY_LIMITS[0] * room):
                return -1
            if threshold > VANISHED and not is_root:
                threshold = RELAXED * threshold if threshold > DEPENDENT else VANISHED
                continue
            if not is_root and delayed[parent] + left <= DELAY_LIMITS[1] * room:
                return -1
            failed = front.rows[front.done]
        if not _soften(matrix, failed):
            return failed


@kernel
def _rewind(matrix: Indefinite, threshold: float) -> None:
    stack, factor = matrix.stack, matrix.factor
    factor.count = factor.negatives = stack.used_values = stack.used_rows = 0
    matrix.next_front, matrix.present_threshold = 0, threshold
    for s in range(stack.children.size):
        stack.children[s] = stack.delayed[s] = 0


@kernel
def _factorize_fronts(matrix: Indefinite, work: float) -> int:
    tree, front, stack, factor = matrix.tree, matrix.front, matrix.stack, matrix.factor
    fronts, wanted = tree.parent.size, tree.order.size - matrix.positives
    for s in range(matrix.next_front, fronts):
        if work <= 0.0:
            matrix.next_front = s
            return UNFINISHED
        assemble(front, stack, tree, s, matrix.diagonal, matrix.entries)
        needed = factor.starts[factor.count] + front.ready * front.size
        if needed > factor.values.size:
            _grow_factor(factor, needed)
        parent = tree.parent[s]
        room = tree.row_starts[min(parent + 1, fronts)] - tree.row_starts[parent] + matrix.room
        failed = _eliminate(matrix, s, matrix.present_threshold, room)
        work -= (front.size + WIDTH) ** 2 * (1.0 + front.ready / PANEL)
        if factor.negatives > wanted:
            return NOT_CONVEX
        if failed >= 0:
            return NOT_CONVEX if tree.order[failed] < matrix.positives else SINGULAR
        if parent < fronts:
            leave(front, stack, parent)
    return CORRECT if factor.negatives == wanted else SINGULAR


@kernel
def begin(matrix: Indefinite, values: Vector, added: Vector) -> int:
    """Make ready for `resume`, with `added` on the diagonal."""
    _equilibrate(matrix, values, added)
    matrix.softened = 0
    _rewind(matrix, matrix.threshold)
    return UNFINISHED


@kernel
def resume(matrix: Indefinite) -> int:
    """Go on for about POLL_WORK. Stops as soon as the verdict cannot be CORRECT."""
    verdict = _factorize_fronts(matrix, POLL_WORK)
    doubtful = verdict == SINGULAR and not matrix.softening  # small pivots can feign this
    if doubtful and matrix.present_threshold < THRESHOLDS[1]:
        _rewind(matrix, THRESHOLDS[1])
        return UNFINISHED
    if verdict in (CORRECT, NOT_CONVEX) and matrix.present_threshold > matrix.threshold:
        tighten(matrix)
    return verdict


def factorize(
    matrix: Indefinite, values: Vector, added: Vector, poll: Callable[[], object] = lambda: None
) -> int:
    """Factorize with `added` on the diagonal. If `poll` raises, the factors are incomplete."""
    verdict = begin(matrix, values, added)
    while verdict == UNFINISHED:
        poll()
        verdict = resume(matrix)
    return verdict


@kernel
def tighten(matrix: Indefinite) -> bool:
    """Ask for more stable pivots from now on; False if they are as stable as they get."""
    if matrix.threshold >= THRESHOLDS[1]:
        return False
    matrix.threshold = min(100 * matrix.threshold, THRESHOLDS[1])
    return True


@kernel
def _substitute(factor: Factor, x: Vector) -> None:
    nodes, starts, rows, values = factor.nodes, factor.starts, factor.rows, factor.values
    inverse, coupling = factor.inverse, factor.coupling
    carried = 0.0  # from the first half of a 2 × 2 block to the second
    for k in range(x.size):
        node = ix(nodes[k])
        value = x[node]
        if value != 0.0:
            for place in range(ix(starts[k]), ix(starts[k + 1])):
                x[ix(rows[place])] -= value * values[place]
        x[node], carried = inverse[k] * value + carried, coupling[k] * value
        if coupling[k] != 0.0:
            x[node] += coupling[k] * x[ix(nodes[k + 1])]
    for k in range(x.size - 1, -1, -1):
        value = 0.0
        for place in range(ix(starts[ix(k)]), ix(starts[ix(k + 1)])):
            value += values[place] * x[ix(rows[place])]
        x[ix(nodes[ix(k)])] -= value


@kernel
def symmetric_product(
    starts: Indices, columns: Indices | Indices32, values: Vector, x: Vector, out: Vector
) -> None:
    """out += K x, given one triangle of K."""
    for i in range(starts.size - 1):
        total, own = 0.0, x[i]
        for k in range(ix(starts[i]), ix(starts[i + 1])):
            j = columns[k]
            total += values[k] * x[ix(j)]
            if j != i:
                out[ix(j)] += values[k] * own
        out[i] += total


@kernel
def glance(matrix: Indefinite, rhs: Vector) -> float:
    """`solve` without refinement or a residual. Returns 0, or infinity for incomplete factors."""
    order, scale, x = matrix.tree.order, matrix.scale, matrix.work[: rhs.size]
    if matrix.factor.count < x.size:
        return np.inf
    for j in range(x.size):
        x[j] = scale[j] * rhs[ix(order[j])]
    _substitute(matrix.factor, x)
    for j in range(x.size):
        rhs[ix(order[j])] = scale[j] * x[j]
    return 0.0


@kernel
def solve(matrix: Indefinite, rhs: Vector) -> float:
    """Overwrite rhs with K⁻¹ rhs, refined. Returns the relative residual; infinity for failure."""
    n, tree, scale, diagonal = rhs.size, matrix.tree, matrix.scale, matrix.diagonal
    if matrix.factor.count < n:
        return np.inf
    order, work = tree.order, matrix.work
    b, x, change, best = work[:n], work[n : 2 * n], work[2 * n : 3 * n], work[3 * n :]
    b_size, least = 0.0, np.inf
    for j in range(n):
        b[j] = scale[j] * rhs[ix(order[j])]
        change[j], x[j], best[j], b_size = -b[j], 0.0, 0.0, max(b_size, abs(b[j]))
    for _ in range(REFINEMENTS):
        _substitute(matrix.factor, change)
        for j in range(n):
            x[j] -= change[j]
            change[j] = diagonal[j] * x[j] - b[j]
        symmetric_product(tree.entry_starts, tree.entry_rows, matrix.entries, x, change)
        x_size = residual = total = 0.0
        for j in range(n):
            x_size, residual = max(x_size, abs(x[j])), max(residual, abs(change[j]))
            total += change[j]
        # A huge solution excuses a residual only so far: it may be the sign of a singular matrix.
        ratio = residual / (b_size + min(x_size, 1e8 * b_size) + 1e-300) + 0.0 * total
        if not ratio < least:
            break
        for j in range(n):
            best[j] = x[j]
        slow, least = ratio > 0.5 * least, ratio
        if slow or ratio <= RESIDUAL_GOAL:
            break
    for j in range(n):
        rhs[ix(order[j])] = scale[j] * best[j]
    return least
