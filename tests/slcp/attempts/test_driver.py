"""What every further attempt keeps: the limits, the kept rows and the user's exceptions."""

import math

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, rosen

import slcp
from lcp import call
from lcp.core.context import Rules
from slcp import Status
from slcp.attempts.table import POLICIES
from slcp.options import DEFAULTS
from slcp.solve import solve_problem
from tests.slcp.attempts.test_after_failure import TRAP
from tests.slcp.attempts.test_after_success import dome


@pytest.mark.parametrize("n", [3, 101])
@pytest.mark.parametrize("wavy", [False, True])
def test_further_attempts_keep_the_kept_rows(n, wavy):
    misses = []

    def row(x):
        misses.append(abs(x.sum() - 1))
        return x @ x + wavy * 0.9 * np.cos(9 * x[0])

    def slopes(x):
        return 2 * x - wavy * 8.1 * np.sin(9 * x[0]) * np.eye(n)[0]

    rows = [
        LinearConstraint(np.ones(n), 1, 1, keep_feasible=True),
        {"type": "eq", "fun": lambda x: row(x) + 1, "jac": slopes},
    ]
    result = slcp.solve(lambda x: 0 * row(x), np.eye(n)[1], jac=np.zeros_like, constraints=rows)
    assert result.status == Status.INFEASIBLE and max(misses) < 1e-8


def test_a_start_outside_the_models_domain_leaves_the_status():
    row = {"type": "eq", "fun": lambda x: (x[0] - 20) ** 2 + 1 + 0.1 * math.log(x[0])}
    result = slcp.solve(lambda x: 0, [21.0], constraints=row)
    assert result.status == Status.INFEASIBLE and result.x == pytest.approx([20], abs=0.01)


def test_equations_that_nothing_could_meet_cost_only_a_few_values_more():
    row = {"type": "eq", "fun": lambda x: x @ x + 1}
    alone, result = (
        slcp.solve(lambda x: 0, [1.0, 2.0], constraints=row, fallback=on) for on in (False, True)
    )
    assert result.status == Status.INFEASIBLE and result.methods == ["slcp"]
    assert result.nfev <= alone.nfev + 20


@pytest.mark.parametrize("error", [ValueError, ZeroDivisionError, KeyError])
def test_the_callbacks_exception_comes_out_of_a_second_descent(error):
    first, mine = slcp.solve(dome(), fallback=False, callback=lambda x: None), error("mine")

    def watch(intermediate_result):
        if intermediate_result.nit > first.nit:
            raise mine

    with pytest.raises(error) as caught:
        slcp.solve(dome(), callback=watch)
    assert caught.value is mine and mine.__context__ is None


def test_the_callback_can_stop_a_second_descent():
    first = slcp.solve(dome(), fallback=False, callback=lambda x: None)
    result = slcp.solve(
        dome(), callback=lambda intermediate_result: intermediate_result.nit > first.nit
    )
    assert result.status == Status.STOPPED


@pytest.mark.parametrize("error", [StopIteration, KeyError])
@pytest.mark.parametrize(
    "arguments",
    [
        {"fun": rosen, "x0": [0.9, 0.8]},
        {"fun": lambda x: (x[0] * x[1] - 1) ** 2, "x0": [0.0, 0.0]},
        {"fun": lambda x: 0, "x0": [0.2], "constraints": TRAP},
    ],
)
def test_the_users_exception_comes_out_of_any_call(arguments, error):
    for fatal in range(1, slcp.solve(**arguments).nfev + 1):
        mine, calls = error("mine"), iter(range(1, 10**6))

        def failing(x, fatal=fatal, mine=mine, calls=calls):
            if next(calls) == fatal:
                raise mine
            return arguments["fun"](x)

        with pytest.raises(error) as caught:
            slcp.solve(**arguments | {"fun": failing})
        assert caught.value is mine


def test_a_runtime_error_from_the_users_own_generator_stays_one():
    def exhausted():
        yield next(iter(()))

    calls = iter(range(10**6))
    with pytest.raises(RuntimeError, match="StopIteration"):
        slcp.solve(lambda x: rosen(x) if next(calls) < 5 else sum(exhausted()), [0.0, 0.0])


def test_an_ablation_turns_a_policy_off_and_learns_which_acted():
    on, off = Rules(), Rules(["centre"])
    results = [solve_problem(dome(), DEFAULTS, "slcp", rules=rules) for rules in (on, off)]
    assert "centre" in on.used and "centre" not in off.used
    assert results[0].fun < results[1].fun


def test_the_policies_of_lcp_are_rows_of_the_one_table_in_its_order():
    table = {policy.name: policy for policy in POLICIES}
    assert len(table) == len(POLICIES)
    names = [policy.name for policy in call.POLICIES]
    assert names == [name for name in table if name in names]
    for policy in call.POLICIES:
        assert policy._replace(reasons=None) == table[policy.name]._replace(reasons=None)
        assert policy.reasons <= table[policy.name].reasons
