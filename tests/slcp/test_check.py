import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import NonlinearConstraint, rosen, rosen_der

import slcp


def chain_problem(n, gradient_error=None, jacobian_error=None, scale=1.0):
    def gradient(x):
        g = rosen_der(x / scale) / scale
        if gradient_error is not None:
            g[gradient_error] *= 1.1
        return g

    def jacobian(x):
        upper = 2 * x[:-1] * x[1:]
        if jacobian_error is not None:
            upper[jacobian_error] = 0
        return sparse.diags_array([x[1:] ** 2, upper], offsets=[0, 1], shape=(n - 1, n)).tocsr()

    rows = NonlinearConstraint(lambda x: x[:-1] * x[1:] ** 2, 0, 1, jac=jacobian)
    x0 = scale * np.linspace(-2, -1, n)
    return slcp.Problem(lambda x: rosen(x / scale), x0, jac=gradient, constraints=rows)


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_right_derivatives_pass_at_any_scale(scale):
    report = slcp.check_derivatives(chain_problem(6, scale=scale))
    assert report and report.ok and not report.errors and "agree" in str(report)


@pytest.mark.parametrize(("n", "scale"), [(6, 1.0), (6, 1e-9), (6, 1e9), (5000, 1.0)])
def test_the_wrong_entries_are_named(n, scale):
    report = slcp.check_derivatives(chain_problem(n, 4, 2, scale))
    assert not report
    assert {(error.row, error.column) for error in report.errors} == {(None, 4), (2, 3)}
    assert "entry 4 of the gradient" in str(report) and "constraints[0] row 2" in str(report)


def test_an_error_that_vanishes_at_the_start_is_found():
    problem = slcp.Problem(lambda x: x @ x, [0, 0], jac=lambda x: [2 * x[0], x[1]])
    assert [error.column for error in slcp.check_derivatives(problem).errors] == [1]
    assert slcp.check_derivatives(problem, [0, 0])


def test_a_wrong_product_beside_a_right_jacobian_is_found():
    rows = dict(
        type="eq", fun=np.square, jac=lambda x: np.diag(2 * x), vjp=lambda x, v: [2, 1] * x * v
    )
    (error,) = slcp.check_derivatives(slcp.Problem(rosen, [1, 2], constraints=rows)).errors
    assert (error.row, error.column) == (1, 1) and "by vjp" in str(error)


def test_a_nan_derivative_is_wrong():
    problem = slcp.Problem(lambda x: x @ x, [1, 1], jac=lambda x: [np.nan, 2 * x[1]])
    assert [error.column for error in slcp.check_derivatives(problem).errors] == [0]


def test_single_precision_noise_and_singular_bounds_raise_no_alarm():
    random = np.random.default_rng(0)

    def root_gradient(x):
        with np.errstate(divide="ignore"):
            return 0.5 / np.sqrt(x)

    for problem in (
        slcp.Problem(
            lambda x: np.float32(rosen(x)), [2, 3], jac=lambda x: np.float32(rosen_der(x))
        ),
        slcp.Problem(lambda x: rosen(x) + 1e-6 * random.normal(), [1, 1], jac=rosen_der),
        slcp.Problem(lambda x: np.sqrt(x).sum(), [0, 1], jac=root_gradient, bounds=(0, 1)),
        slcp.Problem(rosen, [1, 1], jac=rosen_der),
    ):
        assert slcp.check_derivatives(problem)
