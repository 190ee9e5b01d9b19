"""The entry point."""

import copy
import dataclasses
import functools
import importlib
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lcp.attempts.driver import Driver
from lcp.compiler.collector import no_collection
from lcp.compiler.forks import share_with_forks
from lcp.compiler.interrupts import interrupts_held
from lcp.core.context import Rules
from slcp.attempts.first import begin
from slcp.attempts.table import chosen, opening
from slcp.core.conclusion import conclude
from slcp.core.run import Ending, Reason, Run
from slcp.model.failures import naming_the_option
from slcp.options import Options
from slcp.options.files import FILE_OPTION, with_file
from slcp.options.keywords import from_keywords
from slcp.problem import Problem
from slcp.result import Result, Status

# Each module has `minimize(run: Run) -> Ending`, and loads only when it is asked for.
METHODS = {
    "slcp": "slcp.robinson.outer",
    "auto": "slcp.robinson.outer",  # unless the table of openings picks another
    "slcp-ritz": "slcp.robinson.fletcher.method",
    "ipm": "slcp.interior.methods.full_space",
    "ipm-reduced": "slcp.interior.methods.reduced_space",
    "ipm-tr": "slcp.interior.methods.trust_region",
    "ipm-cg": "slcp.interior.methods.composite",
    "ipm-direct": "slcp.interior.methods.direct",
}
# The methods that only a policy can ask for.
HELPERS = {
    "newton": "slcp.equations.newton",
    "presolved": "slcp.attempts.presolved",
    "bundle": "slcp.kinks.bundle",
}
share_with_forks(*HELPERS.values())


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
    """Find a local minimum of `fun(x, *args)` subject to bounds and constraints.

    The arguments are those of `scipy.optimize.minimize`, and this function also serves as its
    `method`. `fun` may instead be a `slcp.Problem`, and then `x0` is optional. `x0` may be a
    matrix or a dict of arrays, and then x has that form everywhere.

    `jac` may also be "jax" or "torch". `warm_start` is an earlier result, whose point takes the
    place of `x0`. Options go in `options` or as keywords: `tol`, `feas_tol`, `maxiter`, `maxfev`,
    `maxtime`, `disp` and others, which docs/options.md lists. SciPy's and Ipopt's names work too.

    Bad input raises ValueError or TypeError. Any numerical outcome is a `status` of the result,
    and `success` is true only if the returned point passed a fresh check.
    """
    if options is not None:
        if not isinstance(options, Mapping):
            raise TypeError(f"options must be a dict, not a {type(options).__name__}")
        more_options = {**options, **more_options}
    if tol is not None:
        more_options.setdefault("tol", tol)
    notes: tuple[str, ...] = ()
    if FILE_OPTION in more_options:
        more_options, notes = with_file(more_options, ["method"])
    # Through SciPy, these two can arrive in no other way.
    method = check_method(more_options.pop("method", method))
    warm_start = more_options.pop("warm_start", warm_start)
    settings = from_keywords(more_options, notes)
    watch = None if callback is None else _watcher(callback)
    if isinstance(fun, Problem):
        problem = fun
        _refuse_parts(args, jac=jac, hess=hess, hessp=hessp, bounds=bounds, constraints=constraints)
    else:
        start, x0 = warm_start["x"] if x0 is None and isinstance(warm_start, Result) else x0, None
        problem = Problem(
            fun,
            start,
            args,
            jac=jac,
            hess=hess,
            hessp=hessp,
            bounds=bounds,
            constraints=constraints,
        )
    return solve_problem(problem, settings, method, x0, warm_start, watch)


def check_method(method: Any) -> str:
    if not isinstance(method, str) or method.lower() not in METHODS:
        raise ValueError(f"method must be one of {', '.join(map(repr, METHODS))}, not {method!r}")
    return method.lower()


@naming_the_option
def solve_problem(
    problem: Problem, settings: Options, method: str, x0: Any = None,
    warm_start: Result | None = None, watch: Callable[[Result], bool] | None = None,
    rules: Rules | None = None,
) -> Result:  # fmt: skip
    """`solve`, once its arguments are checked. `rules` is for ablations."""
    problem, automatic = problem._posed(settings), method == "auto"
    method = "slcp" if automatic else method
    if problem._form is not None:
        warm_start, flat_watch = problem._flat_result(warm_start, "warm_start"), watch
        watch = flat_watch and (lambda iterate: flat_watch(problem._shaped_result(iterate)))
        if settings.max_step is not None:
            limits = problem._form.spread(settings.max_step, np.inf, "option max_step")
            settings = dataclasses.replace(settings, max_step=limits)
    model, earlier = begin(problem, x0, warm_start, settings, method)
    run = Run(model, settings, earlier, watch, problem._sense, method)
    run.rules, run.automatic = rules or run.rules, automatic
    fallback, explores = method == "slcp" and settings.fallback, problem._explores and not earlier
    driver = Driver(run, functools.partial(_minimize, run), chosen(fallback, explores))
    try:
        result = driver.solve(opening(run), lambda best: conclude(run, best, driver.fallbacks))
        if result["status"] == Status.EVALUATION_ERROR:
            complaint = model.latest_failure() or problem._complaint(result["x"])
            result["message"] = f"{result['message']} {complaint}".rstrip()
        run.summarize(result)
        return problem._reported(result)
    finally:
        run.close()


def _minimize(run: Run, method: str) -> Ending:
    if run.options.maxiter > 0:
        return load_method(method)(run)
    warm_start = run.attempt.warm_start
    y = np.zeros(run.model.m) if warm_start is None else warm_start.multipliers
    return Ending(Reason.ITERATION_LIMIT, run.evaluate(run.model.x0), y)


@functools.cache
def load_method(name: str) -> Callable[[Run], Ending]:
    with interrupts_held(), no_collection():
        return importlib.import_module((METHODS | HELPERS)[name]).minimize


def _refuse_parts(args: Any, **parts: Any) -> None:
    for name, part in {"args": args, **parts}.items():
        if part is not None and not (isinstance(part, tuple | list) and not part):
            raise TypeError(f"{name} belongs to the Problem: pass it to slcp.Problem, not to solve")


def _watcher(callback: Callable[..., Any]) -> Callable[[Result], bool]:
    """Calls it in whichever of SciPy's three ways its signature asks for."""
    if not callable(callback):
        raise TypeError(f"callback must be a function, not a {type(callback).__name__}")
    try:
        parameters = list(inspect.signature(callback).parameters.values())
    except (TypeError, ValueError):  # some built-in functions have no signature
        parameters = []
    by_name = [p.name for p in parameters] == ["intermediate_result"]
    positional = [p for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD]
    with_state = len(positional) >= 2 and positional[1].default is inspect.Parameter.empty

    def watch(iterate: Result) -> bool:
        try:
            if by_name:
                answer = callback(intermediate_result=iterate)
                return answer is True or answer is np.True_
            if with_state:
                return bool(callback(copy.deepcopy(iterate["x"]), iterate))
            callback(iterate["x"])
        except StopIteration:
            return True
        return False

    return watch
