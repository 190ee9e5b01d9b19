"""Projection in a diagonal metric, through sparse symmetric factors.

Solves, for a sparse A, weights w >= 0 and slacks δ >= 0,

    dⱼ = baseⱼ + wⱼ (r + Aᵀy)ⱼ,        (A d)ᵢ + δᵢ yᵢ = tᵢ.

A variable with wⱼ = 0 is held, and a row with δᵢ = ∞ is absent (yᵢ = 0). One symbolic analysis
so serves every working set, and the interior crash too.
"""

import numpy as np

from lcp.compiler.jit import Indices, Vector, ix, kernel, struct
from lcp.compiler.lanes import WIDTH, fma, load, splat, store, times
from lcp.linalg.dense import TINY
from lcp.linalg.normal.pattern import longest_kept, normal_pattern
from lcp.linalg.polling import Poller
from lcp.linalg.sparse import transpose
from lcp.linalg.symmetric.ldl import (
    WORK_PER_FLOP,
    Ldl,
    analyze,
    backward,
    factorize,
    forward,
    forward_panel,
)

# A pivot below this fraction of its row's diagonal entry marks a dependent row.
DEPENDENT = 2e-15
ROUGHLY_DEPENDENT = 1e-12  # replaces DEPENDENT for a matrix that comes from differences
# A dependent row's pivot becomes this fraction of its squared length. Refinement undoes the effect.
SOFTENED = 1e-9
# The least pivot, relative to the row's squared length in deferred columns, as the rows
# before it have filled them. It bounds growth.
DEFERRED_FLOOR = 1e-10
# Where the product has SPREADING times the entries of A, as in networks with limits on their
# branches, all but short columns are deferred and ordered among the rows, if that cuts the work
# by FREE_GAIN. The matrix is quasi-definite, so any order will do, at some cost in accuracy.
SPREADING, WORTH_ORDERING, SHORT_COLUMN, FREE_GAIN = 2.5, 2e5, 6, 5.0
FINER = 1e-4  # scales the regularization in that case, since many rows then pivot on it
WORK_PER_ENTRY = 20.0  # for pacing polls: each entry is visited in many passes


@struct
class Normal:
    starts: Indices  # A by rows
    columns: Indices
    values: Vector
    column_starts: Indices  # and by columns
    rows: Indices
    column_values: Vector
    place: Indices  # where each entry of the first form lies in the second
    deferred: Indices
    node_starts: Indices  # the lower triangle of the matrix that is factorized
    node_columns: Indices
    node_values: Vector
    floors: Vector
    boosts: Vector
    ldl: Ldl
    poller: Poller
    weight: Vector  # w; `factor` moves the deferred columns' entries to deferred_weight
    deferred_weight: Vector
    slack: Vector  # δ
    rhs: Vector
    panel: Vector
    work: float  # arithmetic in one factorization
    rough: bool  # A has only about half its digits
    fineness: float  # the factor on SOFTENED and DEFERRED_FLOOR


@kernel
def _plan(
    starts: Indices, columns: Indices, column_starts: Indices, rows: Indices, longest: int,
    last: bool, poller: Poller,
) -> tuple[Indices, Indices, Indices, Ldl]:  # fmt: skip
    """The columns to defer, the pattern, and its analysis, with those columns `last` or not."""
    deferred, size = np.zeros(column_starts.size - 1, np.int64), 0
    for j in range(deferred.size):
        if column_starts[j + 1] - column_starts[j] > longest:
            deferred[size] = j
            size += 1
    deferred = deferred[:size]
    node_starts, nodes = normal_pattern(starts, columns, column_starts, rows, deferred, longest)
    return deferred, node_starts, nodes, analyze(node_starts, nodes, size if last else 0, poller)


@kernel
def new_normal(n: int, starts: Indices, columns: Indices, rough: bool, poller: Poller) -> Normal:
    m, count = starts.size - 1, starts[starts.size - 1]
    column_starts, rows, source = transpose(starts, columns, n)
    place = np.zeros(count, np.int64)
    for p in range(count):
        place[source[p]] = p
    longest = longest_kept(column_starts, m)
    plan, fineness = _plan(starts, columns, column_starts, rows, longest, True, poller), 1.0
    if plan[2].size > SPREADING * count and plan[3].flops > WORTH_ORDERING and not rough:
        longest = min(longest, SHORT_COLUMN)
        other = _plan(starts, columns, column_starts, rows, longest, False, poller)
        if FREE_GAIN * other[3].flops < plan[3].flops:
            plan, fineness = other, FINER
    deferred, node_starts, node_columns, ldl = plan
    size, nodes = deferred.size, m + deferred.size
    ldl.guards = np.zeros(nodes if size else 0)
    return Normal(
        starts, columns, np.zeros(count), column_starts, rows, np.zeros(count), place, deferred,
        node_starts, node_columns, np.zeros(node_columns.size), np.zeros(nodes), np.zeros(nodes),
        ldl, poller, np.zeros(n), np.zeros(size), np.zeros(m), np.zeros(nodes),
        np.zeros(WIDTH * nodes), WORK_PER_FLOP * ldl.flops + WORK_PER_ENTRY * (n + m + count),
        rough, fineness,
    )  # fmt: skip


@kernel
def set_values(normal: Normal, values: Vector) -> None:
    by_rows, by_columns, place = normal.values, normal.column_values, normal.place
    for k in range(by_rows.size):
        by_rows[k] = by_columns[ix(place[k])] = values[k]


@kernel
def _assemble_rows(normal: Normal, lengths: Vector) -> None:
    starts, columns, values, place = normal.starts, normal.columns, normal.values, normal.place
    column_starts, rows, column_values = normal.column_starts, normal.rows, normal.column_values
    node_starts, node_columns, out = normal.node_starts, normal.node_columns, normal.node_values
    weight, slack, floors, boosts = normal.weight, normal.slack, normal.floors, normal.boosts
    work, dependent = normal.rhs, ROUGHLY_DEPENDENT if normal.rough else DEPENDENT
    work[:] = 0.0
    for i in range(slack.size):
        present = slack[i] < np.inf
        for k in range(ix(starts[i]), ix(starts[i + 1] if present else 0)):
            j = ix(columns[k])
            if weight[j] == 0.0:
                continue
            factor, first, last = values[k] * weight[j], column_starts[j], place[k] + 1
            shift = i + 1 - last
            if last - first > 2 * WIDTH and rows[first] == first + shift:  # no gaps: vectorize
                for p in range(first, last):
                    work[ix(p + shift)] += factor * column_values[ix(p)]
            else:
                for p in range(ix(first), ix(last)):
                    work[ix(rows[p])] += factor * column_values[p]
        for q in range(ix(node_starts[i]), ix(node_starts[i + 1])):
            row = ix(node_columns[q])
            out[q] = work[row] if slack[row] < np.inf else 0.0
            work[row] = 0.0
        diagonal = ix(node_starts[i + 1] - 1)
        out[diagonal] += slack[i] if present else 1.0
        floors[i] = dependent * out[diagonal] + TINY
        boosts[i] = SOFTENED * normal.fineness * lengths[i]


@kernel
def _assemble_deferred(normal: Normal) -> None:
    column_starts, rows, values = normal.column_starts, normal.rows, normal.column_values
    slack, floors, boosts, out = normal.slack, normal.floors, normal.boosts, normal.node_values
    deferred, weights, m = normal.deferred, normal.deferred_weight, normal.slack.size
    q = normal.node_starts[m]
    for node in range(deferred.size):
        weight = weights[node]
        for p in range(ix(column_starts[deferred[node]]), ix(column_starts[deferred[node] + 1])):
            out[ix(q)] = values[p] if weight > 0.0 and slack[ix(rows[p])] < np.inf else 0.0
            q += 1
        out[q] = boosts[m + node] = -1.0 / weight if weight > 0.0 else -1.0
        floors[m + node] = -0.5 * out[q]
        q += 1
    guards, order, least = normal.ldl.guards, normal.ldl.order, DEFERRED_FLOOR * normal.fineness
    for k in range(guards.size):
        guards[k] = least * weights[ix(order[k] - m)] if order[k] >= m else 0.0


@kernel
def factor(normal: Normal, lengths: Vector) -> None:
    """Factorize for the current `weight` and `slack`. lengths[i] > 0 is row i's squared length."""
    weight, deferred, deferred_weight = normal.weight, normal.deferred, normal.deferred_weight
    for node in range(deferred.size):
        deferred_weight[node], weight[deferred[node]] = weight[deferred[node]], 0.0
    _assemble_rows(normal, lengths)
    _assemble_deferred(normal)
    factorize(normal.ldl, normal.node_values, normal.floors, normal.boosts, normal.poller)


@kernel
def begin_projection(normal: Normal, base: Vector, r: Vector, t: Vector, d: Vector) -> None:
    """d = base + w r, and the forward solve for the rest, in the factors' `work`."""
    starts, columns, values, rhs = normal.starts, normal.columns, normal.values, normal.rhs
    weight, slack, m = normal.weight, normal.slack, normal.slack.size
    deferred, deferred_weight = normal.deferred, normal.deferred_weight
    for j in range(weight.size):
        d[j] = base[j] + weight[j] * r[j]
    for i in range(m):
        rest = 0.0
        if slack[i] < np.inf:
            rest = t[i]
            for k in range(ix(starts[i]), ix(starts[i + 1])):
                rest -= values[k] * d[ix(columns[k])]
        rhs[i] = rest
    for node in range(deferred.size):
        rhs[m + node] = -r[deferred[node]] if deferred_weight[node] > 0.0 else 0.0
    forward(normal.ldl, rhs)


@kernel
def end_projection(normal: Normal, d: Vector, y: Vector) -> None:
    starts, columns, values, rhs = normal.starts, normal.columns, normal.values, normal.rhs
    weight, deferred, m = normal.weight, normal.deferred, normal.slack.size
    backward(normal.ldl, rhs)
    for i in range(m):
        multiplier = y[i] = rhs[i]
        if multiplier != 0.0:
            for k in range(ix(starts[i]), ix(starts[i + 1])):
                j = ix(columns[k])
                d[j] += weight[j] * values[k] * multiplier
    for node in range(deferred.size):
        d[deferred[node]] += rhs[m + node]


@kernel
def project(normal: Normal, base: Vector, r: Vector, t: Vector, d: Vector, y: Vector) -> None:
    """Solve the system above. `base` must be zero wherever the weight is not."""
    begin_projection(normal, base, r, t, d)
    end_projection(normal, d, y)


@kernel
def reduce_panel(normal: Normal, panel: Vector, scale: Vector, out: Vector) -> None:
    """For V = diag(scale) panel, the part Z of V that the rows take away from the projection.

    If P is the map from r to d, then Vᵀ P V = Vᵀ diag(weight) V − Zᵀ diag(1 / pivots) Z.
    """
    starts, columns, values, rhs = normal.starts, normal.columns, normal.values, normal.panel
    weight, slack, m = normal.weight, normal.slack, normal.slack.size
    deferred, deferred_weight = normal.deferred, normal.deferred_weight
    for i in range(m):
        row = splat(0.0)
        if slack[i] < np.inf:
            for k in range(ix(starts[i]), ix(starts[i + 1])):
                j = columns[k]
                entry = splat(values[k] * weight[ix(j)] * scale[ix(j)])
                row = fma(load(panel, WIDTH * j), entry, row)
        store(rhs, WIDTH * i, row)
    for node in range(deferred.size):
        j = deferred[node]
        entry = splat(scale[j] if deferred_weight[node] > 0.0 else 0.0)
        store(rhs, WIDTH * (m + node), times(load(panel, WIDTH * j), entry))
    forward_panel(normal.ldl, rhs, out)
