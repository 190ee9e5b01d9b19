"""The default method on ill-conditioned models, against direct solves of their equations."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen, rosen_der, rosen_hess
from scipy.sparse.linalg import spsolve

import lcp
import slcp


class Beam:
    """Clamped and loaded, on springs that harden. Its condition number is about n⁴ / 30."""

    def __init__(self, n=200, units=1.0):
        bend = sparse.diags_array([1.0, -2, 1], offsets=[0, -1, -2], shape=(n + 2, n))
        self.stiffness, self.n = sparse.csr_array(bend.T @ bend * float(n) ** 3), n
        self.load, self.units, self.points = 400 / n, units * np.ones(n), []
        self.x0 = np.zeros(n)

    def fun(self, x):
        u = self.units * x
        return 0.5 * u @ (self.stiffness @ u) + np.sum(25 / self.n * u**4 - self.load * u)

    def jac(self, x):
        self.points.append(x.copy())
        u = self.units * x
        return self.units * (self.stiffness @ u + 100 / self.n * u**3 - self.load)

    def hess(self, x):
        springs, units = 300 / self.n * (self.units * x) ** 2, sparse.diags_array(self.units)
        return sparse.csc_array(units @ (self.stiffness + sparse.diags_array(springs)) @ units)

    def shape(self, volume=None):
        """By Newton's method."""
        plain, x, ones = Beam(self.n), np.zeros(self.n), np.ones(self.n)
        for _ in range(12):
            x, give = x - spsolve(plain.hess(x), plain.jac(x)), spsolve(plain.hess(x), ones)
            x += 0 if volume is None else (volume - x.sum()) / give.sum() * give
        return x

    def solve(self, **more):
        return slcp.solve(self.fun, self.x0, jac=self.jac, **more)


def test_a_beam_takes_tens_of_gradients_and_all_are_counted():
    beam = Beam()
    result = beam.solve()
    assert result.success and result.x == pytest.approx(beam.shape(), abs=1e-5)
    assert result.njev == len(beam.points) < 150


def test_secant_steps_alone_can_be_asked_for():
    assert Beam().solve(hessian="bfgs", maxiter=300).status == slcp.Status.ITERATION_LIMIT


def test_units_do_not_matter():
    beam = Beam(60, 10 ** (3 * np.cos(np.arange(60) ** 2.0)))
    result = beam.solve()
    assert result.success and result.njev < 400
    assert beam.units * result.x == pytest.approx(beam.shape(), abs=1e-4)


def test_a_beam_on_a_stop_is_never_probed_beyond_it():
    beam = Beam()
    result = beam.solve(bounds=(None, 0.5))
    slopes, touching = beam.jac(result.x), result.x == 0.5
    assert result.success and result.njev < 200 and np.max(beam.points) <= 0.5
    assert touching.any() and (slopes[touching] < 0).all() and abs(slopes[~touching]).max() < 1e-4


@pytest.mark.parametrize("way", ["kept", "lcp", "nonlinear"])
def test_a_beam_of_given_volume(way):
    beam, row = Beam(), np.ones((1, 200))
    if way == "lcp":
        ends = np.r_[np.full(200, -np.inf), 50], np.r_[np.full(200, np.inf), 50]
        result = lcp.solve(lambda x: (beam.fun(x), beam.jac(x)), beam.x0, row, *ends)
    elif way == "kept":
        result = beam.solve(constraints=LinearConstraint(row, 50, 50, keep_feasible=True))
    else:
        bent = NonlinearConstraint(lambda x: np.exp(x.mean()), *[np.exp(0.25)] * 2,
                                   jac=lambda x: np.exp(x.mean()) / 200 * row)  # fmt: skip
        result = beam.solve(constraints=bent)
    assert result.success and len(beam.points) < (700 if way == "nonlinear" else 200)  # dense
    assert result.x == pytest.approx(beam.shape(50), abs=1e-4)
    assert way == "nonlinear" or abs(np.sum(beam.points, axis=1) - 50).max() < 1e-9


@pytest.mark.parametrize("given", ["hess", "hessp"])
def test_second_derivatives_are_used_when_they_are_given(given):
    beam = Beam()
    second = {"hess": beam.hess, "hessp": lambda x, v: beam.hess(x) @ v}
    result = beam.solve(**{given: second[given]})
    assert result.success and result.njev < 15
    assert result.x == pytest.approx(beam.shape(), abs=1e-5)


@pytest.mark.parametrize("option", ["bfgs", "differences"])
def test_a_hessian_can_be_declined(option):
    result = slcp.solve(rosen, [-1.2, 1], jac=rosen_der, hess=lambda x: 1 / 0, hessian=option)
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-4)


@pytest.mark.parametrize(
    "hess", [lambda x, k=k: k * rosen_hess(x) for k in (np.nan, -1, 0, 1e-3, 30, 1e6)]
)
def test_a_bad_hessian_only_costs_time(hess):
    result = slcp.solve(rosen, [-1.2, 1], jac=rosen_der, hess=hess, maxiter=2000)
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-4)


def test_an_exception_in_a_probe_or_a_hessian_comes_out():
    with pytest.raises(ZeroDivisionError):
        slcp.solve(rosen, [-1.2, 1], jac=rosen_der, hess=lambda x: 1 / float(x[0] < -1) * np.eye(2))
    beam = Beam()
    with pytest.raises(ZeroDivisionError):
        slcp.solve(beam.fun, beam.x0, hessian="differences",
                   jac=lambda x: beam.jac(x) * (1 / (len(beam.points) != 5)))  # fmt: skip


def test_the_limit_on_evaluations_holds_among_probes():
    beam = Beam()
    for most in range(3, 14):
        both = lambda x: (beam.fun(x), beam.jac(x))  # noqa: E731
        result = slcp.solve(both, beam.x0, jac=True, hessian="differences", maxfev=most)
        assert result.status == slcp.Status.EVALUATION_LIMIT and result.nfev <= most + 1


def test_a_pattern_of_the_wrong_shape_is_refused():
    with pytest.raises(ValueError, match="hess_sparsity"):
        Beam().solve(hess_sparsity=np.eye(3))


def test_a_pattern_spares_the_search_for_it():
    beam = Beam()
    result = beam.solve(hess_sparsity=beam.stiffness, hessian="differences")
    assert result.success and result.x == pytest.approx(beam.shape(), abs=1e-5)
    assert np.count_nonzero(np.array(beam.points) - beam.x0, axis=1).tolist().count(1) == 0


@pytest.mark.parametrize("declared", [True, False])
def test_rows_beyond_the_normal_equations(declared):
    rng, m, n = np.random.default_rng(0), 20, 40
    left, right = (np.linalg.qr(rng.normal(size=(k, k)))[0] for k in (m, n))
    A, x = 1e6 * left * np.logspace(0, -10, m) @ right[:, :m].T, rng.normal(size=n)
    target, b = x + right[:, :m] @ rng.normal(size=m), A @ x
    rows = LinearConstraint(A, b, b) if declared else NonlinearConstraint(A.dot, b, b, lambda z: A)
    result = slcp.solve(
        lambda z: (0.5 * np.sum((z - target) ** 2), z - target), np.zeros(n), jac=True,
        constraints=rows,
    )  # fmt: skip
    assert result.success and result.njev < 100 and result.x == pytest.approx(x, abs=1e-4)


def test_a_fourth_order_operator_as_rows():
    """The uniform load whose deflection best fits a sine."""
    n = 1000
    operator, sine = Beam(n).stiffness, np.sin(np.pi * np.arange(1, n + 1) / (n + 1))
    unit = spsolve(sparse.csc_array(operator), np.full(n, 1 / n))
    rows = LinearConstraint(sparse.hstack([operator, np.full((n, 1), -1 / n)]), 0, 0)
    result = slcp.solve(
        lambda x: (0.5 * np.sum((x[:n] - sine) ** 2), np.r_[x[:n] - sine, 0]), np.zeros(n + 1),
        jac=True, constraints=rows,
    )  # fmt: skip
    assert result.success and result.x[n] == pytest.approx(unit @ sine / (unit @ unit), rel=1e-4)


def test_a_barrier_method_differences_a_large_hessian():
    beam = Beam(300)
    result = beam.solve(method="ipm", hessian="differences", tol=1e-5)
    assert result.success and result.njev < 200
    assert result.x == pytest.approx(beam.shape(), abs=1e-4)
