"""Where a solve begins: at x0, or where an earlier one ended."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.context import Earlier
from lcp.core.ending import Attempt
from lcp.core.evaluator import Evaluator
from lcp.core.scales import Scales
from slcp.core.checkpoints import copied
from slcp.core.run import Run
from slcp.model.arrays import numbers, real
from slcp.options import Options
from slcp.problem import Problem
from slcp.result import Result


def begin(
    problem: Problem, x0: Any, earlier: Any, options: Options, method: str
) -> tuple[Evaluator, Earlier | None]:
    """A fresh evaluator, and the warm start if there is one."""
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
    y = problem._sense * _multipliers(given, "multipliers", model.m)
    _multipliers(given, "bound_multipliers", model.n)  # checked, but they follow from y
    scales = Scales.from_stored(state.get("scales", {} if state.get("memory") else None), model.n)
    # A copy, so that one result can start any number of solves.
    memory = copied(state.get("memory")) if state.get("method") == method else None
    return model, Earlier(y, memory, scales)


def first_attempt(run: Run, x: Vector, method: str = "") -> Attempt:
    """This method or the user's from x, in scales that are yet to be learned."""
    method = method or run.method
    if not method.startswith("ipm"):
        return Attempt(method, x, None, learns=method != "newton")
    from slcp.interior.start import just_inside

    return Attempt(method, x, None, just_inside(run, x, run.earlier is not None))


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
