"""Many local solves, and the distinct minima that they find."""

import copy
import functools
import sys
from typing import Any

import numpy as np

from lcp.compiler.jit import Matrix, Vector
from slcp.model.arrays import numbers
from slcp.options import check_workers
from slcp.problem import Problem
from slcp.report.log import LiveLine
from slcp.result import Result
from slcp.solve import solve
from slcp.support.workers import Workers

SAME = 1e-3  # points this close, relative to each variable's scale, are one solution
NEAR = 5e-2  # and so are these, if no ridge lies between: a flat minimum is found only roughly
LEVEL = 1e-5  # relative difference below which two values of the objective are equal
SPREAD = 3.0  # drawn starts lie within this many times max(1, |x0|) of x0, where unbounded
NEIGHBOURS = 8  # a point is compared with this many of the nearest known solutions
BAR = 30  # characters


class Solutions(list[Result]):
    """The distinct local solutions, best first. Each one's `starts` lists the starts that led to
    it. `failures` maps every other start's index to its result, or to its exception."""

    failures: dict[int, Result | BaseException]


def multistart(
    problem: Problem, starts: Any, workers: Any = 1, *, progress: bool = False, **options: Any
) -> Solutions:
    """Solve from each of `starts`: an array of points, or a number of points to draw.

    `workers` is a count of processes (-1 for all cores), an executor, a Dask client or a map
    function. `progress` shows a bar. Other keywords go to `slcp.solve`. The answer does not
    depend on the workers. If every start raises an exception, the first one is raised here.
    """
    if not isinstance(problem, Problem):
        raise TypeError("multistart takes a slcp.Problem(fun, x0, jac=..., bounds=...)")
    try:
        workers = check_workers(1 if workers is None else workers)
    except ValueError as expected:
        raise ValueError(f"workers must be {expected}, not {workers!r}") from None
    points = _points(problem, starts)
    problem = copy.copy(problem)
    problem._explores = False  # each start is to find its own minimum
    pool = Workers(workers, functools.partial(_attempt, problem, options))
    line, outcomes = LiveLine(sys.stderr) if progress else None, {}
    try:
        _show(line, 0, len(points))
        if isinstance(workers, int) and workers != 1:  # load the kernels once, not in each process
            solve(lambda x: x @ x, [1.0, 2.0], method=options.get("method", "slcp"), maxiter=3)
        for k, result, error in pool.outcomes(list(points)):
            outcomes[k] = result if error is None else error
            _show(line, len(outcomes), len(points))
    finally:
        pool.close()
        if line is not None and line.redraws:
            print(file=sys.stderr)
    if not any(isinstance(outcome, Result) for outcome in outcomes.values()):
        raise outcomes[0]
    return _distinct(problem, points, dict(sorted(outcomes.items())))


def _attempt(problem: Problem, options: dict[str, Any], start: Vector) -> Result | Exception:
    try:
        return solve(problem, start, **options)
    except Exception as error:
        return error


def _show(line: LiveLine | None, done: int, total: int) -> None:
    filled = BAR * done // total
    if line is not None and (line.redraws or not done or filled > BAR * (done - 1) // total):
        line.show(f"[{'#' * filled:.<{BAR}}] {done}/{total} starts")


def _points(problem: Problem, starts: Any) -> Matrix:
    if isinstance(starts, int | np.integer):
        points = _drawn(problem, int(starts)) if starts > 0 else []
    else:
        rows = numbers(starts, "starts") if hasattr(starts, "__array__") else starts
        if not np.iterable(rows) or isinstance(rows, dict):
            raise TypeError(f"starts must be an array of points or a count, not {starts!r}")
        points = [problem._point(row, f"starts[{k}]") for k, row in enumerate(rows)]
    if not points:
        raise ValueError("starts must hold at least one point")
    return np.array(points)


def _drawn(problem: Problem, count: int) -> list[Vector]:
    """x0, and a Latin hypercube that is the same every time."""
    (x0, lower, upper, *_), random = problem._outline, np.random.default_rng(0)
    reach = SPREAD * np.maximum(1.0, abs(x0))
    low = np.where(np.isfinite(lower), lower, x0 - reach)
    high = np.where(np.isfinite(upper), upper, x0 + reach)
    cells = random.random((count - 1, x0.size)).argsort(axis=0)
    return [x0, *(low + (high - low) * (cells + random.random(cells.shape)) / max(1, count - 1))]


def _distinct(problem: Problem, points: Matrix, outcomes: dict[int, Any]) -> Solutions:
    solutions = Solutions()
    solved = {k: r for k, r in outcomes.items() if isinstance(r, Result) and r["success"]}
    solved = {k: problem._flat_result(result, "result") for k, result in solved.items()}
    solutions.failures = {k: outcome for k, outcome in outcomes.items() if k not in solved}
    spread = np.ptp(np.array([*points, *(result["x"] for result in solved.values())]), axis=0)
    spread[np.ptp(points, axis=0) == 0] = np.inf
    places, values = np.empty((spread.size, len(solved))), np.empty(len(solved))  # of the solutions
    for k in sorted(solved, key=lambda k: problem._sense * solved[k]["fun"]):
        result, count = solved[k], len(solutions)
        scale = np.minimum(np.maximum(abs(result["x"]), 1.0), spread)
        near = _neighbours(places[:, :count], values[:count], result, scale)
        known = (solutions[j] for j in near)
        twin = next((other for other in known if _same(problem, other, result, scale)), None)
        if twin is None:
            places[:, count], values[count], result["starts"] = result["x"], result["fun"], []
            solutions.append(twin := result)
        twin["starts"].append(k)
    for solution in solutions:
        solution["starts"].sort()
    solutions[:] = map(problem._shaped_result, solutions)
    return solutions


def _neighbours(places: Matrix, values: Vector, result: Result, scale: Vector) -> list[int]:
    """The nearest of the solutions that `_same` could accept, best first."""
    distances = (abs(places - result["x"][:, None]) / scale[:, None]).max(axis=0)
    near = np.flatnonzero(distances <= NEAR)
    level = abs(values[near] - result["fun"]) <= LEVEL * np.maximum(1.0, abs(values[near]))
    near = near[level | (distances[near] <= SAME**2)]
    return sorted(near[np.argsort(distances[near], kind="stable")[:NEIGHBOURS]])


def _same(problem: Problem, better: Result, other: Result, scale: Vector) -> bool:
    distance = (abs(better["x"] - other["x"]) / scale).max()
    level = LEVEL * max(1.0, abs(better["fun"]))
    if distance > NEAR or abs(better["fun"] - other["fun"]) > level:
        return bool(distance <= SAME**2)
    if distance <= SAME:
        return True
    # Not halfway, where a periodic function would have one more minimum.
    between = better["x"] + 0.382 * (other["x"] - better["x"])
    try:
        return abs(problem.objective(between) - better["fun"]) <= level
    except Exception:  # the solves are done, and must not be lost to this
        return False
