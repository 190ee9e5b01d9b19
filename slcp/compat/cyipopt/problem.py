"""cyipopt's `Problem`. Scripts subclass it, so its own attributes have private names."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint

from lcp.compiler.jit import Vector
from slcp.compat.cyipopt.callbacks import Callbacks
from slcp.compat.cyipopt.iterate import Ends, Progress
from slcp.compat.cyipopt.session import Session, checked_option, invalid
from slcp.model.arrays import vector
from slcp.model.bounds import CrossedBounds, read_point, read_range
from slcp.options.fields import as_number
from slcp.problem import Problem as Model
from slcp.result import Status

DIFFERENCES = "finite-difference-values"


class Problem:
    """minimize f(x) subject to lb <= x <= ub and cl <= g(x) <= cu, for n variables and m rows.

    `problem_obj`, or else the problem itself, has the methods `objective`, `gradient`,
    `constraints` and `jacobian`. It may have `jacobianstructure`, `hessian`, `hessianstructure`
    and `intermediate`. Bounds of 1e19 and beyond are none.
    """

    def __init__(
        self, n: int, m: int, problem_obj: Any = None, lb: Any = None, ub: Any = None,
        cl: Any = None, cu: Any = None,
    ) -> None:  # fmt: skip
        for name, count, least in ("n", n, 1), ("m", m, 0):
            if not isinstance(count, Integral) or count < least:
                raise TypeError(f"{name} must be a whole number, {least} or more, not {count!r}")
        if m and cl is None and cu is None:
            raise ValueError("cl and cu are both missing; give the rows at least one of them")
        self.__bounds = _given(lb, -np.inf, n, "lb"), _given(ub, np.inf, n, "ub")
        cl, cu = (cl, cu) if m else (None, None)
        self.__rows = _given(cl, -np.inf, m, "cl"), _given(cu, np.inf, m, "cu")
        self.__callbacks = Callbacks(self if problem_obj is None else problem_obj, int(n), int(m))
        self.__options: dict[str, Any] = {}
        self.__scaling: tuple[float, Vector, Vector] | None = None
        self.__progress: Progress | None = None
        self.__solving = False

    def add_option(self, keyword: Any, val: Any) -> None:
        """Set an option, by Ipopt's name or by slcp's. `method` chooses among slcp's methods."""
        name, value = checked_option(keyword, val)
        self.__options[name] = value

    def set_problem_scaling(
        self, obj_scaling: float = 1.0, x_scaling: Any = None, g_scaling: Any = None
    ) -> None:
        """Factors that bring each quantity near 1. A negative `obj_scaling` maximizes. As in Ipopt,
        they count only if the option `nlp_scaling_method` is "user-scaling"."""
        if not 0 < abs(factor := as_number(obj_scaling)) < np.inf:
            raise ValueError(f"obj_scaling must be a number other than zero, not {obj_scaling!r}")
        variables = _given(x_scaling, np.nan, self.__callbacks.n, "x_scaling")
        rows = _given(g_scaling, np.nan, self.__callbacks.m, "g_scaling")
        for name, factors in ("x_scaling", variables), ("g_scaling", rows):
            for k in np.flatnonzero((factors <= 0) | (factors == np.inf))[:1]:
                raise ValueError(f"{name}[{k}] is {factors[k]}; each must be a positive number")
        self.__scaling = factor, variables, rows

    def solve(
        self, x: Any, lagrange: Any = (), zl: Any = (), zu: Any = ()
    ) -> tuple[Vector, dict[str, Any]]:
        """The solution, and a dict in Ipopt's signs and status codes. The multipliers are used if
        the option `warm_start_init_point` is "yes"."""
        callbacks, session = self.__callbacks, Session(self.__options)
        bounds, rows = session.ends(*self.__bounds), session.ends(*self.__rows)
        start = read_point(x, "x", callbacks.n)
        try:
            read_range(*bounds, callbacks.n, "lb and ub", "variable")
            read_range(*rows, callbacks.m, "cl and cu", "row")
        except CrossedBounds as cause:
            return start, invalid(start, callbacks.m, cause)
        start = np.clip(start, *bounds)
        model = _model(callbacks, session, start, bounds, rows)
        y = -_starting(lagrange, callbacks.m, "lagrange")
        z = _starting(zl, callbacks.n, "zl") - _starting(zu, callbacks.n, "zu")
        if y.any() or z.any():
            model._multipliers, model._bound_multipliers = y, z
        session.options.setdefault("warm_start_init_point", "no")
        self.__scale(session.options)
        session.settle()
        watched = callbacks.given["intermediate"] is not None
        self.__progress = progress = Progress(callbacks, session, bounds, rows) if watched else None
        self.__solving = True
        try:
            duals = y * session.settings.details.starting_duals
            if stopped := progress is not None and progress.begin(start, duals):
                session.settings = replace(session.settings, maxiter=0)
            result, code = session.solve(model, None if progress is None else progress.report)
        finally:
            self.__solving = False
        if stopped:
            result.update(status=Status.STOPPED, message="The callback asked to stop at the start.")
            code = session.code(result)
        return result["x"], session.info(result, code, *bounds)

    def __scale(self, options: dict[str, Any]) -> None:
        if self.__scaling and str(options.get("nlp_scaling_method")).lower() == "user-scaling":
            factor, variables, rows = self.__scaling
            options["obj_scaling_factor"] = factor * as_number(options.get("obj_scaling_factor", 1))
            options.setdefault("x_scale", 1 / variables)
            options.setdefault("row_scale", 1 / rows)

    def get_current_iterate(self, scaled: bool = False) -> dict[str, Vector] | None:
        """x, g and the multipliers, for `intermediate`. They are in the model's own units."""
        progress = self.__reporting("get_current_iterate")
        return None if progress is None else progress.iterate()

    def get_current_violations(self, scaled: bool = False) -> dict[str, Vector] | None:
        """The residuals of the KKT conditions, likewise."""
        progress = self.__reporting("get_current_violations")
        return None if progress is None else progress.violations()

    def __reporting(self, name: str) -> Progress | None:
        if not self.__solving:
            raise RuntimeError(f"{name} can only be called during a call to solve")
        return self.__progress if self.__progress and self.__progress.current else None

    def close(self) -> None:
        """There is nothing to release: each solve frees what it held."""


def _given(values: Any, missing: float, size: int, name: str) -> Vector:
    return np.full(size, missing) if values is None else vector(values, size, name)


def _starting(values: Any, size: int, name: str) -> Vector:
    return _given(values if np.size(values) else None, 0.0, size, name)


def _model(callbacks: Callbacks, session: Session, x0: Vector, bounds: Ends, rows: Ends) -> Model:
    hessian, none = callbacks.hessian(), np.zeros(callbacks.m)
    gradient: Any = callbacks.gradient
    jacobian: Any = callbacks.jacobian()
    pattern = None
    if session.word("gradient_approximation", "exact") == DIFFERENCES:
        gradient = None
    if session.word("jacobian_approximation", "exact") == DIFFERENCES:
        jacobian, pattern = "2-point", callbacks.jacobian_pattern()
    limits = NonlinearConstraint(
        callbacks.constraints, *rows, jac=jacobian, finite_diff_jac_sparsity=pattern,
        hess=hessian and (lambda x, weights: hessian(x, weights, 0.0)),
    )  # fmt: skip
    return Model(
        lambda x: callbacks.objective(x)[0], x0, jac=gradient, bounds=Bounds(*bounds),
        hess=hessian and (lambda x: hessian(x, none.copy(), 1.0)),
        constraints=[limits] if callbacks.m else [],
    )  # fmt: skip
