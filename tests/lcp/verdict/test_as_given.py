"""Errors in the user's own units, on a model with one very small variable."""

import numpy as np
from scipy.optimize import LinearConstraint

import slcp
from lcp.core.scales import Scales
from lcp.verdict.as_given import error_as_given, fitted_as_given
from lcp.verdict.rounds import Rounds
from slcp.core.run import Run
from slcp.options import DEFAULTS

SOLUTION, TRUE, ROUGH = np.array([1.0, 0.0]), np.array([1.0, 0.0]), np.array([1.0, 0.05])


def scaled_run():
    rows = LinearConstraint(np.eye(2), SOLUTION, SOLUTION)
    problem = slcp.Problem(lambda x: x[0], SOLUTION, jac=lambda x: TRUE, constraints=rows)
    run = Run(problem._evaluator(), DEFAULTS)
    run.adopt(Scales(1.0, np.array([1.0, 2.0**-20])), SOLUTION)
    return run, run.evaluate(run.model.x0)


def test_multipliers_that_only_the_learned_units_excuse_are_fitted_again():
    run, point = scaled_run()
    assert run.optimality(point, ROUGH) < run.tol and error_as_given(run, point, ROUGH) == 0.05
    assert np.allclose(fitted_as_given(run, point, ROUGH), TRUE, atol=1e-12)
    assert fitted_as_given(run, point, TRUE) is None


def test_each_minimum_is_polished_once():
    run, point = scaled_run()
    rounds = Rounds(run, None)
    assert rounds._polish(point, ROUGH) > 1 and rounds._polish(point, ROUGH) == 1
    point.f -= 0.5
    assert rounds._polish(point, ROUGH) > 1
