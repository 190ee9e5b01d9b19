"""What the Python interface costs and saves: small solves, warm starts, Numba, memory, Ctrl-C.

usage: python benchmarks/interface.py
"""

import os
import resource
import runpy
import signal
import threading
import time
import timeit
from pathlib import Path

import numba
import numpy as np
from scipy.optimize import NonlinearConstraint, minimize, rosen, rosen_der

import slcp

EXAMPLES = Path(__file__).parent.parent / "examples"


def seconds(call, number):
    call()
    return min(timeit.repeat(call, timer=time.process_time, number=number, repeat=7)) / number


def small_problem(exact):
    weights = np.arange(1.0, 6)
    rows = [
        {"type": "eq", "fun": lambda x: x @ x - 4, "jac": lambda x: 2 * x},
        {
            "type": "ineq",
            "fun": lambda x: x[0] * x[1] - 0.5,
            "jac": lambda x: [x[1], x[0], 0, 0, 0],
        },
    ]
    return {
        "fun": lambda x: weights @ np.cosh(x - 2), "x0": np.ones(5), "bounds": [(0, 1.1)] * 5,
        "jac": (lambda x: weights * np.sinh(x - 2)) if exact else None,
        "constraints": rows if exact else [row | {"jac": None} for row in rows],
    }  # fmt: skip


def small_solves():
    for label, exact in ("derivatives", True), ("differences", False):
        given = small_problem(exact)
        ours = seconds(lambda given=given: slcp.solve(**given), 30)
        theirs = seconds(lambda given=given: minimize(**given, method="SLSQP", tol=1e-9), 30)
        print(
            f"5 variables, {label}: {ours * 1e3:.2f} ms; SLSQP takes {theirs / ours:.2f} times that"
        )
    given = small_problem(True)
    overhead = seconds(lambda: slcp.solve(**given, maxiter=0), 200)
    print(f"set-up, one evaluation and the final check: {overhead * 1e6:.0f} µs")


def warm_starts():
    simulate = runpy.run_path(str(EXAMPLES / "predictive_control.py"))["simulate"]
    warm, cold = (sum(result.njev for result in simulate(warm)) for warm in (True, False))
    print(f"predictive control: {warm} gradients warm, {cold} cold, a ratio of {warm / cold:.2f}")
    swing = runpy.run_path(str(EXAMPLES / "swing_up.py"))["problem"]
    last, warm, cold = slcp.solve(swing()), 0, 0
    for position in np.linspace(0.99, 0.9, 10):
        problem = swing([position, np.pi, 0, 0])
        last, fresh = slcp.solve(problem, warm_start=last), slcp.solve(problem)
        assert last.success and fresh.success
        warm, cold = warm + last.njev, cold + fresh.njev
    print(
        f"swing-up, moving goal: {warm} gradients warm, {cold} cold, a ratio of {warm / cold:.2f}"
    )


@numba.njit
def valley(x):
    f, g = 0.0, np.zeros(x.size)
    for i in range(x.size - 1):
        miss = x[i + 1] - x[i] ** 2
        f += 100 * miss**2 + (1 - x[i]) ** 2
        g[i] -= 400 * x[i] * miss + 2 * (1 - x[i])
        g[i + 1] += 200 * miss
    return f, g


def compiled_functions():
    x0 = np.zeros(20)
    slcp.solve(lambda x: valley(x), x0, jac=True)
    began = time.process_time()
    slcp.solve(valley, x0, jac=True)
    linking = time.process_time() - began
    native = seconds(lambda: slcp.solve(valley, x0, jac=True), 10)
    wrapped = seconds(lambda: slcp.solve(lambda x: valley(x), x0, jac=True), 10)
    print(f"Numba functions: {wrapped / native:.1f} times faster than through Python, "
          f"after {linking:.1f} s to link them")  # fmt: skip


def memory():
    given, peaks = small_problem(True), []
    for count in 1000, 10_000:
        for _ in range(count):
            slcp.solve(**given)
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    print(f"growth of peak memory over 10,000 solves: {peaks[1] - peaks[0]} kB")


def interruption():
    x0 = np.zeros(200_000)
    ball = NonlinearConstraint(lambda x: x @ x, 0, x0.size, jac=lambda x: 2 * x)
    for label, given in (
        ("Python", {"fun": rosen, "jac": rosen_der, "constraints": ball}),
        ("Numba", {"fun": valley, "jac": True}),
    ):
        slcp.solve(x0=x0, **given, maxiter=3)
        timer = threading.Timer(1.0, os.kill, (os.getpid(), signal.SIGINT))
        began = time.monotonic()
        timer.start()
        try:
            slcp.solve(x0=x0, **given, maxtime=30)
            timer.cancel()
        except KeyboardInterrupt:
            delay = time.monotonic() - began - 1
            print(f"Ctrl-C at 200,000 variables, {label} functions: {delay * 1e3:.0f} ms")


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for part in memory, small_solves, warm_starts, compiled_functions, interruption:
        part()
