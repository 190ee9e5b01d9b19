"""`slcp.least_squares`: SciPy's arguments, read into a problem and the options of `solve`."""

import math
from collections.abc import Callable, Mapping
from typing import Any, cast

import numpy as np
from scipy.optimize import Bounds

from lcp.compiler.jit import Vector
from slcp.fit.evaluator import FitEvaluator
from slcp.fit.functions import Checked
from slcp.fit.losses import Loss
from slcp.fit.problem import FitProblem
from slcp.fit.result import FitResult, as_fit, as_iterate
from slcp.model.arrays import numbers
from slcp.model.bounds import read_range
from slcp.model.statement import Call, Statement, read_statement
from slcp.options import DEFAULTS, Options
from slcp.options.fields import as_number
from slcp.result import Result
from slcp.solve import _watcher, solve

SCIPY_METHODS = "trf", "dogbox", "lm"
LEAST_TOL = 1e-10  # SciPy's users write 1e-15 for "all that rounding allows"
SUMMARY_ONLY = 3  # as a print_level


class _Call(FitProblem):
    """The problem of one call, which keeps its evaluator for the callback and the result."""

    def __init__(self, statement: Statement, loss: Loss, counts_differences: bool) -> None:
        super().__init__(statement, loss)
        self._residuals, self._counts_differences = statement.objective, counts_differences
        self.models: list[FitEvaluator] = []

    def _calling(self, statement: Statement, x0: Vector, options: Options) -> FitEvaluator:
        self.models.append(super()._calling(statement, x0, options))
        return self.models[-1]

    def _reported(self, result: Result) -> FitResult:
        return as_fit(result, self.models[0], self._residuals.sparsity is not None)


def least_squares(
    fun: Callable[..., Any],
    x0: Any,
    jac: Any = "2-point",
    bounds: Any = (-np.inf, np.inf),
    method: str = "trf",
    ftol: float | None = None,
    xtol: float | None = None,
    gtol: float | None = None,
    x_scale: Any = None,
    loss: Any = "linear",
    f_scale: float = 1.0,
    diff_step: Any = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Callable[..., Any] | None = None,
    workers: Any = None,
    *,
    constraints: Any = (),
    options: Mapping[str, Any] | None = None,
    **more_options: Any,
) -> FitResult:
    """Minimize half the sum of squares of `fun(x, *args, **kwargs)`, or a robust `loss` of them.

    The arguments and the result's fields are those of `scipy.optimize.least_squares`. `jac` may
    also be "jax" or "torch". `constraints`, `warm_start` and the options are those of
    `slcp.solve`, and `success` is true only if the returned point passed its check.

    `slcp.sensitivity(result.problem, result, variables="all")` gives standard errors.
    docs/fitting.md has the details.
    """
    if not isinstance(options, Mapping | None):
        raise TypeError(f"options must be a dict, not a {type(options).__name__}")
    if tr_solver not in (None, "exact", "lsmr"):
        raise ValueError(f"tr_solver must be None, 'exact' or 'lsmr', not {tr_solver!r}")
    given = {**(options or {}), **more_options}
    settings = _options(x_scale, max_nfev, verbose, diff_step, workers, "maxfev" in given)
    settings = {"tol": _tolerance(ftol, xtol, gtol), **settings, **given}
    statement = _statement(fun, x0, jac, bounds, constraints, tuple(args), kwargs or {})
    if not callable(jac):
        statement.objective.sparsity = jac_sparsity
    cost = Loss(loss, f_scale)
    call = _Call(statement, cost, max_nfev is None)
    if callback is not None:
        watch = _watcher(callback)
        settings["callback"] = lambda intermediate_result: watch(
            as_iterate(intermediate_result, call.models[0])
        )
    settings.setdefault("method", "slcp" if method in SCIPY_METHODS else method)
    result = solve(call, **settings)
    assert isinstance(result, FitResult)
    object.__setattr__(result, "problem", FitProblem(statement, cost))  # not as a field
    return result


def _statement(
    fun: Any, x0: Any, jac: Any, bounds: Any, constraints: Any, args: tuple[Any, ...],
    kwargs: Mapping[str, Any],
) -> Statement:  # fmt: skip
    if not isinstance(kwargs, Mapping):
        raise TypeError(f"kwargs must be a dict, not a {type(kwargs).__name__}")
    start = numbers(x0, "x0")
    if start.dtype.kind == "c" or start.ndim > 1:
        raise ValueError(
            f"x0 must be real and one-dimensional, not {start.dtype} of shape {start.shape}; "
            "flatten it, and split complex variables into their two parts"
        )
    jac = None if isinstance(jac, str) and jac == "2-point" else jac
    box = _bounds(bounds, start.size)
    statement = read_statement(fun, start, args, jac, None, None, box, constraints)
    statement.objective.fun = cast(Call, Checked(fun, kwargs, "fun", 1))
    if callable(jac):
        statement.objective.jac = Checked(jac, kwargs, "jac", 2)
    return statement


def _bounds(bounds: Any, n: int) -> Any:
    """Here two entries are all the lower bounds and all the upper, whatever n is."""
    if bounds is None or hasattr(bounds, "lb"):
        return bounds
    if not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise ValueError(
            "bounds must be Bounds or (lower, upper), each a number or one for each variable; "
            "least_squares takes no list of pairs"
        )
    return Bounds(*read_range(bounds[0], bounds[1], n, "bounds", "variable"))


def _tolerance(ftol: Any, xtol: Any, gtol: Any) -> float:
    """SciPy's three can only tighten `tol`. The error in f is that of its gradient squared."""
    tol = DEFAULTS.tol
    for name, value in ("ftol", ftol), ("xtol", xtol), ("gtol", gtol):
        if value is not None and not as_number(value) >= 0:
            raise ValueError(f"{name} must be None or a number, zero or more, not {value!r}")
        if value:
            asked = as_number(value)
            tol = min(tol, max(math.sqrt(asked) if name == "ftol" else asked, LEAST_TOL))
    return tol


def _options(
    x_scale: Any, max_nfev: Any, verbose: Any, diff_step: Any, workers: Any, has_maxfev: bool
) -> dict[str, Any]:
    """SciPy's arguments under our names."""
    if verbose not in (0, 1, 2):
        raise ValueError(f"verbose must be 0, 1 or 2, not {verbose!r}")
    if max_nfev is not None and not as_number(max_nfev) >= 1:
        raise ValueError(f"max_nfev must be None or a positive number, not {max_nfev!r}")
    if max_nfev is not None and has_maxfev:
        raise ValueError("give max_nfev, which leaves out differences, or maxfev, but not both")
    if isinstance(x_scale, str) and x_scale == "jac":  # steps are always scaled by the Jacobian
        x_scale = None
    if isinstance(x_scale, str) or np.iscomplexobj(x_scale):
        raise ValueError(f"x_scale must be 'jac' or positive sizes, not {x_scale!r}")
    named = {
        "x_scale": x_scale, "maxfev": max_nfev, "finite_diff_rel_step": diff_step,
        "workers": workers, "disp": verbose == 2 or None,
        "print_level": SUMMARY_ONLY if verbose == 1 else None,
    }  # fmt: skip
    return {name: value for name, value in named.items() if value is not None}
