"""Forked workers inherit the kernels that are on disk."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

PROGRAM = """
import os, sys
import numpy as np
import lcp.compiler.forks
from lcp.linalg.dense import add, copy, largest

largest(np.ones(2))
if sys.argv[1] == "fill":
    copy(np.ones(2), np.ones(2))
elif (child := os.fork()) == 0:
    loaded, target = len(copy.overloads), np.zeros(2)
    copy(np.ones(2), target)
    os._exit(0 if loaded == 1 and target.sum() == 2 and not add.overloads else 1)
else:
    sys.exit(os.waitpid(child, 0)[1] > 0)
"""


@pytest.mark.skipif(numba.config.DISABLE_JIT or not hasattr(os, "fork"), reason="nothing to share")
def test_a_fork_loads_what_is_cached_and_compiles_nothing(tmp_path):
    root = str(Path(__file__).parents[3])
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": root}
    for step in "fill", "fork":
        subprocess.run([sys.executable, "-c", PROGRAM, step], env=settings, check=True)


BESIDE_A_THREAD = """
import functools, os, signal, sys, threading, time
import lcp
import logging

signal.alarm(50)
inside = threading.Event()

def linger():
    inside.set()
    time.sleep(0.2)
    logging.getLogger("as Numba does")

def compiling():
    with global_compiler_lock:
        linger()

class Lazy:
    value = functools.cached_property(lambda self: linger())

from numba.core.compiler_lock import global_compiler_lock
__name__ = "lcp.stand_in"
for work in compiling, lambda: Lazy().value, lambda: __import__("lingering"):
    inside.clear()
    threading.Thread(target=work).start()
    inside.wait()
    if (child := os.fork()) == 0:
        signal.alarm(20)
        work()
        os._exit(0)
    assert os.waitpid(child, 0)[1] == 0
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="nothing forks")
def test_a_child_inherits_no_lock_of_another_thread(tmp_path):
    (tmp_path / "lingering.py").write_text("import __main__; __main__.linger()")
    settings = os.environ | {"PYTHONPATH": str(Path(__file__).parents[3])}
    subprocess.run([sys.executable, "-c", BESIDE_A_THREAD], env=settings, cwd=tmp_path, check=True)
