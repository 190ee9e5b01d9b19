"""After this import, Pyomo's `SolverFactory("slcp")` runs the command's code in this process.

The model still goes through a .nl file, so options, suffixes and statuses are the command's.
"""

import contextlib
import io
import os
import sys
import time
from collections.abc import Iterator, Sequence
from typing import Any

from slcp.nl.command.arguments import read_arguments
from slcp.nl.command.execute import execute
from slcp.support.extras import require
from slcp.support.version import VERSION

require("pyomo.environ", "slcp.compat.pyomo")

from pyomo.contrib.solver.common.base import Availability  # noqa: E402
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory  # noqa: E402
from pyomo.contrib.solver.solvers import asl_sol_reader, ipopt  # noqa: E402
from pyomo.opt import SolverFactory  # noqa: E402
from pyomo.solvers.amplfunc_merge import amplfunc_merge  # noqa: E402
from pyomo.solvers.plugins.solvers.IPOPT import IPOPT  # noqa: E402

__all__ = ["replace_ipopt"]

_VERSION = tuple(int(part) for part in VERSION.split(".")[:3])


class _Log(io.StringIO):
    """Keeps what is written, and passes it on at once."""

    def __init__(self, streams: Sequence[Any]) -> None:
        super().__init__()
        self._streams = streams

    def write(self, text: str) -> int:
        for stream in self._streams:
            stream.write(text)
            stream.flush()
        return super().write(text)


@contextlib.contextmanager
def _libraries(named: str | None) -> Iterator[None]:
    """Pyomo names the libraries of external functions in the environment of its solver."""
    before = os.environ.get("AMPLFUNC")
    if named:
        os.environ["AMPLFUNC"] = named
    try:
        yield
    finally:
        os.environ.pop("AMPLFUNC", None)
        if before is not None:
            os.environ["AMPLFUNC"] = before


def _run(arguments: list[str], libraries: str | None, streams: Sequence[Any]) -> tuple[int, str]:
    """The command's exit code and its output."""
    log = _Log(streams)
    with _libraries(libraries), contextlib.redirect_stdout(log), contextlib.redirect_stderr(log):
        try:
            code = execute(read_arguments(arguments))
        except (ValueError, OSError) as error:
            code = 1
            print(f"slcp: {error}")
    return code, log.getvalue()


class _Solver(IPOPT):
    """For `pyomo.environ.SolverFactory`."""

    def __init__(self, **keywords: Any) -> None:
        keywords.pop("executable", None)
        super().__init__(**keywords)
        self.name = self.type = "slcp"

    def _default_executable(self) -> str:
        return "slcp"  # only the log file's first line shows it

    def _get_version(self) -> tuple[int, ...]:
        return (*_VERSION, 0)

    def _execute_command(self, command: Any) -> tuple[int, str]:
        began, arguments = time.monotonic(), command.cmd[command.cmd.index("-AMPL") - 1 :]
        if self._timelimit is not None:  # there is no process to kill
            arguments = [*arguments[:2], f"max_wall_time={self._timelimit}", *arguments[2:]]
        outcome = _run(arguments, command.env.get("AMPLFUNC"), [sys.stdout] * bool(self._tee))
        self._last_solve_time = time.monotonic() - began
        return outcome


class _NewSolver(ipopt.Ipopt):
    """For `pyomo.contrib.solver`."""

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return _VERSION

    def _run_ipopt(
        self, results: Any, config: Any, nl_info: Any, basename: str, timer: Any, model: Any = None
    ) -> None:
        options = config.solver_options.value()
        if config.time_limit is not None:
            options["max_wall_time"] = config.time_limit
        arguments = [f"{basename}.nl", "-AMPL", *self._process_options(f"{basename}.opt", options)]
        libraries = amplfunc_merge(os.environ, *nl_info.external_function_libraries)
        code, results.solver_log = _run(arguments, libraries, config.tee)
        if code:
            raise ipopt.ApplicationError(results.solver_log.strip())
        results.solver_version, results.extra_info.return_code = _VERSION, code
        if "Number of Iterations" in results.solver_log:
            parsed = self._parse_ipopt_output(results.solver_log)
            results.extra_info.iteration_count = parsed["iters"]
        with open(f"{basename}.sol", encoding="ascii") as file:
            answer = asl_sol_reader.parse_asl_sol_file(file)
        results.solution_loader = ipopt.IpoptSolutionLoader(answer, nl_info, model)
        asl_sol_reader.asl_solve_code_to_solution_status(answer, results)


class _WrappedSolver(ipopt.LegacyIpoptSolver, _NewSolver):
    """The new interface in the old one's clothes, as "ipopt_v2" is."""


def _register(name: str) -> None:
    doc = "slcp, in this process"
    SolverFactory.register(name, doc)(_Solver)
    NewFactory.register(name, f"{name}_v2", doc)(_NewSolver, _WrappedSolver)
    _NewSolver.name = "slcp"


def replace_ipopt() -> None:
    """From now on, Pyomo's names "ipopt" and "ipopt_v2" mean slcp too. IDAES asks by those."""
    _register("ipopt")


_register("slcp")
