"""Ritz values against dense algebra."""

import numpy as np
import pytest
from scipy.linalg import eigvalsh, orth

from lcp.compiler.jit import kernel
from lcp.ritz.sweep import compute_values, new_sweep, next_place


@kernel
def _values(steps, changes, position, values):
    sweep = new_sweep(position.size, values)
    for k in range(len(steps)):
        row = next_place(sweep)
        for j in range(position.size):
            sweep.steps[row, j], sweep.changes[row, j] = steps[k, j], changes[k, j]
        if k % 2 == 1 or k == len(steps) - 1:  # products are formed a few pairs at a time
            compute_values(sweep, position, np.ones(position.size))
    return sweep.left


def ritz_values(steps, changes, memory, basic=0):
    """The last `basic` variables are in the basis."""
    position, values = np.full(steps.shape[1], -1, np.int32), np.zeros(memory)
    position[position.size - basic :] = np.arange(basic)
    return values[: _values(steps, changes, position, values)]


def descent(gradient, x, lengths):
    """The steps of steepest descent, and the gradients at their ends."""
    points = [x]
    for length in lengths:
        points.append(points[-1] - length * gradient(points[-1]))
    return np.diff(points, axis=0), np.array([gradient(point) for point in points])


def hessian(spectrum, rng):
    turn = orth(rng.normal(size=(len(spectrum),) * 2))
    return turn * spectrum @ turn.T


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("count", [1, 3, 5, 8])
def test_on_a_quadratic_they_are_those_of_rayleigh_and_ritz(seed, count):
    rng = np.random.default_rng(seed)
    matrix = hessian(np.linspace(1, 30, 40), rng)
    steps, gradients = descent(
        matrix.__matmul__, rng.normal(size=40), 1 / rng.uniform(8, 30, count)
    )
    span = orth(gradients[:-1][-5:].T)
    found = ritz_values(steps, np.diff(gradients, axis=0), 5)
    assert found == pytest.approx(eigvalsh(span.T @ matrix @ span), rel=1e-7)


def test_steps_that_span_the_space_give_its_spectrum_with_zero_for_a_negative_value():
    rng = np.random.default_rng(0)
    matrix = hessian([-1.0, 2, 7], rng)
    steps, gradients = descent(matrix.__matmul__, rng.normal(size=3), [0.1, 0.3, 0.2, 0.4, 0.25])
    assert ritz_values(steps, np.diff(gradients, axis=0), 5) == pytest.approx([0, 2, 7])


def test_with_a_basis_they_belong_to_the_reduced_hessian():
    rng = np.random.default_rng(1)
    matrix, null = hessian(np.linspace(1, 9, 7), rng), np.r_[np.eye(4), rng.normal(size=(3, 4))]
    steps = rng.normal(size=(4, 4)) @ null.T
    found = ritz_values(steps, steps @ matrix, 5, basic=3)
    assert found == pytest.approx(eigvalsh(null.T @ matrix @ null))


def test_beyond_quadratics_they_are_those_of_fletchers_tridiagonal_matrix():
    rng = np.random.default_rng(2)
    matrix, theta = hessian(np.linspace(1, 30, 20), rng), np.array([30.0, 17, 9, 25])
    steps, gradients = descent(lambda x: matrix @ x + x**3, rng.normal(size=20), 1 / theta)
    r = np.linalg.qr(gradients.T, mode="r")
    t = theta * np.diag(r, 1) / np.diag(r)[:4]
    nearby_point = (theta * np.diag(r)[1:] / np.diag(r)[:4])[:3]
    tridiagonal = np.diag(theta - t + np.r_[0, t[:3]]) - np.diag(nearby_point, -1)
    found = ritz_values(steps, np.diff(gradients, axis=0), 5)
    assert found == pytest.approx(eigvalsh(tridiagonal, lower=True))
