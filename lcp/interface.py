"""The public functions. In all of them, lower <= [x; A x] <= upper."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from lcp.call import Call, RitzCall
from lcp.compiler import clock
from lcp.core.context import Limits
from lcp.inputs import finite_vector, limit, polyhedron, positive
from lcp.status import Status

CALLS = {"secant": Call, "ritz": RitzCall}


def solve(
    fun: Callable[[Any], tuple[Any, Any]],
    x0: Any,
    A: Any = None,
    lower: Any = None,
    upper: Any = None,
    *,
    method: str = "secant",
    tol: float = 1e-6,
    feas_tol: float = 1e-6,
    maxiter: int | None = 100_000,
    maxfev: int | None = None,
    maxtime: float | None = None,
    warm_start: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Find a local minimum of a smooth function over a polyhedron.

    `fun(x)` returns the value and the gradient, and is called only at feasible points. A is dense,
    sparse or None. `lower` and `upper` bound the variables and then the rows. `warm_start` is an
    earlier result, whose point, working set and curvature are taken over. `method` is "secant", or
    "ritz" for Fletcher's sweeps of steepest descent on an LU basis.
    """
    if not callable(fun):
        raise TypeError(f"fun must be a function, not a {type(fun).__name__}")
    if not isinstance(method, str) or method.lower() not in CALLS:
        raise ValueError(f"method must be one of {', '.join(map(repr, CALLS))}, not {method!r}")
    x, memory = finite_vector(x0, "x0"), None
    if warm_start is not None:
        if not (isinstance(warm_start, Mapping) and "x" in warm_start):
            raise TypeError("warm_start must be the result of an earlier solve")
        x, memory = finite_vector(warm_start["x"], "warm_start.x", x.size), warm_start.get("state")
    limits = Limits(
        positive(tol, "tol"),
        positive(feas_tol, "feas_tol"),
        limit(maxiter, "maxiter"),
        limit(maxfev, "maxfev"),
        clock.now() + limit(maxtime, "maxtime"),
    )
    return CALLS[method.lower()](fun, polyhedron(A, lower, upper, x.size), limits, x).run(memory)


def project(
    point: Any,
    A: Any = None,
    lower: Any = None,
    upper: Any = None,
    *,
    feas_tol: float = 1e-6,
    maxtime: float | None = None,
) -> OptimizeResult:
    """The point of the polyhedron nearest to `point`; `fun` is half the squared distance."""
    center = finite_vector(point, "point")

    def distance(x: Any) -> tuple[float, Any]:
        x -= center
        return 0.5 * (x @ x), x

    return solve(distance, center, A, lower, upper, tol=1e-9, feas_tol=feas_tol, maxtime=maxtime)


def least_violation(
    x0: Any,
    A: Any = None,
    lower: Any = None,
    upper: Any = None,
    *,
    weights: Any = None,
    maxtime: float | None = None,
) -> OptimizeResult:
    """Minimize the weighted sum of the rows' violations, with x inside its bounds.

    `fun` is that sum, and `violated` holds −1 for each row that ends below its bounds, 1 for each
    above them, and 0 for the rest. `success` means that the minimum was found, zero or not.
    """
    from lcp.simplex import driver  # few programs need it, and it takes time to load

    x = finite_vector(x0, "x0")
    region, deadline = polyhedron(A, lower, upper, x.size), clock.now()
    deadline += limit(maxtime, "maxtime")
    if weights is not None:
        weights = finite_vector(weights, "weights", region.starts.size - 1)
        if (weights <= 0).any():
            raise ValueError(f"weights[{np.argmax(weights <= 0)}] must be positive")
    least = driver.least_violation(*region, x, weights, proceed=lambda: clock.now() < deadline)
    status, message = {
        driver.Outcome.OPTIMAL: (Status.OPTIMAL, "Found the least sum of violations."),
        driver.Outcome.STOPPED: (Status.TIME_LIMIT, "Reached maxtime."),
    }.get(least.outcome, (Status.STALLED, "Rounding stopped the search. Scale A more evenly."))
    return OptimizeResult(
        x=least.x, fun=least.objective, violated=least.violated, constr=least.rows, status=status,
        success=status == Status.OPTIMAL, message=message, nit=least.iterations,
        multipliers=least.multipliers[x.size :], bound_multipliers=least.multipliers[: x.size],
    )  # fmt: skip
