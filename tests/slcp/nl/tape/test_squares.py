"""Sums of squares in a model file: finding them, and what their metric gains."""

import csv
from pathlib import Path

import numpy as np
import pytest

import slcp
from tests.slcp.nl.files import dense, nl

REAL = Path(__file__).parents[5] / "shared" / "problems" / "real"
A, B = (1, (44, "v0"), "v1"), (2, "v0", "v1")
X = np.array([0.3, 0.7])


@pytest.mark.parametrize(
    ("objective", "maximize", "weights"),
    [
        ((54, (77, A), (2, 3, (5, B, 2)), "v0", 5), False, (2, 6)),
        ((3, (0, (2, A, A), (2, 4, (54, (77, B), (77, A), 1))), 2), False, (5, 4)),
        ((16, (0, (77, A), (77, B))), True, (2, 2)),
        ((0, (77, A), (77, B)), True, None),
        ((1, (77, A), (77, B)), False, None),
        ((0, (77, A), B), False, None),
        ((0, "v0", 1), False, None),
    ],
)
def test_only_a_positive_sum_of_squares_is_one(read, objective, maximize, weights):
    model = read(nl(2, [objective], maximize=maximize))._evaluator()
    assert model.has_residuals == (weights is not None)
    if weights is not None:
        jacobian, _, found = model.residual_slopes(X)
        true, jacobian = np.array([[np.exp(X[0]), -1], X[::-1]]), dense(jacobian, 2)
        assert jacobian.T * found @ jacobian == pytest.approx(true.T * weights @ true)


def test_a_slow_descent_turns_to_the_fits_metric(read):
    """The square root of a dense matrix: estimates of its Hessian would cost too much."""
    k = 7
    root = np.sin(np.arange(1.0, k * k + 1) ** 2).reshape(k, k)
    squares = [
        (77, (54, *((2, f"v{k * i + t}", f"v{k * t + j}") for t in range(k)), -float(target)))
        for (i, j), target in np.ndenumerate(root @ root)
    ]
    scaled = [(2, float(w), s) for w, s in zip(np.geomspace(1, 1e6, k * k), squares, strict=True)]
    problem = read(nl(k * k, [(54, *scaled)], start=(0.8 * root).ravel().tolist()))
    result, plain = slcp.solve(problem), slcp.solve(problem, hessian="bfgs", maxiter=2000)
    assert result.success and result.fun < 1e-10 and result.njev < 600 < plain.njev


@pytest.mark.skipif(not REAL.exists(), reason="the shared material is absent")
def test_the_nist_fits_reach_their_certified_values_both_ways():
    with open(REAL / "index.csv") as index:
        rows = [row for row in csv.DictReader(index) if row["name"].startswith("nist")]
    for row in rows:
        problem = slcp.read_nl(REAL / f"{row['name']}.nl.gz")
        model, best = problem._evaluator(), pytest.approx(float(row["best_f"]), rel=1e-9)
        result = slcp.solve(problem)
        assert result.success and result.fun == best, row["name"]
        for jac in lambda x, m=model: dense(m.residual_slopes(x)[0], m.n), "2-point":
            fit = slcp.least_squares(model.residuals, problem.x0, jac)
            assert fit.success and 2 * fit.cost == best, row["name"]
