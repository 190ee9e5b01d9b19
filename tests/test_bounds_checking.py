"""Kernels do not check their subscripts, so here they run once with the checks compiled in.

That compiles everything again, and so has a process and a cache of its own, and no optimization.
"""

import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, linprog

import slcp
from lcp.compiler.jit import kernel
from lcp.simplex.driver import linear_program

ROOT = Path(__file__).parent.parent


def test_no_subscript_leaves_its_array(cache):
    settings = os.environ | {
        "NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "0", "NUMBA_DISABLE_JIT": "0",
        "NUMBA_CACHE_DIR": str(cache.mkdir("checked-kernels")), "PYTHONPATH": str(ROOT),
    }  # fmt: skip
    run = subprocess.run([sys.executable, __file__], env=settings, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "IndexError" not in run.stderr  # behind a C pointer an error is only printed


@kernel
def element(array, index):
    return array[index]


@kernel
def element_by_a_callee(array, index):
    return element(array, index)


def the_checks_are_on():
    for index in 3, -4:
        with pytest.raises(IndexError):
            element_by_a_callee(np.zeros(3), index)


def nearest_points(rng, method):
    """In a ball, a box and a polyhedron, so that bounds and rows of each kind come and go."""
    for n, m in (1, 1), (7, 3), (40, 25), (150, 60):
        matrix = rng.normal(size=(m, n)) * (rng.random((m, n)) < 4 / n)
        equal = np.arange(m) % 3 == 1
        rows = [
            LinearConstraint(matrix, np.where(equal, 0, -0.5), np.where(equal, 0, np.inf)),
            NonlinearConstraint(lambda x: x @ x, -np.inf, 0.3 * n, jac=lambda x: 2 * x),
        ]
        result = slcp.solve(
            lambda x, far: ((x - far) @ (x - far), 2 * (x - far)), rng.normal(size=n),
            (3 * rng.normal(size=n),), jac=True, bounds=[(-1, 1)] * n, constraints=rows,
            method=method,
        )  # fmt: skip
        assert result.success, result


def restoration_on_l1_sets():
    discs = NonlinearConstraint(lambda x: [(x[0] + s) ** 2 + x[1] ** 2 for s in (2, -2)], 0, 1)
    result = slcp.solve(np.sum, [0.3, 2], constraints=discs, method="slcp-ritz")
    assert result.status == slcp.Status.INFEASIBLE


def a_file():
    write = runpy.run_path(str(ROOT / "tests" / "slcp" / "nl" / "files.py"))["rich"]
    with tempfile.TemporaryDirectory() as folder:
        for form in "gb":
            path = Path(folder, "model.nl")
            path.write_bytes(write(form=form))
            assert slcp.solve(slcp.read_nl(path)).nit > 0


def linear_programs(rng):
    for n, m in (5, 2), (120, 70):
        matrix = rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.2)
        rhs, cost = matrix @ rng.random(n), rng.normal(size=n)
        rows, columns = np.nonzero(matrix)
        parts = np.searchsorted(rows, np.arange(m + 1)), columns.copy(), matrix[rows, columns]
        lower, upper = np.r_[np.zeros(n), rhs], np.r_[np.ones(n), rhs]
        answer = linear_program(*parts, lower, upper, cost, np.zeros(n))
        truth = linprog(cost, A_eq=matrix, b_eq=rhs, bounds=(0, 1))
        assert answer.objective == pytest.approx(truth.fun)


if __name__ == "__main__":
    the_checks_are_on()
    for name in "slcp", "slcp-ritz":
        nearest_points(np.random.default_rng(0), name)
    restoration_on_l1_sets()
    a_file()
    linear_programs(np.random.default_rng(0))
