"""What the callback `intermediate` is told, and what it may ask about the current iterate."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lcp.compiler.jit import Vector
from slcp.compat.cyipopt.callbacks import Callbacks
from slcp.compat.cyipopt.session import Session
from slcp.result import Result

Ends = tuple[Vector, Vector]


class Progress:
    """`current` is set only during a call of `intermediate`."""

    def __init__(self, callbacks: Callbacks, session: Session, bounds: Ends, rows: Ends) -> None:
        self._callbacks, self._session, self._bounds, self._rows = callbacks, session, bounds, rows
        self._intermediate: Callable[..., Any] = callbacks.given["intermediate"]
        self._jacobian = callbacks.jacobian()
        self.current: Result | None = None
        self._count = self._evaluations = 0

    def begin(self, x: Vector, y: Vector) -> bool:
        """Report the start, as iteration 0. True means stop."""
        callbacks = self._callbacks
        f, c = float(callbacks.objective(x.copy())[0]), callbacks.constraints(x.copy())
        self.current = start = Result(
            x=x, fun=f, constr=c, multipliers=y, step=0.0, nfev=0, note=""
        )
        with np.errstate(invalid="ignore"):
            start["violation"] = float(self._missed(c).max(initial=0.0))
        start["optimality"] = float(abs(self._slopes()).max())
        return self.report(start)

    def report(self, iterate: Result) -> bool:
        """There is no barrier parameter or shift to tell of, and a step counts as whole."""
        self.current, length = iterate, float(self._count > 0)
        trials = max(iterate["nfev"] - self._evaluations, 0)
        try:
            answer = self._intermediate(
                int(iterate["note"].startswith("restoration")), self._count, iterate["fun"],
                iterate["violation"], iterate["optimality"], 0.0, iterate["step"], 0.0, length,
                length, trials,
            )  # fmt: skip
        finally:
            self.current = None
        self._count, self._evaluations = self._count + 1, iterate["nfev"]
        return answer is not None and not answer

    def _missed(self, c: Vector) -> Vector:
        return np.maximum(0.0, np.maximum(self._rows[0] - c, c - self._rows[1]))

    def _slopes(self) -> Vector:
        """∇f − Jᵀy"""
        assert self.current is not None
        x, y = self.current["x"], self.current["multipliers"]
        gradient = self._callbacks.gradient(x.copy())
        return gradient - y @ self._jacobian(x.copy()) if y.any() else gradient

    def iterate(self) -> dict[str, Vector]:
        assert self.current is not None
        below, above = self._session.split(self._slopes(), *self._bounds)
        return {
            "x": self.current["x"].copy(), "mult_x_L": below, "mult_x_U": above,
            "g": self.current["constr"].copy(), "mult_g": -self.current["multipliers"],
        }  # fmt: skip

    def violations(self) -> dict[str, Vector]:
        assert self.current is not None
        x, c, y = (self.current[name] for name in ("x", "constr", "multipliers"))
        z, (lower, upper) = self._slopes(), self._bounds
        below, above = self._session.split(z, lower, upper)
        facing = np.where(self._session.sense * y > 0, *self._rows)
        return {
            "x_L_violation": np.zeros(x.size), "x_U_violation": np.zeros(x.size),
            "compl_x_L": below * _gap(x, lower), "compl_x_U": -above * _gap(x, upper),
            "grad_lag_x": z - below + above, "g_violation": self._missed(c),
            "compl_g": y * _gap(c, facing),
        }  # fmt: skip


def _gap(values: Vector, ends: Vector) -> Vector:
    return np.where(np.isfinite(ends), values - ends, 0.0)
