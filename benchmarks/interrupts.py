"""Press Ctrl-C at random moments of every method and of `multistart`, and count what comes out.

usage: python benchmarks/interrupts.py [COUNT]

Another process sends real signals. It ends with code 1 unless each gave a KeyboardInterrupt.
"""

import collections
import functools
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable

import numpy as np
from scipy.optimize import NonlinearConstraint

import slcp
from slcp.solve import METHODS

LATEST, PATIENCE = 0.05, 5.0  # seconds: until a signal, and until it counts as lost
SENDER = """
import os, signal, sys, time
for line in sys.stdin:
    time.sleep(float(line))
    os.kill(int(sys.argv[1]), signal.SIGINT)
"""


def cost(x: np.ndarray) -> float:
    return x[0] * x[3] * x[:3].sum() + x[2]


def ways() -> dict[str, Callable[[], object]]:
    rows = NonlinearConstraint(lambda x: [x.prod(), x @ x], [25, 40], [np.inf, 40])
    problem = slcp.Problem(cost, [1, 5, 5, 1], bounds=[(1, 5)] * 4, constraints=rows)
    found = {name: functools.partial(slcp.solve, problem, method=name) for name in METHODS}
    for workers in 1, 2:
        found[f"multistart, {workers}"] = functools.partial(slcp.multistart, problem, 6, workers)
    return found


def outcome(work: Callable[[], object], press: Callable[[], None]) -> str:
    latest = time.monotonic() + PATIENCE
    try:
        press()
        while time.monotonic() < latest:
            work()
    except BaseException as error:
        return type(error).__name__
    return "lost"


def main(count: int) -> int:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    works, random, seen = list(ways().items()), np.random.default_rng(0), collections.Counter()
    for _, work in works:
        work()
    command = [sys.executable, "-c", SENDER, str(os.getpid())]
    with subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0) as sender:
        for k in range(count):
            (name, work), delay = works[k % len(works)], b"%f\n" % random.uniform(0.001, LATEST)
            seen[name, outcome(work, functools.partial(sender.stdin.write, delay))] += 1
    for (name, ending), times in sorted(seen.items()):
        print(f"{name:16}{ending:20}{times:5}")
    return int(any(ending != "KeyboardInterrupt" for _, ending in seen))


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 300))
