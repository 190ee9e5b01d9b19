"""Limits that are reached in the middle of a step, and steps that the bounds cut short."""

import math

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import slcp
from lcp.core.context import Rules
from slcp import Status
from slcp.interior.form import Form
from slcp.options import Options
from slcp.solve import solve_problem
from tests.slcp.interior.problems import with_hessians
from tests.slcp.interior.test_core import every_method
from tests.slcp.models import Planted


@every_method
@pytest.mark.parametrize("polls", [0, 2, 4, 9])
def test_a_deadline_within_a_step_ends_the_solve_there(method, polls, monkeypatch):
    poll, seen = Form.poll, []

    def expiring(form):
        if len(seen) == polls:
            form.run.deadline = -math.inf
        seen.append(form.run.nit)
        poll(form)

    monkeypatch.setattr(Form, "poll", expiring)
    arguments = with_hessians(Planted(0))
    result = slcp.solve(**arguments, method=method)
    assert result.status == Status.TIME_LIMIT and len(seen) == polls + 1
    assert result.nit == seen[-1] and result.fun == arguments["fun"](result.x)


@pytest.mark.parametrize("rule", ["centrality", "steep start"])
def test_a_rule_against_short_steps_saves_iterations(rule):
    rng, n, iterations = np.random.default_rng(0), 120, []
    rows = rng.normal(size=(40, n))
    cost, levels = 90 * rng.random(n), rows @ rng.lognormal(size=n)
    problem = slcp.Problem(
        lambda x: cost @ x, np.zeros(n), jac=lambda x: cost, hess=lambda x: np.zeros((n, n)),
        bounds=(0, None), constraints=LinearConstraint(rows, levels, levels),
    )  # fmt: skip
    for off in ([], [rule]):
        result = solve_problem(problem, Options(), "ipm", rules=Rules(off))
        assert result.success
        iterations.append(result.nit)
    assert iterations[0] < iterations[1]
