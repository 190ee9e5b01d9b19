"""Differences for all the functions of a problem that need them."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import scipy

from lcp.compiler.jit import Indices, Vector
from slcp.model.calls import Caller, Objective, Rows
from slcp.model.differences.cone import LARGEST, ConeDifferences
from slcp.model.differences.probe import Output, Probe
from slcp.model.differences.quotients import Differences
from slcp.model.feasible import kept_rows
from slcp.model.sparsity.groups import read_sparsity
from slcp.model.statement import Statement
from slcp.options import Options

FOR_FITS = 1e-2  # of tol, since their gradient Jᵀr is a small sum of large terms
SPREAD = 2.0  # root sums of squares: the errors of many residuals' slopes mostly cancel in Jᵀr


class _Team:
    """Functions that are sampled at the same points, so that a simulator behind them runs once."""

    def __init__(
        self, callers: list[Caller], statement: Statement, x0: Vector, options: Options,
        counts: Indices,
    ) -> None:  # fmt: skip
        self.callers, outputs, m = callers, [], 0
        for caller in callers:
            what = f"the value of {caller.function.prefix}fun"
            outputs.append(Output(caller.fun, caller.args, slice(m, m + caller.size), what))
            m += caller.size
        self.spans = [output.span for output in outputs]
        function, schemes = callers[0].function, [caller.jac for caller in callers]
        scheme = max(schemes)  # "3-point" if any asks for it; "cs" is never mixed with the others
        sparsity = None
        if function.sparsity is not None:
            sparsity = read_sparsity(function.sparsity, m, x0.size, function.prefix + "sparsity")
        rows = kept_rows(statement)
        if rows is not None and x0.size > LARGEST and scheme != "cs":
            message = f"difference steps keep keep_feasible rows only up to {LARGEST} variables"
            warnings.warn(message + "; give jac", scipy.optimize.OptimizeWarning, stacklevel=2)
        inside = rows is not None and x0.size <= LARGEST and scheme != "cs"
        self.differences = differences = (ConeDifferences if inside else Differences)(
            Probe(outputs, counts, options.workers), x0, statement.xl, statement.xu, scheme,
            options.tol * (FOR_FITS if function.fitted else 1.0), sparsity,
        )  # fmt: skip
        differences.fitted = function.fitted
        relative = function.relative_step
        relative = options.finite_diff_rel_step if relative is None else relative
        differences.relative_step = _steps(relative, x0.size, "finite_diff_rel_step")
        differences.absolute_step = _steps(options.eps, x0.size, "eps")
        if isinstance(differences, ConeDifferences) and rows is not None:
            differences.keep(rows)
        for caller, span in zip(callers, self.spans, strict=True):
            differences.precision[span] = caller.precision
            differences.floors[span] = isinstance(caller, Objective)

    def deliver(self, x: Vector, f: float, c: Vector) -> None:
        base = np.empty(self.differences.m)
        for caller, span in zip(self.callers, self.spans, strict=True):
            base[span] = c[caller.span] if isinstance(caller, Rows) else f
        matrix = self.differences.at(x, base)
        for caller, span in zip(self.callers, self.spans, strict=True):
            caller.delivered = caller.read_derivative(matrix[span])

    def uncertainty(self, y: Vector) -> Any:
        """The likely error in each entry of ∇f − Jᵀy."""
        parts = [abs(y[c.span]) if isinstance(c, Rows) else np.ones(1) for c in self.callers]
        weights = np.concatenate(parts)
        used = np.flatnonzero(weights)
        errors, weights = self.differences.errors[used].T, weights[used]
        if not self.differences.fitted:
            return errors @ weights
        return np.fmin(errors @ weights, SPREAD * np.sqrt((errors * errors) @ (weights * weights)))


def _steps(given: Any, n: int, name: str) -> Any:
    if given is None:
        return None
    steps = np.array(given, float)
    if steps.size not in (1, n) or not (steps > 0).all():
        raise ValueError(f"{name} must be one positive number, or one for each of {n} variables")
    return steps.ravel()


class Supply:
    """All the differences of one solve."""

    def __init__(
        self, callers: list[Caller], statement: Statement, x0: Vector, options: Options,
        counts: Indices,
    ) -> None:  # fmt: skip
        self._team = partial(_Team, statement=statement, x0=x0, options=options, counts=counts)
        teams: dict[Any, list[Caller]] = {}
        for caller in callers:
            function = caller.function
            alone = function.sparsity is not None or function.relative_step is not None
            key = caller if alone else (caller.jac == "cs", caller.precision)
            teams.setdefault(key, []).append(caller)
        self._teams = [self._team(members) for members in teams.values()]
        self._scales: tuple[Vector, float] | None = None
        self.cost = sum(team.differences.groups.count for team in self._teams)

    def deliver(self, x: Vector, f: float, c: Vector) -> None:
        """Leave each function's derivative at x in its `delivered`."""
        for team in self._teams:
            team.deliver(x, f, c)
            first, *others = team.callers
            if others and isinstance(first, Objective) and not team.differences.accurate:
                # No one step suits a noisy objective and curved rows, or the reverse.
                team.differences.probe.close()
                self._teams[:1] = parted = self._team([first]), self._team(others)
                for part in parted:
                    part.differences.sharpen()
                if self._scales is not None:
                    self.adopt(*self._scales)
                self.allow_for(team.differences.noise)
                return self.deliver(x, f, c)

    def sharpen(self) -> bool:
        return sum(team.differences.sharpen() for team in self._teams) > 0

    def adopt(self, sizes: Vector, level: float) -> None:
        self._scales = sizes, level
        for team in self._teams:
            team.differences.adopt(sizes, level)

    def allow_for(self, noise: float) -> bool:
        return sum(team.differences.allow_for(noise) for team in self._teams) > 0

    def uncertainty(self, y: Vector) -> Vector | None:
        doubts = [t.uncertainty(y) for t in self._teams if t.differences.errors is not None]
        return np.sum(doubts, axis=0) if doubts else None

    def close(self) -> None:
        for team in self._teams:
            team.differences.probe.close()
