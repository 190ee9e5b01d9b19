"""Compile every kernel that Python calls, for the types of its annotations.

Run as a program, this fills the package's own folder with code for a wheel.
"""

import importlib
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

import numba

from lcp.compiler.jit import signatures_of
from slcp.support.entries import Name, entries
from slcp.support.workers import cores

MOST_PROCESSES = 4  # the few largest kernels take a quarter of the time each


def _compile(entry: Name) -> int:
    """Returns the number of its signatures that had no code."""
    kernel = getattr(importlib.import_module(entry[0]), entry[1])
    for signature in signatures_of(kernel):
        kernel.compile(signature)
    return len(kernel.stats.cache_misses)


def precompile() -> str:
    """Returns a line that says what was done."""
    if numba.config.DISABLE_JIT:
        raise ValueError("nothing can be compiled while NUMBA_DISABLE_JIT is set")
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(min(cores(), MOST_PROCESSES), context)
    try:
        counts = list(pool.map(_compile, entries()))
    finally:
        pool.shutdown(cancel_futures=True)
    return f"{len(counts)} kernels are ready, of which {sum(map(bool, counts))} had to be compiled."


if __name__ == "__main__":
    from lcp.compiler.store import SHIPPED, common_processor

    os.environ["NUMBA_CPU_NAME"], os.environ["NUMBA_CPU_FEATURES"] = common_processor()
    os.environ["NUMBA_CACHE_DIR"] = str(SHIPPED)
    print(precompile())
