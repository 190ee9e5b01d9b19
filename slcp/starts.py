"""Where a solve begins: at x0, or where an earlier one ended."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.evaluator import Evaluator
from lcp.verdict.chances import settle
from lcp.verdict.rounds import Outcome, Rounds
from slcp.core.run import Ending, Run
from slcp.model.arrays import numbers, real
from slcp.model.sizes import inward_reach
from slcp.options import Options
from slcp.problem import Problem
from slcp.result import Result, Status

NUDGES = (1e-2, -1e-2, 1e-1)  # of each variable's size, toward its farther bound


def begin(
    problem: Problem, x0: Any, earlier: Any, options: Options, method: str
) -> tuple[Evaluator, Result | None]:
    """A fresh evaluator, and the warm start as `Run` describes it."""
    state: dict[str, Any] = {}
    if earlier is None:
        model = problem._started(x0, options)
        earlier = {
            "multipliers": problem._multipliers, "bound_multipliers": problem._bound_multipliers,
        }  # fmt: skip
        if x0 is not None or all(given is None for given in earlier.values()):
            return model, None
        earlier = Result(earlier)
    else:
        if not isinstance(earlier, Mapping) or "x" not in earlier:
            raise TypeError(
                f"warm_start must be the result of an earlier solve, not a "
                f"{type(earlier).__name__}; pass a plain point as x0"
            )
        state = earlier.get("state") or {}
        # A limit returns the best point, but the work goes on from the last.
        resume = state.get("resume")
        if resume and np.array_equal(resume["best"], earlier["x"]):
            earlier = resume
        model = problem._started(earlier["x"], options, "warm_start.x")
    ours = bool(state) or isinstance(earlier, Result) or problem._multipliers is not None
    given = earlier if ours else {}  # other solvers order and sign their multipliers otherwise
    return model, Result(
        x=model.x0,
        scales=state.get("scales", {} if state.get("memory") else None),
        multipliers=problem._sense * _multipliers(given, "multipliers", model.m),
        bound_multipliers=problem._sense * _multipliers(given, "bound_multipliers", model.n),
        state=_fresh(state.get("memory")) if state.get("method") == method else None,
    )


def set_out(minimize: Callable[[Run], Ending], run: Run, problem: Problem) -> Outcome:
    """Run the method. If the start is singular, as log x is at a bound of 0, try beside it."""
    model, start, earlier = run.original, run.original.x0, run.warm_start
    _begin_at(start, run, earlier)
    if run.options.maxiter == 0:
        y = np.zeros(model.m) if run.warm_start is None else run.warm_start["multipliers"]
        ending = Ending(Status.ITERATION_LIMIT, run.evaluate(run.model.x0), y)
        return Rounds(run, lambda: ending).settle()
    first = outcome = settle(run, lambda: minimize(run))
    scales = run.scales
    for nudge in NUDGES:
        if outcome.verdict.status != Status.EVALUATION_ERROR or run.nit or run.limit() is not None:
            return outcome
        _begin_at(
            problem._admitted(start + nudge * inward_reach(start, model), model), run, earlier
        )
        outcome = settle(run, lambda: minimize(run))
    if outcome.verdict.status != Status.EVALUATION_ERROR or run.nit:
        return outcome
    run.adopt(scales, start)
    return first


def _begin_at(x: Vector, run: Run, earlier: dict[str, Any] | None) -> None:
    near = x
    if run.method.startswith("ipm"):  # these never ask for a derivative on a bound
        from slcp.interior.start import just_inside

        near = just_inside(run, x, earlier is not None)
    run.begin(x, near, earlier)


def _multipliers(earlier: Mapping[str, Any], name: str, size: int) -> Vector:
    if earlier.get(name) is None:
        return np.zeros(size)
    values = real(numbers(earlier[name], f"warm_start.{name}")).ravel()
    if values.size != size:
        raise ValueError(
            f"warm_start has {values.size} {name}, but this problem needs {size}; "
            "to reuse only the point, pass x0=warm_start.x"
        )
    values[~np.isfinite(values)] = 0.0
    return values


def _fresh(memory: dict[str, Any] | None) -> dict[str, Any] | None:
    """A copy, so that one result can start any number of solves."""
    if memory is None:
        return None
    return {name: v.copy() if isinstance(v, np.ndarray) else v for name, v in memory.items()}
