"""How a solution responds to a change of its bounds, and its inverse reduced Hessian."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.evaluator import Evaluator
from slcp.derivative.covariance import Linearized
from slcp.derivative.refusal import AGREEMENT, NoDerivative
from slcp.derivative.solution import Solution
from slcp.fit.evaluator import FitEvaluator
from slcp.model.arrays import Array, numbers, real
from slcp.model.bounds import read_point
from slcp.options.keywords import from_keywords
from slcp.problem import Problem
from slcp.result import Result

DIFFERENCE_TOLERANCE = 1e-9  # differences that are differenced again must be as good as they can


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """First-order changes of the result's fields of the same names, and the inverse Hessian.

    Only a fit has the last two.
    """

    x: Array
    fun: Any
    multipliers: Array
    bound_multipliers: Array
    inverse_hessian: Array
    covariance: Array | None = None
    standard_errors: Vector | None = None


def sensitivity(
    problem: Problem,
    result: Result,
    *,
    bounds: Any = None,
    row_bounds: Any = None,
    variables: Any = (),
    **options: Any,
) -> Sensitivity:
    """How a solution of `problem` changes with its bounds, to first order, without solving again.

    `bounds` and `row_bounds` are changes of the bounds of the variables and of the rows (their
    right-hand sides). Each is a dict {index: change}, an array with a change for each, or a
    `Bounds` that moves the two ends separately. A two-dimensional array holds one case per line.
    The answer's `x`, `fun`, `multipliers` and `bound_multipliers` are the changes that follow.

    `variables` lists indices, or is "all". `inverse_hessian` is then their block of the inverse
    reduced Hessian: their covariance, if the objective is a negative log-likelihood. For the
    `problem` of a `least_squares` result, that Hessian is JᵀJ, and the answer also has the
    `covariance` and the `standard_errors` that the residuals imply.

    Gradients suffice. `options` are those of `solve` that say how to find them. If the solve
    failed, or its solution has no such derivative, a ValueError names the cause.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a slcp.Problem, not a {type(problem).__name__}")
    settings = from_keywords({"tol": DIFFERENCE_TOLERANCE} | options)
    problem = problem._posed(settings)
    result = problem._flat_result(result, "result")
    model = problem._started(None, settings)
    try:
        lower, upper = _read_changes(bounds, row_bounds, model)
        chosen = _indices(range(model.n) if _is_all(variables) else variables, model.n, "variables")
        x, y = _read_result(result, model, problem._sense)
        linear = Linearized(model, x) if isinstance(model, FitEvaluator) and chosen.size else None
        moves = lower.any() or upper.any()  # these follow the true curvature
        solution = Solution(model if moves or linear is None else linear, x, y)
        cases = [
            _respond(solution, *ends) for ends in zip(*np.atleast_2d(lower, upper), strict=True)
        ]
        changes = np.reshape(cases, (*lower.shape[:-1], 2 * model.n + model.m + 1))
        dx, df, dz, dy = np.split(changes, [model.n, model.n + 1, 2 * model.n + 1], axis=-1)
        sense = problem._sense
        responses = dx, sense * df[..., 0], sense * dy, sense * dz
        if linear is None:
            return Sensitivity(*responses, _inverse_hessian(solution, chosen))
        solution = Solution(linear, x, y) if moves else solution
        inverse = _inverse_hessian(solution, chosen)
        covariance = linear.variance(solution) * inverse
        return Sensitivity(*responses, inverse, covariance, np.sqrt(abs(covariance.diagonal())))
    except NoDerivative as cause:
        raise ValueError(f"no sensitivity can be given: {cause}") from None
    finally:
        model.close()


def _respond(solution: Solution, lower: Vector, upper: Vector) -> Vector:
    """dx, df, dz and dy, end to end."""
    n, system = solution.n, solution.system
    for k in np.flatnonzero(solution.equal & (lower != upper))[:1]:
        raise ValueError(f"{solution.name(k)} is an equality, so both its ends must change alike")
    target = np.where(solution.at_lower, lower, upper)
    moved = solution.held[:n] & (target[:n] != 0)
    blind = system.hessian.unknown | (solution.curvature.fixed & (solution.model.gradient_cost > 0))
    for j in np.flatnonzero(moved & blind)[:1]:
        raise NoDerivative(
            f"variable {j} has no room for a difference step, or no finite curvature; give "
            "derivatives, or fix it by an equality row in place of its bounds"
        )
    dx, change = system.solve(np.zeros(n), target)
    solution.check_loose(dx, target)
    solution.check_dependent(dx)
    df = np.where(solution.sides != 0, solution.multipliers * target, 0.0).sum()
    shared = solution.combination != 0  # the multipliers of dependent rows are not determined
    touched = (shared @ abs(solution.jacobian) > 0) & (solution.held | solution.loose)[:n]
    if (system.hessian.doubtful & moved).any():
        touched |= system.hessian.doubtful & solution.held[:n]
    change[np.concatenate((touched, shared))] = np.nan
    return np.concatenate((dx, [df], change))


def _inverse_hessian(solution: Solution, chosen: Array) -> Array:
    """Column j of Z (ZᵀH Z)⁻¹ Zᵀ is the move that a unit force on variable j causes."""
    block, still = np.zeros((chosen.size, chosen.size)), np.zeros(solution.held.size)
    for k, j in enumerate(chosen):
        dx = solution.system.solve(np.eye(1, solution.n, j)[0], still)[0]
        solution.check_loose(dx, still)
        solution.check_dependent(dx)
        block[k] = dx[chosen]
    return (block + block.T) / 2


def _read_result(result: Any, model: Evaluator, sense: float) -> tuple[Vector, Vector]:
    if not isinstance(result, Result) or "success" not in result:
        raise TypeError(f"result must come from slcp.solve, not be a {type(result).__name__}")
    if not result["success"]:
        raise NoDerivative(f"the solve ended as {result['status'].name}, not at a solution")
    x, y = read_point(result["x"], "result.x", model.n), result["multipliers"]
    if model.gradient_cost and model.keeps_rows:
        raise NoDerivative("differences cannot see across keep_feasible rows; give jac")
    fits = y.size == model.m and ((model.xl <= x) & (x <= model.xu)).all()
    value = result.get("cost", result["fun"])
    if not (fits and np.isclose(sense * model.values(x)[0], value, AGREEMENT, 0.0)):
        raise ValueError(
            "result does not belong to this problem: its size, its bounds or its objective's value "
            "differ; solve again if the model's data have changed"
        )
    return x, sense * y


def _is_all(variables: Any) -> bool:
    return isinstance(variables, str) and variables == "all"


def _indices(given: Any, size: int, what: str) -> Array:
    indices = np.atleast_1d(np.arange(size)[given] if isinstance(given, slice) else given)
    if indices.ndim != 1 or (indices.size and indices.dtype.kind not in "iu"):
        raise TypeError(f"{what} must be indices, which are whole numbers, not {given!r}")
    for index in indices[(indices < -size) | (indices >= size)][:1]:
        raise ValueError(f"{what} has the index {index}, but the problem has only {size} of them")
    return indices.astype(np.int64)


def _read_changes(bounds: Any, row_bounds: Any, model: Evaluator) -> list[Array]:
    """The changes of all lower bounds and of all upper ones, with one case per line or just one."""
    parts = [
        _read_end(getattr(given, end, given), size, what)
        for end in ("lb", "ub")
        for given, size, what in ((bounds, model.n, "bounds"), (row_bounds, model.m, "row_bounds"))
    ]
    if len(counts := {part.shape[:-1] for part in parts} - {()}) > 1:
        raise ValueError("bounds and row_bounds must hold the same number of cases")
    cases = max(counts, default=())
    parts = [np.broadcast_to(part, (*cases, part.shape[-1])) for part in parts]
    return [np.concatenate(parts[k : k + 2], axis=-1) for k in (0, 2)]


def _read_end(given: Any, size: int, what: str) -> Array:
    change = np.zeros(size)
    if isinstance(given, Mapping):
        amounts = real(numbers(list(given.values()), f"each change in {what}"))
        change[_indices(list(given), size, f"the keys of {what}")] = amounts
    elif given is not None:
        array = real(numbers(given, what))
        if array.ndim > 2 or not (array.shape[-1:] == (size,) or array.shape in ((), (1,))):
            raise ValueError(
                f"{what} must hold a change for each of {size}, or a line of them for each case, "
                f"but its shape is {array.shape}"
            )
        change = change + array
    if not np.isfinite(change).all():
        raise ValueError(f"{what} must be finite: it holds changes of the bounds, not new bounds")
    return change
