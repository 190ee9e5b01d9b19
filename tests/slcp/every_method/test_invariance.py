"""The answer does not depend on how the problem is written down."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint

from tests.slcp.models import Planted

SEEDS = range(4)
SCALES = [1e-12, 1e-6, 1e6, 1e12]


def rewritten(p, columns=None, rows=None, f=1.0, c=1.0, x=1.0, shift=0.0, form=np.asarray):
    """In the variables x·(old ones)[columns], with f·objective and c·(rows + shift)."""
    columns = np.arange(p.n) if columns is None else columns
    rows = np.arange(p.m) if rows is None else rows
    c, back = c * np.ones(rows.size), np.argsort(columns)

    def old(u):
        return (u / x)[back]

    constraint = NonlinearConstraint(
        lambda u: c * (p.c(old(u))[rows] + shift), c * (p.cl[rows] + shift),
        c * (p.cu[rows] + shift),
        jac=lambda u: form(c[:, None] * p.jacobian(old(u))[rows][:, columns] / x),
    )  # fmt: skip
    arguments = {
        "fun": lambda u: f * p.f(old(u)), "x0": x * p.x0[columns], "constraints": constraint,
        "jac": lambda u: f * p.g(old(u))[columns] / x,
        "bounds": Bounds(x * p.xl[columns], x * p.xu[columns]),
    }  # fmt: skip
    return arguments, old


def assert_found(solve, planted, **changes):
    arguments, old = rewritten(planted, **changes)
    result = solve(**arguments)
    assert result.success, result
    assert abs(old(result.x) - planted.x).max() <= 1e-3, result
    return result


@pytest.mark.parametrize("seed", SEEDS)
def test_the_planted_solution_and_its_multipliers_are_found(solve, seed):
    planted = Planted(seed)
    result = assert_found(solve, planted)
    assert result.multipliers == pytest.approx(planted.y, abs=1e-3)
    assert result.bound_multipliers == pytest.approx(planted.z, abs=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_reordering(solve, seed):
    planted, random = Planted(seed), np.random.default_rng(seed)
    rows = random.permutation(planted.m)
    result = assert_found(solve, planted, columns=random.permutation(planted.n), rows=rows)
    assert result.multipliers == pytest.approx(planted.y[rows], abs=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_duplicating_rows(solve, seed):
    planted = Planted(seed)
    result = assert_found(solve, planted, rows=np.tile(np.arange(planted.m), 3))
    assert result.multipliers.reshape(3, -1).sum(axis=0) == pytest.approx(planted.y, abs=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("shift", [-1.0, 1e6])
def test_shifting_the_rows_constants(solve, seed, shift):
    assert_found(solve, Planted(seed), shift=shift)


@pytest.mark.parametrize("seed", SEEDS)
def test_sparse_input(solve, seed):
    assert_found(solve, Planted(seed, n=30, m=12), form=sparse.coo_array)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("part", ["f", "c", "x"])
def test_rescaling(solve, part, scale, seed):
    assert_found(solve, Planted(seed), **{part: scale})


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("part", ["c", "x"])
def test_rescaling_each_row_or_variable_differently(solve, part, seed):
    planted = Planted(seed)
    decades = np.random.default_rng(seed).uniform(-6, 6, planted.m if part == "c" else planted.n)
    assert_found(solve, planted, **{part: 10**decades})
