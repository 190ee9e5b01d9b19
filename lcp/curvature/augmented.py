"""The system of a `Face` in a sparse metric B₀ = H + diag(extra) + Aᵀ diag(stiffness) A:

    [ B₀ + Θ   Aᵀ ] [  d ]   [ r ]
    [ A       −δ  ] [ −y ] = [ t ]

Held variables and absent rows keep their places, with a 1 on the diagonal and zeros off it,
so one analysis serves every working set. A stiff row adds no entries: it is one whose softness δ
has become δ / (1 + δ stiffness).

Eliminating the variables first would square A, as the normal equations do. For ill-conditioned
rows the upper block is therefore scaled by a small `balance` (Björck, 1967), so that stable
pivots must pair each row with a variable.
"""

import numpy as np

from lcp.compiler.jit import Indices, Vector, ix, kernel, struct
from lcp.linalg.dense import TINY, copy
from lcp.linalg.sparse import add_transposed, multiply
from lcp.linalg.symmetric.indefinite import factors
from lcp.linalg.symmetric.indefinite.factors import Indefinite

SOFTENED = 1e-10  # δ for a dependent row, relative to its squared length; refinement undoes it
DELAY_ROOM = 2  # kept small: on degenerate faces, delayed pivots would pile up to no purpose
UNCHANGED = -1  # one more verdict than `factors` has: the matrix is the one last factorized


@struct
class System:
    starts: Indices  # the lower triangle of H, then the rows of A
    columns: Indices
    values: Vector
    scale: Vector  # W, which stands for the D of `Normal`
    extra: Vector
    stiffness: Vector
    factors: Indefinite
    scaled: Vector  # `values` in units that give the diagonal and the rows size one
    units: Vector  # 0 for a held variable or an absent row
    added: Vector
    eased: Vector  # 1 / (1 + δ stiffness)
    push: Vector  # one number of work space
    solution: Vector  # d, then y


@kernel
def new_system(
    starts: Indices, columns: Indices, values: Vector, scale: Vector, extra: Vector,
    stiffness: Vector, analysis: Indefinite,
) -> tuple[System, float, float]:  # fmt: skip
    """Also returns the entries of the factors, and the arithmetic of finding them."""
    analysis.room, analysis.softening = DELAY_ROOM, SOFTENED
    tree, entries, flops, size, m = analysis.tree, 0.0, 0.0, starts.size - 1, stiffness.size
    for s in range(tree.parent.size):
        width = float(tree.first_column[s + 1] - tree.first_column[s])
        below = float(tree.row_starts[s + 1] - tree.row_starts[s]) - width
        entries += width * (below + 0.5 * width)
        flops += width * (below * (below + width) + width * width / 3.0)
    system = System(
        starts, columns, values, scale, extra, stiffness, analysis, np.zeros(values.size),
        np.zeros(size), np.zeros(size), np.zeros(m), np.zeros(1), np.zeros(size),
    )  # fmt: skip
    return system, entries, flops


@kernel
def _assemble(
    system: System, weight: Vector, slack: Vector, soft_all: float, balance: float
) -> bool:
    """Weights and slacks are those of `Normal`. Returns whether anything has changed."""
    starts, columns, values, units = system.starts, system.columns, system.values, system.units
    scale, scaled, added, n, changed = system.scale, system.scaled, system.added, weight.size, False
    extra, stiffness, eased = system.extra, system.stiffness, system.eased
    for i in range(units.size):
        if i < n:
            beyond = max(1.0 / weight[i] - scale[i], 0.0) + extra[i]
            unit = np.sqrt(balance / (scale[i] + beyond))
            diagonal = beyond * unit * unit if unit else 1.0
        else:
            length, free, stiff, soft = 0.0, 0.0, stiffness[i - n], slack[i - n]
            for k in range(ix(starts[i]), ix(starts[i + 1])):
                length += values[k] * values[k] / scale[ix(columns[k])]
                free += (values[k] * units[ix(columns[k])]) ** 2
            eased[i - n] = 1.0 / (1.0 + soft * stiff) if stiff else 1.0
            soft = 1.0 / (1.0 / soft + stiff) + soft_all * free
            if not free > TINY:
                soft += SOFTENED * (length if length > TINY else 1.0)
            unit = 1.0 / np.sqrt(free + soft)
            diagonal = -soft * unit * unit if unit else -1.0
        changed |= diagonal != added[i] or unit != units[i]
        units[i], added[i] = unit, diagonal
        for k in range(ix(starts[i]), ix(starts[i + 1])):
            entry = values[k] * unit * units[ix(columns[k])]
            changed |= entry != scaled[k]
            scaled[k] = entry
    return changed


@kernel
def factor_system(
    system: System, rows: Vector, weight: Vector, slack: Vector, soft_all: float, balance: float,
    threshold: float, force: bool,
) -> tuple[int, int]:  # fmt: skip
    """`rows` are the values of A, and each is softened by `soft_all` of its squared length.

    Returns a verdict, which is CORRECT if B₀ + Θ is definite on the face, and how many rows
    proved dependent. After UNFINISHED, `resume_system` gives both.
    """
    system.factors.threshold, verdict = threshold, UNCHANGED
    copy(rows, system.values[system.values.size - rows.size :])
    if _assemble(system, weight, slack, soft_all, balance) or force:
        verdict = factors.begin(system.factors, system.scaled, system.added)
    return verdict, system.factors.softened


@kernel
def resume_system(system: System) -> tuple[int, int]:
    return factors.resume(system.factors), system.factors.softened


@kernel
def multiply_system(system: System, d: Vector, out: Vector) -> None:
    """out = B₀ d"""
    starts, columns, values, n = system.starts, system.columns, system.values, system.extra.size
    extra, stiffness = system.extra, system.stiffness
    for j in range(n):
        out[j] = extra[j] * d[j]
    factors.symmetric_product(starts[: n + 1], columns, values, d, out)
    for i in range(stiffness.size):
        if stiffness[i]:
            row, push = starts[n + i : n + i + 2], system.push
            multiply(row, columns, values, d, push)
            add_transposed(row, columns, values, stiffness[i], push, out)


@kernel
def solve_system(system: System, base: Vector, r: Vector, t: Vector, refined: bool) -> float:
    """Leave d and y in `solution`, with held variables at `base`. Returns the relative residual.

    Empty arrays stand for a `base` or a t of zeros.
    """
    starts, columns, values, units = system.starts, system.columns, system.values, system.units
    out, eased, stiffness, n, moved = system.solution, system.eased, system.stiffness, r.size, False
    for j in range(base.size):
        moved |= base[j] != 0.0
    for i in range(out.size):
        out[i] = 0.0
    if moved:
        factors.symmetric_product(starts[: n + 1], columns, values, base, out)
        multiply(starts[n:], columns, values, base, out[n:])
    for j in range(n):
        out[j] = (r[j] - out[j]) * units[j] if units[j] else 0.0
    for i in range(eased.size):
        target = t[i] * eased[i] if t.size and units[n + i] and eased[i] else 0.0
        out[n + i] = (target - out[n + i]) * units[n + i]
    residual = (
        factors.solve(system.factors, out) if refined else factors.glance(system.factors, out)
    )
    for j in range(n):
        out[j] = out[j] * units[j] if units[j] else base[j] if moved else 0.0
    push = system.push
    for i in range(eased.size):
        push[0] = 0.0
        if stiffness[i]:
            multiply(starts[n + i : n + i + 2], columns, values, out, push)
        out[n + i] = stiffness[i] * push[0] - out[n + i] * units[n + i] if eased[i] else 0.0
    return residual
