"""The directions that a point's active constraints leave free, in the metric B of a `Face`.

A constraint is *held* if its multiplier is clearly more than its gap and than zero. One that is
active without that is *weak*: directions may leave it, on one side.
"""

from typing import Any

import numpy as np

from lcp.compiler.jit import Flags, Indices, Vector, ix, kernel
from lcp.core.context import Context
from lcp.core.ending import Point
from lcp.linalg.normal.equations import new_normal, set_values
from lcp.linalg.polling import no_poller
from lcp.linalg.sparse import add_transposed
from lcp.qp.face import Face, factor_face, measure_rows, new_face, solve_face
from lcp.qp.metric import new_metric
from lcp.qp.refinement import refine

FREE, HELD, WEAK_LOWER, WEAK_UPPER = 0, 2, 1, -1  # a weak one's value is its inward direction
WEAK = 1e-5  # relative to the terms that it balances: a smaller multiplier may be only error
TOUCHING = 1e-5  # of a variable's size: the gap within which a constraint is active
NEAR = 1e-3  # the wider gap for a held constraint, since a barrier method stops short of it
LEFT = 4.0  # times tol, relative to f or its fall: the most that closing those gaps may gain
REFINEMENTS = 4


@kernel
def _place(multiplier: float, least: float, below: float, above: float, most: float) -> int:
    gap = below if multiplier > 0.0 else above
    if gap <= NEAR and abs(multiplier) * gap > most:  # it is near only by a size that is too large
        return FREE
    if (abs(multiplier) > max(least, gap) and gap <= NEAR) or below + above <= 0.0:
        return HELD
    return FREE if min(below, above) > TOUCHING else WEAK_LOWER if below < above else WEAK_UPPER


@kernel
def _place_rows(
    c: Vector, cl: Vector, cu: Vector, starts: Indices, columns: Indices, values: Vector,
    y: Vector, z: Vector, places: Flags, sizes: Vector, terms: Vector, most: float,
) -> tuple[int, int, float]:  # fmt: skip
    """Rows that are not held lose their multipliers. Returns the numbers of held and of weak ones,
    and what closing the held ones' gaps would gain."""
    n, held, weak, slack = z.size, 0, 0, 0.0
    for i in range(c.size):
        length = 0.0
        for k in range(ix(starts[i]), ix(starts[i + 1])):
            length = max(length, abs(values[k]) * sizes[ix(columns[k])])
        sizes[n + i] = length = length if length > 0.0 else 1.0
        below, above = c[i] - cl[i], cu[i] - c[i]
        place = _place(y[i] * length, WEAK, below / length, above / length, most)
        place = HELD if cl[i] == cu[i] else place
        places[n + i], held, weak = place, held + (place == HELD), weak + (abs(place) == 1)
        y[i] = y[i] if place == HELD else 0.0
        if y[i] != 0.0:
            slack += max(0.0, y[i] * below if y[i] > 0.0 else -y[i] * above) * (cl[i] < cu[i])
            for k in range(ix(starts[i]), ix(starts[i + 1])):
                z[ix(columns[k])] -= y[i] * values[k]
                terms[ix(columns[k])] += abs(y[i] * values[k])
    return held, weak, slack


@kernel
def _classify(
    x: Vector, xl: Vector, xu: Vector, c: Vector, cl: Vector, cu: Vector, g: Vector,
    starts: Indices, columns: Indices, values: Vector, y: Vector, z: Vector,
    places: Flags, sizes: Vector, terms: Vector, slope: Vector, most: float,
) -> tuple[int, int, int, float, float]:  # fmt: skip
    """Fill the arrays of `Tangent`, and return its numbers."""
    movable, level = 0, 0.0
    for j in range(x.size):
        width = xu[j] - xl[j] if xl[j] < xu[j] else np.inf
        sizes[j], terms[j], z[j] = min(max(1.0, abs(x[j])), width), abs(g[j]), g[j]
    held, weak, slack = _place_rows(
        c, cl, cu, starts, columns, values, y, z, places, sizes, terms, most
    )
    for j in range(x.size):
        size, below, above = sizes[j], x[j] - xl[j], xu[j] - x[j]
        least = WEAK * max(1.0, terms[j] * size)
        place = _place(z[j] * size, least, below / size, above / size, most)
        places[j] = place if abs(z[j]) < np.inf else HELD
        gap = below if z[j] > 0.0 else above
        slope[j] = 0.0 if places[j] == HELD or gap == 0.0 else z[j]
        if places[j] != HELD:
            movable, weak, level = movable + 1, weak + abs(place), level + terms[j] * abs(x[j])
        elif gap > 0.0:
            slack += abs(z[j]) * gap
    return movable, held, weak, level, slack


@kernel
def _plain_face(sizes: Vector, starts: Indices, columns: Indices, rough: bool) -> Face:
    metric = new_metric(sizes.size, 1)
    for j in range(sizes.size):
        metric.diagonal[j] = 1.0 / (sizes[j] * sizes[j])
    return new_face(new_normal(sizes.size, starts, columns, rough, no_poller()), metric)


@kernel
def _hold(face: Face, places: Flags, values: Vector) -> None:
    normal, diagonal = face.normal, face.metric.diagonal
    weight, slack, n = normal.weight, normal.slack, diagonal.size
    set_values(normal, values)
    measure_rows(face)
    for j in range(n):
        weight[j] = 0.0 if places[j] == HELD else 1.0 / diagonal[j]
    for i in range(slack.size):
        slack[i] = 0.0 if places[n + i] == HELD else np.inf
    factor_face(face)


@kernel
def _solve(
    face: Face, places: Flags, values: Vector, fresh: bool, base: Vector, r: Vector, t: Vector,
    d: Vector, work: Vector, exact: Vector,
) -> None:  # fmt: skip
    """The only kernel that solves on the face, so that it is compiled once. Leaves B d in r."""
    if fresh:
        _hold(face, places, values)
    normal, low_rank, y = face.normal, work[: d.size], work[d.size :]
    for j in range(r.size):
        r[j] = 0.0 if places[j] == HELD else r[j]
    solve_face(face, base, r, t, d, y, low_rank)
    if t.size:
        refine(face, t, d, y, low_rank, exact, exact, REFINEMENTS)
        add_transposed(normal.starts, normal.columns, normal.values, 1.0, y, r)
        for j in range(r.size):
            r[j] = 0.0 if places[j] == HELD else r[j]


@kernel
def _energy(face: Face, force: Vector) -> float:
    energy, diagonal = 0.0, face.metric.diagonal
    for j in range(force.size):
        energy += force[j] * force[j] / diagonal[j]
    return energy


@kernel
def _length(d: Vector, sizes: Vector) -> float:
    length = 0.0
    for j in range(d.size):
        length = max(length, abs(d[j]) / sizes[j])
    return length


class Tangent:
    """`offered` is the face from a method's `Ending`, whose metric is used if it fits; or None.

    z = ∇f − Jᵀy over the held rows, `terms` is the size of each entry's terms, and `slope` keeps
    the entries that allow descent. `level` sums the terms of the `movable` variables, and `slack`
    is what f would gain if all held inequalities were met exactly.
    """

    def __init__(self, context: Context, point: Point, y: Vector, offered: Any) -> None:
        model, n, m = context.model, context.model.n, context.model.m
        self.context, self.point, self.z = context, point, np.empty(n)
        g, self.jacobian = context.differentiate(point)
        self.places, sizes = np.empty(n + m, np.int8), np.empty(n + m)
        self.sizes, self.row_sizes = sizes[:n], sizes[n:]
        self.terms, self.slope = np.empty(n), np.empty(n)
        allowed = LEFT * context.tol * max(abs(point.f), min(abs(context.fall(point)), 1.0))
        for most in np.inf, allowed / (n + m):  # that closing one held constraint's gap may gain
            self.y = y.copy()
            self.movable, self.held_rows, self.weak, self.level, self.slack = _classify(
                point.x, model.xl, model.xu, point.c, model.cl, model.cu, g, *self.jacobian, self.y,
                self.z, self.places, sizes, self.terms, self.slope, most,
            )  # fmt: skip
            if not self.slack > allowed:
                break
        self.learned = offered is not None and offered[1] is self.jacobian.starts
        self._face: Any = offered[0] if self.learned else None
        self._basis = context.tangent_basis and context.tangent_basis()  # in place of the face
        self._fresh, self._work, self._zeros = True, np.empty(n + m), np.zeros(max(n, m))

    @property
    def face(self) -> Any:
        if self._face is None:
            rough = self.context.model.gradient_cost > 0
            starts = self.jacobian.starts[: 1 if self._basis else None]
            self._face = _plain_face(self.sizes, starts, self.jacobian.columns, rough)
        return self._face

    def solve(self, r: Vector, t: Vector | None = None, base: Vector | None = None) -> Vector:
        """The d that is least in ½ dᵀBd − rᵀd, and moves held rows by t and held variables by
        `base`. Overwrites r with B d."""
        if self._basis:
            return self._basis.solve(self, r, t, base, self._work[r.size :])
        d, no_rows = np.empty(r.size), self._zeros[: self.y.size]
        _solve(
            self.face, self.places, self.jacobian.values, self._fresh,
            self._zeros[: r.size] if base is None else base, r, no_rows if t is None else t, d,
            self._work, no_rows,
        )  # fmt: skip
        self._fresh = False
        return d

    def refitted(self) -> Vector:
        """The multipliers of the held rows, by least squares."""
        self.solve(-self.z)
        return self.y + self._work[self.z.size :]

    def replace(self, places: Flags) -> Flags:
        """Hold other constraints from now on. Returns the old places."""
        old, self.places, self._fresh = self.places, places, True
        return old

    def energy(self, force: Vector) -> float:
        """rᵀD⁻¹r for r = `force`: what rᵀd would be with the diagonal alone, and no constraint."""
        return _energy(self.face, force)

    def length(self, d: Vector) -> float:
        """‖d‖∞, relative to the variables' sizes."""
        return _length(d, self.sizes)
