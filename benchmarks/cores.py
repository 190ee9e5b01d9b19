"""What a second core gives a million-variable solve, and what it could give at best.

usage: python benchmarks/cores.py [VARIABLES]

Two solves that run side by side, one on each core, share nothing but the memory. Their gain in
throughput therefore bounds what any threading of one solve could reach. Needs Linux.
"""

import os

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import multiprocessing
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from suite import models, nonlinear, solvers

MODELS = models.units, nonlinear.condensate, nonlinear.oscillator
STREAMED, PASSES = 30_000_000, 40  # entries of each of two vectors: far more than any cache holds


def solving(model: Any, size: int) -> Callable[[], Any]:
    solvers.solve("slcp", model(100))
    case = model(size)
    return lambda: solvers.solve("slcp", case)


def streaming() -> Callable[[], Any]:
    a, b = np.ones((2, STREAMED))
    return lambda: [a @ b for _ in range(PASSES)]


def seconds(prepare: Callable[[], Callable[[], Any]], *placements: set[int]) -> float:
    """The mean time of as many copies as there are placements, which start together."""
    fork = multiprocessing.get_context("fork")
    barrier, times = fork.Barrier(len(placements)), fork.SimpleQueue()

    def copy(cores: set[int]) -> None:
        os.sched_setaffinity(0, cores)
        work = prepare()
        barrier.wait()
        began = time.perf_counter()
        work()
        times.put(time.perf_counter() - began)

    processes = [fork.Process(target=copy, args=(cores,)) for cores in placements]
    for process in processes:
        process.start()
    for process in processes:
        process.join()
    if any(process.exitcode for process in processes):
        raise SystemExit("a solve failed")
    return float(np.mean([times.get() for _ in processes]))


def main(size: int = 1_000_000) -> None:
    first, second = sorted(os.sched_getaffinity(0))[:2]
    print(f"{'':14}{'one core, s':>12}{'gain with two':>15}{'side by side':>14}")
    alone = seconds(streaming, {first})
    bound = 2 * alone / seconds(streaming, {first}, {second})
    print(f"{'a dot product':14}{alone:12.2f}{bound:29.2f}")
    for model in MODELS:

        def prepare(model: Any = model) -> Callable[[], Any]:
            return solving(model, size)

        alone, threaded = seconds(prepare, {first}), seconds(prepare, {first, second})
        bound = 2 * alone / seconds(prepare, {first}, {second})
        print(f"{model.__name__:14}{alone:12.2f}{alone / threaded:15.2f}{bound:14.2f}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
