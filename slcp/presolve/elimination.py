"""Eliminate variables by short linear rows, until each is a constant or a x + b of one that stays.

A linear row with one variable left fixes it, or bounds it. An equality with two gives one of them
in terms of the other, which takes over its bounds. Each elimination may shorten other rows.
"""

from lcp.compiler.jit import Flags, Indices, Vector, ix, kernel, struct

CONSTANT = -1  # as a variable's parent
# A row's fate.
KEPT, DROPPED = -1, -2  # any other value is the variable that it eliminated

PASSES = 20  # over the rows; a longer chain of eliminations is left unfinished
CANCELLED = 1e-10  # a coefficient this small, relative to its terms, is only their rounding


@struct
class Elimination:
    """x[j] = factors[j] x[parents[j]] + offsets[j]. A variable that stays is its own parent."""

    parents: Indices
    factors: Vector
    offsets: Vector
    bounds: Vector  # lower and upper for each variable in turn, as they are tightened
    sources: Indices  # for each of those, the variable or the row (from n on) that it came from
    fates: Indices


@kernel
def _resolve(state: Elimination, j: int) -> int:
    """Express a variable in one that stays, or as a constant. Returns that parent."""
    parents, factors, offsets = state.parents, state.factors, state.offsets
    while parents[j] != CONSTANT and parents[parents[j]] != parents[j]:
        parent = parents[j]
        offsets[j] += factors[j] * offsets[parent]
        factors[j], parents[j] = factors[j] * factors[parent], parents[parent]
    return parents[j]


@kernel
def _tighten(
    state: Elimination, j: int, a: float, low: float, high: float, sources: tuple[int, int]
) -> bool:
    """By low <= a x[j] <= high. False, with nothing changed, if that leaves x[j] no room."""
    bounds, flipped = state.bounds, a < 0.0
    lower, upper = (high / a, low / a) if flipped else (low / a, high / a)
    if not max(lower, bounds[2 * j]) < min(upper, bounds[2 * j + 1]):
        return False
    if lower > bounds[2 * j]:
        bounds[2 * j], state.sources[2 * j] = lower, sources[1] if flipped else sources[0]
    if upper < bounds[2 * j + 1]:
        bounds[2 * j + 1], state.sources[2 * j + 1] = upper, sources[0] if flipped else sources[1]
    return True


@kernel
def _use_row(
    state: Elimination, i: int, columns: Indices, values: Vector, low: float, high: float,
    feas_tol: float,
) -> bool:  # fmt: skip
    """For low <= values · x[columns] <= high. Returns whether the row has gone."""
    u, v, a, b, terms_a, terms_b = CONSTANT, CONSTANT, 0.0, 0.0, 0.0, 0.0
    for k in range(columns.size):
        j, parent = columns[k], _resolve(state, columns[k])
        shift, term = values[k] * state.offsets[j], values[k] * state.factors[j]
        low, high = low - shift, high - shift
        if parent == CONSTANT or term == 0.0:
            continue
        if u in (CONSTANT, parent):
            u, a, terms_a = parent, a + term, terms_a + abs(term)
        elif v in (CONSTANT, parent):
            v, b, terms_b = parent, b + term, terms_b + abs(term)
        else:
            return False
    a, b = a * (abs(a) > CANCELLED * terms_a), b * (abs(b) > CANCELLED * terms_b)
    if abs(b) > abs(a):  # the variable with the larger coefficient goes, so that errors shrink
        u, v, a, b = v, u, b, a
    bounds, row = state.bounds, state.parents.size + i
    if a == 0.0:
        gone = low <= feas_tol and -feas_tol <= high
    elif low < high:
        gone = b == 0.0 and _tighten(state, u, a, low, high, (row, row))
    else:
        offset, sources = low / a, (state.sources[2 * u], state.sources[2 * u + 1])
        low, high = bounds[2 * u] - offset, bounds[2 * u + 1] - offset
        if not (_tighten(state, v, -b / a, low, high, sources) if b else low <= 0.0 <= high):
            return False
        state.parents[u], state.factors[u], state.offsets[u] = v if b else CONSTANT, -b / a, offset
        state.fates[i] = u
        return True
    state.fates[i] = DROPPED if gone else KEPT
    return gone


@kernel
def eliminate(
    starts: Indices, columns: Indices, values: Vector, linear: Flags, lower: Vector, upper: Vector,
    feas_tol: float, parents: Indices, factors: Vector, offsets: Vector, bounds: Vector,
    sources: Indices, fates: Indices,
) -> None:  # fmt: skip
    """`lower` and `upper` bound the linear rows' products with x. The last six are the state."""
    state = Elimination(parents, factors, offsets, bounds, sources, fates)
    for _ in range(PASSES):
        changed = False
        for i in range(fates.size):
            if linear[i] and fates[i] == KEPT:
                a, b = ix(starts[i]), ix(starts[i + 1])
                changed |= _use_row(
                    state, i, columns[a:b], values[a:b], lower[i], upper[i], feas_tol
                )
        if not changed:
            break
    for j in range(parents.size):
        _resolve(state, j)
