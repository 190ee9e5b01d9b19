"""Files that AMPL and Pyomo wrote, against the AMPL Solver Library. Both are in ../shared."""

import importlib.util
import subprocess
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import slcp

SHARED = Path(__file__).resolve().parents[5] / "shared"
FILES = sorted(SHARED.glob("nl-samples/*.nl")) + sorted(SHARED.glob("problems/[pgi]*/*.nl.gz"))[::8]
REFUSED = {
    "jso-bard1": "complementarity", "minotaur-milp": "integer", "mp-element": "AMPLFUNC",
    "mp-infeasible": "integer", "mp-ssd": "logical", "mp-test": "logical",
}  # fmt: skip


@pytest.fixture(scope="module")
def oracle():
    spec = importlib.util.spec_from_file_location("asl", SHARED / "yardstick/oracle.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    try:
        module.library()
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("needs a C compiler and the AMPL Solver Library")
    return module.Oracle


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_a_file_matches_or_is_refused_for_a_true_reason(oracle, path):
    if path.stem in REFUSED:
        with pytest.raises(ValueError, match=REFUSED[path.stem]):
            slcp.read_nl(path)
        return
    problem, truth = slcp.read_nl(path), oracle(path)
    assert_array_equal([problem.bounds.lb, problem.bounds.ub], [truth.xl, truth.xu])
    assert_array_equal([problem.row_bounds.lb, problem.row_bounds.ub], [truth.cl, truth.cu])
    assert_array_equal(problem.x0, np.clip(truth.x0, truth.xl, truth.xu))
    moved = truth.x0 + 0.1 * np.random.default_rng(0).standard_normal(truth.n)
    for x in problem.x0, np.clip(moved, truth.xl, truth.xu):
        v = np.linspace(1, 2, truth.n)
        for ours, theirs in (
            (problem.objective(x), truth.f(x)),
            (problem.gradient(x), truth.grad(x)),
            (problem.constraints(x), truth.c(x)),
            (problem.jacobian(x) @ v, truth.jac(x) @ v),
        ):
            if np.isfinite(theirs).all():
                assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)
            else:
                assert not np.isfinite(ours).all()
