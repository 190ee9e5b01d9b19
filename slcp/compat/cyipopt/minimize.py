"""cyipopt's `minimize_ipopt`: SciPy's arguments, with Ipopt's options and its `info`."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from slcp.compat.cyipopt.callbacks import CyIpoptEvaluationError
from slcp.compat.cyipopt.session import SUCCEEDED, Session, checked_option, invalid
from slcp.model.bounds import CrossedBounds, read_point
from slcp.model.callbacks import CallbackEvaluator
from slcp.model.statement import Function, Statement, listed
from slcp.options.ipopt import ITERATION_LEVEL
from slcp.problem import Problem
from slcp.result import Result
from slcp.solve import METHODS, _watcher


def minimize_ipopt(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    method: str | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Minimize `fun(x, *args, **kwargs)`, with the arguments of `scipy.optimize.minimize`.

    `options` are Ipopt's, and `method` may name one of slcp's. `status` is Ipopt's code, and `info`
    is as from `Problem.solve`. A constraint's dict may have `kwargs` of its own.
    """
    session = Session(_options(options, tol, method))
    fun, jac, hess, hessp = (_bound(part, kwargs) for part in (fun, jac, hess, hessp))
    rows = [_with_keywords(constraint) for constraint in listed(constraints)]
    x0, bounds = read_point(x0, "x0"), _without_nan(bounds)
    try:
        problem = Problem(
            fun, x0, args, jac=jac, hess=hess, hessp=hessp, bounds=bounds, constraints=rows
        )
        outline = _outline(problem, session)
    except CrossedBounds as cause:
        return _result(invalid(x0, 0, cause), 0, 0, 0)
    result, code = session.solve(problem, None if callback is None else _watcher(callback))
    info = session.info(result, code, outline.xl, outline.xu)
    info["g"], info["mult_g"] = _one_sided(result, outline, session.sense)
    nfev, njev = (outline.counts + np.array([result["nfev"], result["njev"]])).tolist()
    return _result(info, nfev, njev, result["nit"])


def _outline(problem: Problem, session: Session) -> CallbackEvaluator:
    """The bounds and the blocks of rows, once the problem follows Ipopt's customs."""
    statement = problem._statement
    assert statement is not None
    _adopt_customs(statement, session)
    session.settle()
    outline = problem._started(None, session.settings)
    outline.close()
    assert isinstance(outline, CallbackEvaluator)
    return outline


def _result(info: dict[str, Any], nfev: int, njev: int, nit: int) -> OptimizeResult:
    return OptimizeResult(
        x=info["x"], success=info["status"] == SUCCEEDED, status=info["status"],
        message=info["status_msg"], fun=info["obj_val"], info=info, nfev=nfev, njev=njev, nit=nit,
    )  # fmt: skip


def _without_nan(bounds: Any) -> Any:
    """There, NaN is no bound."""
    try:
        ends = np.c_[bounds.lb, bounds.ub] if hasattr(bounds, "lb") else bounds
        pairs = np.array(ends, float).reshape(-1, 2)
    except (TypeError, ValueError):  # `Problem` names the fault
        return bounds
    return np.where(np.isnan(pairs), [-np.inf, np.inf], pairs) if np.isnan(pairs).any() else bounds


def _options(given: Mapping[str, Any] | None, tol: Any, method: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise ValueError(f"options must be a dict, not a {type(given).__name__}")
    if method is not None and str(method).lower() not in METHODS:
        raise ValueError(
            f"method must be None or one of {', '.join(map(repr, METHODS))}; for {method!r}, call "
            "SciPy's minimize itself"
        )
    first = {name: value for name, value in {"tol": tol, "method": method}.items() if value}
    options: dict[str, Any] = {"print_level": 0}
    for name, value in {**first, **(given or {})}.items():
        if name in ("disp", b"disp"):  # a print level, or a flag
            name, value = "print_level", ITERATION_LEVEL if value is True else int(value)
        options.update([checked_option(name, value)])
    return options


def _bound(part: Any, keywords: Any) -> Any:
    if not isinstance(keywords, Mapping | None):
        raise ValueError(f"kwargs must be a dict, not a {type(keywords).__name__}")
    return functools.partial(part, **keywords) if keywords and callable(part) else part


def _with_keywords(constraint: Any) -> Any:
    if not isinstance(constraint, Mapping):
        return constraint
    return {name: _bound(part, constraint.get("kwargs")) for name, part in constraint.items()}


class _SteppingBack:
    """A function that gives NaN, in the shape of its last answer, for an evaluation error."""

    def __init__(self, fun: Callable[..., Any]) -> None:
        self._fun, self._last = fun, None

    def __call__(self, *arguments: Any) -> Any:
        try:
            self._last = self._fun(*arguments)
        except CyIpoptEvaluationError:
            if self._last is None:
                raise
            return _undefined(self._last)
        return self._last


def _undefined(like: Any) -> Any:
    if isinstance(like, tuple):
        return tuple(map(_undefined, like))
    return like * np.nan if hasattr(like, "tocoo") else np.full(np.shape(like), np.nan)


def _adopt_customs(statement: Statement, session: Session) -> None:
    statement.xl, statement.xu = session.ends(statement.xl, statement.xu)
    for part in statement.objective, *statement.blocks:
        if isinstance(part, Function):
            part.fun = _SteppingBack(part.fun)
            part.jac = _SteppingBack(part.jac) if callable(part.jac) else part.jac


def _one_sided(result: Result, model: CallbackEvaluator, sense: float) -> tuple[Any, Any]:
    """The values and multipliers of the rows as cyipopt rewrites them: c − lb = 0 for equalities,
    and c − lb >= 0 and then ub − c >= 0 for the others. A constraint that has both kinds leaves its
    inequalities to the end."""
    placed = [np.zeros((2, 0))]
    deferred: list[Any] = []
    for block in model.blocks:
        c, y = result["constr"][block.span], result["multipliers"][block.span]
        equal = block.lower == block.upper
        below = np.array([c - block.lower, -y * (equal | (sense * y > 0))])
        above = np.array([block.upper - c, y * (sense * y < 0)])
        placed.append(below[:, equal])
        (deferred if equal.any() else placed).extend(
            side[:, ~equal & np.isfinite(end)]
            for side, end in ((below, block.lower), (above, block.upper))
        )
    values, multipliers = np.hstack(placed + deferred)
    return values, multipliers
