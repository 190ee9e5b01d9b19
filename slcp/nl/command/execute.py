"""One run of the `slcp` command: read, solve, and report to a person or a modelling language."""

import contextlib
import dataclasses
import json
import math
import os
import sys
from typing import Any

import numpy as np

from lcp.compiler import clock
from slcp.check import check_derivatives
from slcp.nl.command.arguments import Request
from slcp.nl.command.settings import HIDE_MESSAGE, PRINT_DUALS, PRINT_PRIMALS, WRITE_SOL
from slcp.nl.file.content import load, read_names
from slcp.nl.file.errors import EmptyBounds, printable
from slcp.nl.file.header import Header, read_header
from slcp.nl.file.solution import Solution, write_solution
from slcp.nl.model import TapeProblem
from slcp.nl.reader import build_problem
from slcp.options import Options
from slcp.result import Result, Status
from slcp.solve import check_method, solve_problem
from slcp.support.extras import require
from slcp.support.version import VERSION

# AMPL's solve_result_num; its hundreds are the exit code. Pyomo and JuMP take 100 to 199 for
# success, so nothing doubtful may go there.
CODES = {
    Status.OPTIMAL: 0, Status.ACCEPTABLE: 1, Status.INFEASIBLE: 200, Status.UNBOUNDED: 300,
    Status.ITERATION_LIMIT: 400, Status.EVALUATION_LIMIT: 401, Status.TIME_LIMIT: 402,
    Status.STOPPED: 403, Status.STALLED: 500, Status.EVALUATION_ERROR: 501,
}  # fmt: skip
CONFLICTS_SHOWN = 20
# Pyomo takes any line that starts with a digit for a row of Ipopt's table, and fails on others.
LINE_MARK = "#"
_JSON_FIELDS = (
    "success", "message", "fun", "violation", "optimality", "nit", "nfev", "njev", "conflicts",
    "x", "constr", "multipliers", "bound_multipliers",
)  # fmt: skip


def execute(request: Request) -> int:
    """Returns the exit code."""
    settings, method = request.settings, check_method(request.settings.method)
    data = load(request.model)
    header = read_header(request.model, data)
    _check_outputs(request)
    try:
        problem = build_problem(
            request.model, data, header, settings.relax_integrality, settings.objno
        )
    except EmptyBounds as error:
        result = Result(status=Status.INFEASIBLE, success=False, message=str(error), conflicts=[])
        return _report(request, header, result, None)
    del data
    with contextlib.redirect_stdout(sys.stderr if request.json else sys.stdout):
        if not settings.options.disp:  # or else the log starts with them
            for note in settings.options.details.notes:
                print(f"slcp: {note}", file=sys.stderr)
        if settings.derivative_test:
            print(check_derivatives(problem))
        result = solve_problem(problem, _options(request), method)
        if request.ampl and settings.options.disp:  # in the words that Pyomo looks for
            print(f"Number of Iterations: {result['nit']}")
    code = _report(request, header, result, _solution(problem, settings.options, result))
    if request.plot:
        result.plot(request.plot)
    return code


def _options(request: Request) -> Options:
    options = request.settings.options
    if request.settings.timed_from_outside:  # Pyomo kills a solver one second after this limit
        left = max(0.0, options.maxtime - (clock.now() - request.began))
        options = dataclasses.replace(options, maxtime=round(left, 2))
    details = options.details._replace(line_mark=LINE_MARK if request.ampl else "")
    return dataclasses.replace(options, details=details)


def _check_outputs(request: Request) -> None:
    """Find out before a long solve, not after it."""
    for path in request.wantsol & WRITE_SOL and request.solution, request.plot:
        if path and (path.is_dir() or not os.access(path.parent, os.W_OK)):
            raise ValueError(f"cannot write {path}: it needs a folder that exists and is writable")
    log = request.settings.options.output_file
    if log and os.path.exists(log) and request.model.samefile(log):
        raise ValueError(f"option output_file would overwrite the model, {log}")
    if request.plot:
        canvas = require("matplotlib.backend_bases", "--plot").FigureCanvasBase
        kinds = canvas.get_supported_filetypes()
        if request.plot.suffix[1:].lower() not in kinds:
            raise ValueError(f"the name after --plot must end in one of .{' .'.join(kinds)}")


def _solution(problem: TapeProblem, options: Options, result: Result) -> Solution:
    (_, xl, xu, *_), z = problem._outline, result["bound_multipliers"]
    multiplier = problem._posed(options)._sense * z
    lower = np.where(xl > -np.inf, np.where(multiplier > 0, z, 0.0), np.nan)
    upper = np.where(xu < np.inf, np.where(multiplier < 0, z, 0.0), np.nan)
    return Solution(result["x"], result["multipliers"], z, lower, upper)


def _report(request: Request, header: Header, result: Result, solution: Solution | None) -> int:
    code = CODES[result["status"]]
    relaxed = f"The integrality of {header.integers} variables was relaxed."
    message = f"slcp {VERSION}: {result['status'].name}. {result['message']}"
    if solution is not None:
        message += f" Objective {result['fun']:.12g} after {result['nit']} iterations."
    if is_relaxed := header.integers and request.settings.relax_integrality:
        message += f" {relaxed}"
        result["message"] += f" {relaxed}"
    if request.wantsol & WRITE_SOL:
        write_solution(request.solution, header, message, code, solution, request.settings.objno)
    if request.json:
        fields = {name: result.get(name) for name in _JSON_FIELDS}
        print(json.dumps(_plain({"status": result["status"].name, **fields}), allow_nan=False))
    else:
        if request.settings.options.disp and solution is not None:  # the solve printed a summary
            print(relaxed + "\n" if is_relaxed else "", end="")
        elif not request.wantsol & HIDE_MESSAGE:
            print(printable(message))
        if not request.wantsol & HIDE_MESSAGE:
            _print_conflicts(result["conflicts"], LINE_MARK if request.ampl else "")
        if solution is not None:
            _print_values(request, header, solution)
    return 0 if request.ampl else code // 100


def _plain(value: Any) -> Any:
    """The same in JSON's types. It has no NaN or infinity, so those become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _print_conflicts(conflicts: list[dict[str, Any]], mark: str) -> None:
    if conflicts:
        print(f"\nRows in conflict, worst first:\n{'violation':>11}  row")
    for conflict in conflicts[:CONFLICTS_SHOWN]:
        print(f"{mark:1}{conflict['violation']:10.3e}  {conflict['name']}")
    if len(conflicts) > CONFLICTS_SHOWN:
        print(f"and {len(conflicts) - CONFLICTS_SHOWN} more, which --json lists")


def _print_values(request: Request, header: Header, solution: Solution) -> None:
    for bit, title, suffix, spare, values in (
        (PRINT_PRIMALS, ("variable", "value"), ".col", 0, solution.x),
        (PRINT_DUALS, ("row", "dual"), ".row", header.objectives, solution.y),
    ):
        if request.wantsol & bit and values.size:
            names = read_names(request.model, suffix, range(values.size, values.size + spare + 1))
            labels = [printable(name) for name in names] or [str(i) for i in range(values.size)]
            width = max(map(len, [title[0], *labels]))
            print()
            for label, value in [title, *zip(labels, values.tolist(), strict=False)]:
                print(f"{label:{width}}  {value}")
