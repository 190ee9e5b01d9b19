"""The entry point."""

import importlib
from collections.abc import Callable, Mapping
from typing import Any

from slcp.options import from_keywords
from slcp.problem import Problem
from slcp.result import Result
from slcp.run import Run

# Each module has `minimize(run: Run) -> Ending`, and loads only when it is asked for.
METHODS = {
    "slcp": "slcp.robinson.outer",
    "ipm": "slcp.interior.full_space",
}


def solve(
    fun: Callable[..., Any] | Problem,
    x0: Any = None,
    args: Any = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    method: str = "slcp",
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    warm_start: Result | None = None,
    options: Mapping[str, Any] | None = None,
    **more_options: Any,
) -> Result:
    given = {**(options or {}), **more_options}
    if tol is not None:
        given.setdefault("tol", tol)
    settings = from_keywords(given)
    if isinstance(fun, Problem):
        problem = fun
    else:
        problem = Problem(
            fun, x0, args, jac=jac, hess=hess, hessp=hessp, bounds=bounds, constraints=constraints
        )
        x0 = None
    run = Run(problem._started(x0, settings), settings)
    return run.conclude(importlib.import_module(METHODS[method]).minimize(run))
