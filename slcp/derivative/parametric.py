"""The solution x(p) of a model with parameters, and products with dx/dp and its transpose.

With G(x, y, p) = ∇f − Jᵀy, a change dp acts on the linearized KKT conditions as the force
−∂G/∂p dp, and moves the held rows' targets by −∂c/∂p dp. A library supplies those two products.
Here p is one flat vector.
"""

import threading
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy.optimize import OptimizeWarning

from lcp.compiler.jit import Vector
from lcp.linalg.dense import irregular_signs
from slcp.derivative.refusal import NoDerivative
from slcp.derivative.solution import STILL, Solution
from slcp.model.arrays import Array
from slcp.model.statement import Call, Function, Statement
from slcp.problem import Problem
from slcp.solve import solve


class Mixed(Protocol):
    """Products with the derivatives by p of (weight ∇f − Jᵀy, c), over the nonlinear rows."""

    def push(self, x: Vector, weight: float, y: Vector, dp: Vector) -> tuple[Vector, Vector]: ...

    def pull(self, x: Vector, weight: float, y: Vector, u: Vector, v: Vector) -> Vector: ...


@dataclass(frozen=True, eq=False)
class Parametric:
    """A statement whose functions all take (x, p), and the options to solve it with."""

    statement: Statement
    options: Mapping[str, Any]

    @property
    def functions(self) -> list[Call]:
        """The objective, then each block of nonlinear rows."""
        parts = self.statement.objective, *self.statement.blocks
        return [part.fun for part in parts if isinstance(part, Function)]

    def wrapped(self, wrap: Callable[[Call], Call]) -> "Parametric":
        return replace(self, statement=self._changed(lambda f: replace(f, fun=wrap(f.fun))))

    def problem(self, p: Any) -> Problem:
        problem = Problem.__new__(Problem)
        problem._statement = self._changed(lambda function: replace(function, args=(p,)))
        return problem

    def _changed(self, change: Callable[[Function], Function]) -> Statement:
        given = self.statement
        blocks = [change(b) if isinstance(b, Function) else b for b in given.blocks]
        return replace(given, objective=change(given.objective), blocks=blocks)


def _warn(what: str, cause: Any) -> None:
    warnings.warn(f"slcp.differentiable gives NaN for {what}: {cause}", OptimizeWarning, 2)


class Solved:
    """One solve. `p` is as the functions take it, and has `size` numbers that can vary."""

    def __init__(self, parametric: Parametric, p: Any, size: int, mixed: Mixed) -> None:
        self._size, self._mixed, self._lock = size, mixed, threading.Lock()
        problem = parametric.problem(p)
        result = solve(problem, **parametric.options)
        self.x: Vector = result["x"]
        self._cause: str | None = None
        if not result["success"]:
            self.x = np.full(problem.n, np.nan)
            self._cause = f"the solve ended as {result['status'].name}. {result['message']}"
            _warn("the solution", self._cause)
            return
        try:
            self._solution = Solution(problem._evaluator(), self.x, result["multipliers"], True)
        except NoDerivative as cause:
            self._cause = str(cause)
        else:
            self.x, self._curved = self._solution.x, self._solution.model.linear == 0

    def apply(self, vector: Vector, transposed: bool) -> Vector:
        """dx/dp times a change of p, or its transpose times the gradient of a function of x."""
        size = self._size if transposed else self.x.size
        try:
            if self._cause is not None:
                raise NoDerivative(self._cause)
            with self._lock:  # an evaluator serves one thread at a time
                answer = self._backward(vector) if transposed else self._forward(vector)
        except NoDerivative as cause:
            _warn("a derivative", cause)
            return np.full(size, np.nan)
        return answer

    def _forward(self, dp: Vector) -> Vector:
        solution, n = self._solution, self.x.size
        bend, shift = self._mixed.push(self.x, 1.0, solution.y[self._curved], dp)
        target = np.zeros(solution.held.size)
        target[n:][self._curved] = -shift
        dx = solution.system.solve(-bend, target)[0]
        if (dp[self._kinks] != 0).any():
            solution.check_loose(dx, target)
            if solution.combination.any():
                raise NoDerivative(solution.kink())
        return dx

    def _backward(self, slope: Vector) -> Vector:
        solution = self._solution
        u, change = solution.system.solve(slope, np.zeros(solution.held.size))
        gradient = self._pull(1.0, solution.y, u, change[self.x.size :])
        # A kink does not affect a function of x whose gradient moves no loose constraint.
        if self._kinks.any() and (
            solution.combination.any() or solution.parted(u, 0 * change).any()
        ):
            _warn("some derivatives", solution.kink())
            gradient[self._kinks] = np.nan
        return gradient

    def _pull(self, weight: float, y: Vector, u: Vector, v: Vector) -> Vector:
        return np.array(self._mixed.pull(self.x, weight, y[self._curved], -u, v[self._curved]))

    @cached_property
    def _kinks(self) -> Array:
        """The parameters that move a loose constraint off its bound.

        They show in the gradient of a random sum of those constraints' gaps. The measure for each
        entry is that parameter's effect on a random sum of all the conditions.
        """
        solution, n = self._solution, self.x.size
        if not solution.loose.any():
            return np.zeros(self._size, bool)
        none, unit = np.zeros(solution.held.size), solution.weights**-0.5
        reach = solution.reach(unit)
        fractions = irregular_signs(none.size) / np.where(reach > 0, reach, 1.0)
        gaps, anywhere = (
            fractions * solution.loose,
            unit * irregular_signs(n, 1) * ~solution.held[:n],
        )
        u, change = solution.system.solve(gaps[:n] + gaps[n:] @ solution.jacobian, none)
        found = self._pull(1.0, solution.y, u, change[n:] + gaps[n:])
        usual = self._pull(1.0, solution.y, anywhere, fractions[n:])
        kinks = abs(found) > STILL * max(1.0, solution.length(u)) * abs(usual)
        if solution.combination.any():  # and those that would make dependent rows independent
            u = solution.system.solve(anywhere * solution.weights, none)[0]
            solution.check_dependent(u)
            weights = solution.combination * irregular_signs(solution.y.size, 2)
            found = self._pull(0.0, solution.combination, u, none[n:])
            usual = self._pull(0.0, weights, anywhere, none[n:])
            kinks |= abs(found) > STILL * max(1.0, solution.length(u)) * abs(usual)
        return kinks
