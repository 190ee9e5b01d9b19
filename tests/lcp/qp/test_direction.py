"""The quadratic program's solution against dense algebra and SciPy's linear programs."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import lcp
from lcp.core.oracle import Channel, served
from lcp.descent import loop
from lcp.descent.pose import linearize
from lcp.descent.solver import Solver
from lcp.inputs import polyhedron
from lcp.linalg.normal.pattern import longest_kept
from lcp.qp.quadratic import INCONSISTENT, SOLVED


class Program:
    """The program at x = 0, in a metric learned from a few steps on a convex quadratic."""

    def __init__(self, A, lower, upper, g, rng, pairs=0, softness=0.0):
        (m, n), region = A.shape, polyhedron(A, lower, upper, g.size)
        channel, root = Channel(n, m), rng.normal(size=(n, n))
        hessian = root @ root.T / n + np.diag(rng.uniform(0.1, 10, n))
        self.solver = solver = Solver(
            channel, region.starts, region.columns, region.lower, region.upper,
            np.ones(m, np.int8), 1.0, 1e-6, 1e-6, np.ones(n), g,
        )  # fmt: skip
        solver.softness[:] = softness
        for k, x in enumerate([*rng.normal(size=(pairs, n)), np.zeros(n)]):
            share = 1.0 if k else 0.0
            linearize(
                solver.state, x, 0.0, A @ x, g + hessian @ x, region.values, share, 0.0, False
            )
        with served(channel, lambda request: True):
            # A direction may leave changes of little worth to the next one.
            for _ in range(4):
                self.status = loop.advance(solver.state, loop.DIRECT, 0)[0]
        self.d, self.y = solver.step[:n], solver.multipliers

    def metric(self):
        """By the BFGS recursion, oldest pair first."""
        memory = self.solver.memory()
        n, count = self.d.size, memory.pairs
        capacity = min(24, 2 * n + 4)
        B = np.diag(memory.learned.diagonal)
        for k in range(max(0, count - capacity), count):
            panel, lane = divmod(k % capacity, 8)
            s, y = memory.learned.steps[panel, lane::8], memory.learned.changes[panel, lane::8]
            B += np.outer(y, y) / (s @ y) - np.outer(B @ s, B @ s) / (s @ B @ s)
        return B


def random_polyhedron(rng, n, m, density=0.4):
    A = rng.normal(size=(m, n)) * (rng.random((m, n)) < density)
    inside = rng.normal(size=n)
    at = np.r_[inside, A @ inside]
    lower = at - rng.choice([0, 0.3, np.inf], n + m, p=[0.2, 0.5, 0.3])
    upper = at + rng.choice([0, 0.3, np.inf], n + m, p=[0.3, 0.4, 0.3])
    return A, lower, upper


def assert_optimal(program, A, lower, upper, g, softness=0.0):
    d, y = program.d, program.y
    assert program.status == SOLVED
    at = np.r_[d, A @ d + softness * y]
    pulls = np.r_[g + program.metric() @ d - A.T @ y, y]
    assert np.abs(at - np.clip(at - pulls, lower, upper)).max() < 1e-6


@pytest.mark.parametrize("pairs", [0, 3, 11, 30])
@pytest.mark.parametrize("seed", range(12))
def test_the_step_meets_the_dense_optimality_conditions(seed, pairs):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 30), rng.integers(1, 40)
    A, lower, upper = random_polyhedron(rng, n, m)
    g = 3 * rng.normal(size=n)
    assert_optimal(Program(A, lower, upper, g, rng, pairs), A, lower, upper, g)


@pytest.mark.parametrize("seed", range(5))
def test_dense_columns_are_deferred_without_changing_the_step(seed):
    rng = np.random.default_rng(seed)
    A, lower, upper = random_polyhedron(rng, 90, 80, density=0.02)
    A[:, :2] = rng.normal(size=(80, 2))
    lower[90:], upper[90:], lower[:90], upper[:90] = -1.0, rng.random(80), -5.0, 5.0
    assert longest_kept(np.r_[0, np.count_nonzero(A, axis=0).cumsum()], 80) < 80
    g = 3 * rng.normal(size=90)
    assert_optimal(Program(A, lower, upper, g, rng, 5), A, lower, upper, g)


@pytest.mark.parametrize("seed", range(8))
def test_repeated_rows_through_one_vertex_do_no_harm(seed):
    rng = np.random.default_rng(seed)
    A = np.tile(rng.integers(-2, 3, (12, 5)).astype(float), (3, 1))
    lower = np.r_[np.full(5, -1.0), np.zeros(36)]
    upper = np.r_[np.ones(5), np.tile(np.r_[0.0, np.full(11, np.inf)], 3)]
    g = rng.normal(size=5)
    assert_optimal(Program(A, lower, upper, g, rng, 2), A, lower, upper, g)


@pytest.mark.parametrize("seed", range(30))
def test_the_polyhedron_is_called_empty_exactly_when_it_is(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(9, 4)), rng.normal(size=9)
    lower, upper = np.r_[np.full(4, -2.0), np.full(9, -np.inf)], np.r_[np.full(4, 2.0), b]
    empty = linprog(np.zeros(4), A, b, bounds=(-2, 2)).status == 2
    status = Program(A, lower, upper, rng.normal(size=4), rng).status
    assert status == (INCONSISTENT if empty else SOLVED)


@pytest.mark.parametrize("seed", range(8))
def test_soft_rows_give_a_step_where_hard_ones_conflict(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(15, 4)), 3 * rng.normal(size=15)
    lower, upper = np.r_[-np.ones(4), b], np.r_[np.ones(4), b + rng.choice([0, np.inf], 15)]
    g = rng.normal(size=4)
    assert_optimal(Program(A, lower, upper, g, rng, 3, 0.1), A, lower, upper, g, 0.1)


def test_rows_whose_square_is_singular_to_rounding_still_hold():
    n = 8000  # second differences: the normal equations have a condition near 1e15
    A = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    wanted = np.sin(np.pi * np.arange(1, n + 1) / (n + 1))
    free = np.full(n, np.inf)
    found = lcp.project(np.zeros(n), A, np.r_[-free, A @ wanted], np.r_[free, A @ wanted])
    assert np.abs(found.x - wanted).max() < 1e-4


def test_a_network_with_limits_on_its_branches_is_projected_onto():
    """Each variable lies in many rows, so that the normal equations would fill."""
    rng, n, m = np.random.default_rng(0), 300, 2400
    ends = (np.arange(m) // 8)[:, None] + rng.integers(0, 4, (m, 3))
    A = sparse.coo_array(
        (rng.normal(size=3 * m), (np.arange(3 * m) // 3, ends.ravel() % n))
    ).tocsr()
    upper, point = np.where(np.arange(m) % 40, 1.0, 0.0), rng.normal(size=n)
    found = lcp.project(
        point, A, np.r_[np.full(n, -np.inf), -upper], np.r_[np.full(n, np.inf), upper]
    )
    x, y = found.x, found.multipliers
    assert found.success and (abs(A @ x) <= upper + 1e-6).all()
    assert (
        abs(x - point - A.T @ y).max() < 1e-5 and abs(y * (A @ x + np.sign(y) * upper)).max() < 1e-5
    )
