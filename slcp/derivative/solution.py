"""A solution made fit to differentiate: exact to rounding, with a settled active set.

A solver's tolerance leaves open which constraints are active, and how well the point determines
its Hessian. So Newton steps go on from the result, and correct the active set as they go. They end
when two successive points give the same derivative for a random disturbance. Near a singular
Hessian, or with differences that are too rough, that never happens.

A constraint can be on its bound and yet not be held there, because its multiplier is zero or
because other rows imply it. Such a one is `loose`. A derivative exists if it keeps them all on
their bounds; if not, the solution has a kink.
"""

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.evaluator import Evaluator
from lcp.linalg.dense import irregular_signs
from slcp.derivative.curvature import Curvature, as_array
from slcp.derivative.refusal import AGREEMENT, NOT_ISOLATED, NoDerivative
from slcp.derivative.saddle import dependent_rows, row_lengths
from slcp.derivative.system import FLAT, System, TooSlow
from slcp.model.arrays import Array

ROUNDS = 12  # Newton steps; two suffice unless the active set changes
STEP_ACCURACY = 1e-6  # of conjugate gradients, for those steps and for the random disturbance
ROUNDING = 1e-12  # relative: a gap or a multiplier below this is zero
WIDEST = 1e-8  # of a variable's size: a larger gap is never zero, however slight the curvature
DOUBTS = 10  # a gap or multiplier within this many times its latest correction also counts as zero
FARTHEST = 0.1  # of a variable's size: if Newton steps go further, theirs is another solution
STILL = 1e-7  # a loose constraint that moves by less than this fraction of the change stays put


class Solution:
    """x and y are a solver's. Raises NoDerivative unless they are near an isolated minimum."""

    def __init__(self, model: Evaluator, x: Vector, y: Vector, by_products: bool = False) -> None:
        self.model, self.n = model, model.n
        self.lower = np.concatenate((model.xl, model.cl))
        self.upper = np.concatenate((model.xu, model.cu))
        if model.gradient_cost:
            model.derivatives(x)
            model.sharpen()
        self._arrive(x, y)
        self.curvature = Curvature(model, x, y, by_products)
        self.weights = self.curvature.weights
        self.equal = np.concatenate((self.curvature.fixed, model.cl == model.cu))
        self._hold(self._first_sides())
        try:
            self._settle()
        except TooSlow:
            if not self._hurried():
                raise
            self.curvature.by_products = False
            self._settle()
        scales = np.maximum(self.curvature.sizes, np.sqrt(self.curvature.energy / self.weights))
        if (abs(self.x - x) > FARTHEST * scales).any():
            raise NoDerivative("the result is far from the nearest exact solution; tighten tol")

    def _hurried(self) -> bool:
        return self.curvature.by_products and self.model.has_hessian

    def _arrive(self, x: Vector, y: Vector) -> None:
        self.x, self.y = x, y
        self.values = np.concatenate((x, self.model.values(x)[1]))
        self.gradient, jacobian = self.model.derivatives(x)
        self.jacobian = as_array(jacobian, self.n)
        self._magnitudes = abs(self.jacobian)
        self.multipliers = np.concatenate((self.gradient - y @ self.jacobian, y))
        if not all(np.isfinite(part).all() for part in (self.values, self.multipliers)):
            raise NoDerivative("the functions or their gradients are not finite at the solution")

    def reach(self, moves: Vector) -> Vector:
        """The most that each variable and row changes if the variables move by this much."""
        return np.concatenate((moves, self._magnitudes @ moves))

    def _first_sides(self) -> Array:
        """1 for a constraint whose multiplier would push it past its lower bound, −1 for upper."""
        scale = self.weights**-0.5
        by_curvature = np.concatenate((scale, row_lengths(self.jacobian, scale))) ** 2
        by_size = self.reach(self.curvature.sizes) ** 2 / self.curvature.energy
        push = self.multipliers * np.minimum(by_curvature, by_size)
        below = (push > 0) & (self.values - self.lower < push)
        above = (push < 0) & (self.values - self.upper > push)
        return np.where(self.equal | below, 1, np.where(above, -1, 0))

    def _hold(self, sides: Array) -> None:
        """Adopt an active set. Its `spare` rows keep their multipliers, and are not held."""
        self.sides = sides
        self.spare, self.combination = self._dependence(sides != 0)
        self.held = (sides != 0) & ~self.spare
        if self.y[sides[self.n :] == 0].any():
            self._arrive(self.x, self.y * (sides[self.n :] != 0))

    def _dependence(self, active: Array) -> tuple[Array, Vector]:
        """Rows that the other active constraints imply, and a change of y that has no effect."""
        free, rows = np.flatnonzero(~active[: self.n]), np.flatnonzero(active[self.n :])
        spare, combination = np.zeros(active.size, bool), np.zeros(self.y.size)
        if rows.size:
            found = dependent_rows(self.jacobian[rows][:, free], self.curvature.sizes[free])
            spare[self.n + rows], combination[rows] = found
        return spare, combination

    def _settle(self) -> None:
        response = None
        for _ in range(ROUNDS):
            hessian = self.curvature.at(self.x, self.y)
            self.system = System(hessian, self.jacobian, self.held, self.weights, self._hurried())
            previous, response = response, self._respond(response)
            reached, dx, change = self._step()
            steady = previous is not None and self._is_small(response - previous, response)
            sides = self._revised_sides(reached, dx, change, steady)
            if not np.array_equal(sides, self.sides):
                self._hold(sides)
                response = None
            elif steady:
                if (self.loose & ~self.spare).any():
                    self.combination = self._dependence(self.held | self.loose)[1]
                return
        raise NoDerivative(
            "the derivative does not settle as the solution is refined: the solution is "
            "degenerate, or the model's derivatives are too rough"
        )

    def length(self, dx: Vector) -> float:
        return float(abs(dx * np.sqrt(self.weights)).max())

    def extent(self, dx: Vector) -> Vector:
        """How far each variable goes in a move as large as dx. Either measure alone, by weights or
        by sizes, can let one variable hide the others."""
        sizes = self.curvature.sizes
        return np.minimum(self.length(dx) / np.sqrt(self.weights), abs(dx / sizes).max() * sizes)

    def _is_small(self, error: Vector, dx: Vector) -> bool:
        return bool((abs(error) <= AGREEMENT * self.extent(dx)).all())

    def _respond(self, guess: Vector | None) -> Vector:
        """dx for a random force and random moves of the rows. Raises if H is too flat."""
        system, target = self.system, np.zeros(self.held.size)
        force = np.sqrt(self.weights) * irregular_signs(self.n)
        if system.hessian.matrix is not None:
            dx = system.solve(force, target)[0]
            if self.length(dx) > 1 / FLAT:
                raise NoDerivative(NOT_ISOLATED)
        target[self.n + system.rows] = system.lengths * irregular_signs(system.rows.size, 1)
        return system.solve(force, target, STEP_ACCURACY, guess)[0]

    def _step(self) -> tuple[Vector, Vector, Vector]:
        """A Newton step. Gives the values that it aimed for, dx and the multipliers' change."""
        n, before = self.n, self.multipliers
        bounds = np.where(self.sides > 0, self.lower, self.upper)
        target = np.where(self.held, bounds - self.values, 0.0)
        target[:n][self.system.hessian.unknown] = 0.0
        force = np.where(self.held[:n], 0.0, -before[:n])
        dx, change = self.system.solve(force, target, STEP_ACCURACY)
        aim = np.where(self.held[:n], bounds[:n], self.x + dx)
        reached = np.concatenate((aim, self.values[n:] + self.jacobian @ dx))
        self._arrive(np.clip(aim, self.model.xl, self.model.xu), self.y + change[n:])
        return reached, dx, self.multipliers - before

    def _revised_sides(self, reached: Vector, dx: Vector, change: Vector, steady: bool) -> Array:
        """Hold what is broken, and release multipliers of the wrong sign. Once the point is
        `steady`, release those that are negligible. Sets `loose`."""
        n, root, doubts = self.n, np.sqrt(self.weights), DOUBTS * steady
        blur = np.minimum(ROUNDING * self.length(self.x) / root, WIDEST * self.curvature.sizes)
        moved = np.minimum(self.length(dx) / root, abs(dx) + WIDEST * self.curvature.sizes)
        blur += doubts * moved
        no_gap = self.reach(blur) + ROUNDING * abs(self.values)
        terms = abs(self.gradient) + abs(self.y) @ self._magnitudes
        no_force = self.weights * blur + ROUNDING * terms + np.finfo(float).tiny ** 0.25
        negligible = np.concatenate((no_force, 1 / row_lengths(self.jacobian, 1 / no_force)))
        negligible += doubts * abs(change)
        below, above, sides = reached - self.lower, self.upper - reached, self.sides.copy()
        multiplier = self.sides * self.multipliers
        sides[(multiplier <= negligible if steady else multiplier < -negligible) & ~self.equal] = 0
        sides[self.spare & ~self.equal & (np.minimum(below, above) > no_gap)] = 0
        sides[(self.sides == 0) & (below < -no_gap)] = 1
        sides[(self.sides == 0) & (above < -no_gap)] = -1
        self.loose = self.spare | (~self.held & (np.minimum(below, above) <= no_gap))
        self.at_lower = np.where(self.held, self.sides > 0, below <= above)
        self.at_lower[:n] |= self.curvature.fixed
        return sides

    def name(self, k: int) -> str:
        return f"the bound of variable {k}" if k < self.n else self.model.row_name(k - self.n)

    def parted(self, dx: Vector, target: Vector) -> Array:
        """The loose constraints that a change moves off their bounds."""
        allowed = STILL * (self.reach(self.extent(dx)) + abs(target))
        return self.loose & (abs(np.concatenate((dx, self.jacobian @ dx)) - target) > allowed)

    def kink(self, among: Array | None = None) -> str:
        k = int((self.loose if among is None else among).argmax())
        cause = "depends on other active constraints" if self.spare[k] else "has no multiplier"
        return f"the solution has a kink, since {self.name(k)} is active but {cause}"

    def check_loose(self, dx: Vector, target: Vector) -> None:
        if (parted := self.parted(dx, target)).any():
            raise NoDerivative(self.kink(parted))

    def check_dependent(self, dx: Vector) -> None:
        """Refuse a change that depends on how the multipliers are split among dependent rows, as it
        does where those rows are tangent."""
        if not self.combination.any() or self.model.linear[self.combination != 0].all():
            return
        moved = np.where(self.system.hessian.unknown, 0.0, dx)
        bend = self.curvature.products(self.x, 0.0, self.combination)(moved)
        reach = abs(self.combination) @ self.reach(self.curvature.sizes)[self.n :]
        multiplier = abs(self.y[self.combination != 0]).max() / abs(self.combination).max()
        strength = max(multiplier, self.curvature.energy / (reach or 1.0))  # the most to expect
        shift = self.system.solve(strength * bend, np.zeros(self.held.size), STEP_ACCURACY)[0]
        if not self._is_small(shift, dx):
            name = self.model.row_name(int(abs(self.combination).argmax()))
            raise NoDerivative(f"{name} touches other active constraints without crossing them")
