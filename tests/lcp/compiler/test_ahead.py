"""The helper process, on a module of two small kernels and an empty cache."""

import os
import subprocess
import sys

import numba
import pytest

import slcp
from lcp.compiler.jit import signature_of
from lcp.verdict.near.tangent import LARGE_KERNELS
from slcp.robinson.secant.search import advance
from tests.slcp.models import hs71

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")

MODULE = """
from lcp.compiler.jit import kernel

@kernel
def large(x: float) -> float:
    return 2 * x

@kernel
def small(x: float) -> float:
    return x + 1
"""
PROGRAM = """
import sys
import lcp.compiler.ahead as ahead
from sample import large, small
{before}
ahead.compile_ahead([large], [small])
helped, value = large.awaits is not None, large(2.0)
print(helped, value, sum(large.stats.cache_hits.values()), len(small.overloads))
"""


def run(folder, before="", threads=2):
    (folder / "sample.py").write_text(MODULE)
    settings = {"NUMBA_CACHE_DIR": str(folder / "cache"), "NUMBA_NUM_THREADS": str(threads)}
    command = [sys.executable, "-W", "error", "-c", PROGRAM.format(before=before)]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | settings, capture_output=True, text=True
    )
    assert done.returncode == 0 and not done.stderr, done.stderr
    return done.stdout.strip()


def test_the_helper_fills_the_cache_and_is_not_started_again(tmp_path):
    assert run(tmp_path) == "True 4.0 1 1"
    assert run(tmp_path) == "False 4.0 0 0"


def test_a_helper_that_fails_or_cannot_start_costs_nothing(tmp_path_factory):
    fresh = tmp_path_factory.mktemp
    assert run(fresh("fails"), "ahead._PROGRAM = 'raise SystemExit(1)'") == "True 4.0 0 1"
    assert run(fresh("absent"), "sys.executable = './absent/python'") == "False 4.0 0 0"


def test_one_core_gets_no_helper(tmp_path):
    assert run(tmp_path, threads=1) == "False 4.0 0 0"


def test_annotations_give_the_types_that_a_solve_uses():
    slcp.solve(**hs71())
    for kernel in advance, *LARGE_KERNELS:
        assert kernel.signatures == [signature_of(kernel)]
