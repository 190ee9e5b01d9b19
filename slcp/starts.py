"""Where a solve begins: at x0, or where an earlier one ended."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lcp.jit import Vector
from slcp.model.arrays import numbers, real
from slcp.model.evaluator import Evaluator
from slcp.options import Options
from slcp.problem import Problem
from slcp.result import Result


def begin(
    problem: Problem, x0: Any, earlier: Any, options: Options, method: str
) -> tuple[Evaluator, Result | None]:
    """A fresh evaluator, and the warm start as `Run` describes it."""
    state: dict[str, Any] = {}
    if earlier is None:
        model = problem._started(x0, options)
        if problem._multipliers is None or x0 is not None:
            return model, None
        earlier = {"multipliers": problem._multipliers}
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
        multipliers=problem._sense * _multipliers(given, "multipliers", model.m),
        bound_multipliers=problem._sense * _multipliers(given, "bound_multipliers", model.n),
        state=_fresh(state.get("memory")) if state.get("method") == method else None,
    )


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
