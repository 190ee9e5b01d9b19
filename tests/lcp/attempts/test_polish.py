"""Errors in the user's own units, on a model with one very small variable."""

import numpy as np
from scipy.optimize import LinearConstraint

import slcp
from lcp.attempts.candidate import Candidate
from lcp.attempts.policies import error_as_given, polish
from lcp.core.ending import Attempt, Ending, Reason
from lcp.core.scales import Scales
from lcp.verdict.findings import Verdict
from slcp.core.run import Run
from slcp.options import DEFAULTS

SOLUTION, GRADIENT, ROUGH = np.array([1.0, 0.0]), np.array([1.0, 0.0]), np.array([1.0, 0.05])


def scaled_run():
    rows = LinearConstraint(np.eye(2), SOLUTION, SOLUTION)
    problem = slcp.Problem(lambda x: x[0], SOLUTION, jac=lambda x: GRADIENT, constraints=rows)
    run = Run(problem._evaluator(), DEFAULTS)
    run.start(Attempt("slcp", SOLUTION, Scales(1.0, np.array([1.0, 2.0**-20]))))
    return run, run.evaluate(run.model.x0)


def test_an_error_that_only_the_learned_units_excuse_is_polished_once_for_each_minimum():
    run, point = scaled_run()
    assert run.optimality(point, ROUGH) < run.tol and error_as_given(run, point, ROUGH) == 0.05
    first = Candidate.of(run, Verdict.claimed(run, Ending(Reason.CONVERGED, point, ROUGH)))
    attempt = polish(run, first)
    assert attempt.scales.objective > 1 and polish(run, first._replace(attempt=attempt)) is None
    assert polish(run, first._replace(attempt=attempt, f=0.5)) is not None
