"""One solver on one problem, in a process of its own and under a time limit."""

import multiprocessing
import resource
import sys
import time
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

from numba.core import event

from . import judge, solvers
from .case import Case

REPEATS, REPEAT_SECONDS = 7, 0.5  # a quick solve is repeated, and its least time counts
UNTIMED_SECONDS = 300.0  # for reading, compiling or judging

# A forked child starts with the kernels that its parent has loaded.
_PROCESSES = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


class _Counted:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.calls = function, 0

    def __call__(self, x: Any) -> Any:
        self.calls += 1
        return self.function(x)


class _Compiling(event.Listener):
    """Notices that a kernel was compiled or loaded, and asks the parent for patience."""

    def __init__(self, parent: Connection) -> None:
        self.parent, self.seen = parent, False

    def on_start(self, details: Any) -> None:
        if not self.seen:
            self.parent.send((UNTIMED_SECONDS, {}))
        self.seen = True

    def on_end(self, details: Any) -> None:
        pass


def _work(build: Callable[[], Case], solver: str, limit: float, parent: Connection) -> None:
    """Each message holds the seconds to wait for the next one, and fields of the row."""
    case, compiling, times = build(), _Compiling(parent), []
    if not solvers.takes(solver, case):
        return parent.send((None, {"ending": "skipped"}))
    solvers.prepare(solver, case)
    gradient = case.gradient = _Counted(case.gradient)
    slopes = case.rows.slopes = _Counted(case.rows.slopes)
    event.register("numba:compiler_lock", compiling)
    while len(times) < REPEATS and sum(times) < REPEAT_SECONDS:
        gradient.calls, slopes.calls, compiling.seen = 0, 0, False
        parent.send((limit, {"n": case.x0.size, "m": case.rows.m}))
        began = time.perf_counter()
        answer = solvers.solve(solver, case)
        if not compiling.seen:
            times.append(time.perf_counter() - began)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    fields = {
        "seconds": min(times), "gradients": answer.gradients or max(gradient.calls, slopes.calls),
        "megabytes": peak >> (20 if sys.platform == "darwin" else 10),
    }  # fmt: skip
    parent.send((UNTIMED_SECONDS, fields))
    measures = judge.measure(case, answer.x, answer.multipliers)
    parent.send((None, {"claimed": bool(answer.claimed), "ending": answer.ending, **measures}))


def _child(*arguments: Any) -> None:
    warnings.simplefilter("ignore")
    try:
        _work(*arguments)
    except Exception as error:
        arguments[-1].send((None, {"ending": f"crashed: {error!r}"}))


def run_trial(build: Callable[[], Case], solver: str, limit: float) -> dict[str, Any]:
    receiver, sender = _PROCESSES.Pipe(duplex=False)
    child = _PROCESSES.Process(target=_child, args=(build, solver, limit, sender))
    child.start()
    sender.close()
    row, patience = {"seconds": limit, "ending": "time limit"}, UNTIMED_SECONDS
    try:
        while patience is not None and receiver.poll(patience):
            patience, fields = receiver.recv()
            row |= fields
    except EOFError:
        child.join()
        row["ending"] = f"crashed: exit code {child.exitcode}"
    finally:
        child.kill()
        child.join()
        receiver.close()
    return row
