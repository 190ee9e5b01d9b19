"""SciPy's own tests of SLSQP and of constrained `minimize`, with slcp in the method's place.

They run from the installed package. docs/switching.md lists the differences that are intended.
"""

import warnings

import numpy as np
import pytest
from scipy import optimize

import slcp

with warnings.catch_warnings():
    warnings.simplefilter("ignore", pytest.PytestUnknownMarkWarning)
    MODULES = [
        pytest.importorskip(f"scipy.optimize.tests.test_{name}")
        for name in ("slsqp", "minimize_constrained", "constraint_conversion")
    ]

OF_OTHER_METHODS = "TestBoundedNelderMead", "TestNewToOldCobyla"
INTENDED = {
    "test_callback": "the words of a message",
    "test_issue_9044": "trust-constr's own result fields, and its count of iterations",
    "test_raise_exception": "differences for both jac and hess are no error",
    "test_gh20665_too_many_constraints": "more equalities than variables are no error",
    "test_issue_18882": "it expects a failure, from a start where the row's gradient is zero",
    "test_warn_mixed_constraints": "equalities and inequalities may share a constraint",
    "test_warn_ignored_options": "a constraint's options are used, not ignored",
}
ACCURACY = 2e-6  # what the default tol implies; some tests count on SLSQP's landing exactly
CONVERGED, GAVE_UP = -1, 0  # to trust-constr's tests, 0 is a failure and -1 promises nothing more


def minimize(*arguments, method=None, **more):
    if method is not None and method.lower() not in ("slsqp", "trust-constr"):
        return optimize.minimize(*arguments, method=method, **more)
    result = optimize.minimize(*arguments, method=slcp.solve, **more)
    if method == "trust-constr":
        result.status = CONVERGED if result.success else GAVE_UP
    return result


def assert_allclose(actual, desired, rtol=1e-7, atol=0, **more):
    np.testing.assert_allclose(actual, desired, rtol, max(atol, ACCURACY), **more)


@pytest.fixture(autouse=True)
def in_the_methods_place(monkeypatch, request):
    for module in MODULES:
        monkeypatch.setattr(module, "minimize", minimize)
        monkeypatch.setattr(module, "assert_allclose", assert_allclose, raising=False)
    if reason := INTENDED.get(request.node.originalname):
        request.applymarker(pytest.mark.xfail(reason=reason))


globals().update(
    (name, test)
    for module in MODULES
    for name, test in vars(module).items()
    if name.lower().startswith("test") and name not in OF_OTHER_METHODS
)


def test_a_nonlinear_row_that_cannot_be_kept_draws_a_warning():
    row = optimize.NonlinearConstraint(lambda x: x @ x, 0, 1, keep_feasible=True)
    with pytest.warns(optimize.OptimizeWarning, match=r"constraints\[0\].keep_feasible is ignored"):
        assert minimize(np.sum, [0.0], constraints=row).success
