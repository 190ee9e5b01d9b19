"""SciPy's own tests of `least_squares`, with slcp's in its place.

They run from the installed package. docs/fitting.md lists the differences that are intended.
"""

import warnings

import numpy as np
import pytest

import slcp

with warnings.catch_warnings():
    warnings.simplefilter("ignore", pytest.PytestUnknownMarkWarning)
    MODULE = pytest.importorskip("scipy.optimize.tests.test_least_squares")

ANY_METHOD = "every method takes every problem"
NO_SOLVER = "tr_solver and tr_options are passed over"
NO_TEST = "the verdict needs none of SciPy's three tolerances"
INTENDED = {
    "test_exact_tr_solver": NO_SOLVER,
    "test_wrong_parameters": NO_SOLVER,
    "test_linear_operator": NO_SOLVER,
    "test_x_scale_jac_scale": "x_scale='jac' goes with an operator too",
    "test_infeasible": "a start outside the bounds is moved inside",
    "test_inconsistent_shape": "a single bound in a list serves every variable",
    "test_incorrect_options_usage": "there is an argument `options`",
    "test_error_raised_when_all_tolerances_below_eps": NO_TEST,
    "test_small_tolerances_for_lm": NO_TEST,
    "test_full_result": "the final check spends evaluations, and njev is never None",
    "test_bounds_not_supported": ANY_METHOD,
    "test_m_less_n_not_supported": ANY_METHOD,
    "test_sparse_not_supported": ANY_METHOD,
    "test_jac_sparsity_not_supported": ANY_METHOD,
    "test_LinearOperator_not_supported": ANY_METHOD,
    "test_loss": ANY_METHOD,
}
LAST_DIGIT = 1e-15  # two tests count on SciPy's landing exactly on zero


def assert_allclose(actual, desired, rtol=1e-7, atol=LAST_DIGIT, **more):
    np.testing.assert_allclose(actual, desired, rtol, atol, **more)


@pytest.fixture(autouse=True)
def in_scipys_place(monkeypatch, request):
    monkeypatch.setattr(MODULE, "least_squares", slcp.least_squares)
    monkeypatch.setattr(MODULE, "assert_allclose", assert_allclose)
    name = request.node.originalname
    refused_by_lm = name == "test_rosenbrock_cropped" and request.cls is MODULE.TestLM
    if reason := ANY_METHOD if refused_by_lm else INTENDED.get(name):
        # Each gets as far as a missing error, or a count that differs.
        expected = AssertionError if name == "test_full_result" else pytest.fail.Exception
        request.applymarker(pytest.mark.xfail(reason=reason, raises=expected))


globals().update(
    (name, test) for name, test in vars(MODULE).items() if name.lower().startswith("test")
)
