"""What the default method does in place of giving up."""

import math
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

import slcp
from slcp import Status
from slcp.core.run import Ending, Reason
from tests.slcp.models import HS71_F, hs71

# |x³ − 3x + 3| has a local minimum at 1, and its only root near −2.1.
TRAP = {"type": "eq", "fun": lambda x: x**3 - 3 * x + 3, "jac": lambda x: 3 * x**2 - 3}


def test_a_trap_among_equations_is_left_from_another_start():
    assert slcp.solve(lambda x: 0, [0.2], constraints=TRAP, fallback=False).status == 2
    result = slcp.solve(lambda x: 0, [-0.4], constraints=TRAP)
    assert result.success and result.x == pytest.approx([-2.1038034])


def test_equations_with_no_root_stay_infeasible_and_say_what_was_tried():
    """The residual has a local minimum of 3 at 0, and lower ones, above 1, further out."""
    row = {"type": "eq", "fun": lambda x: 1 + (2 + x**2) / (1 + (x / 20) ** 8) + (x / 900) ** 2}
    result = slcp.solve(lambda x: 0, [0.1], constraints=row)
    assert result.status == Status.INFEASIBLE and "from another start" in result.message
    assert len(result.methods) > 1 and result.violation < 1.1


def test_inequalities_that_conflict_get_no_second_attempt():
    rows = {"type": "ineq", "fun": lambda x: [1 - x @ x, x[0] - 2]}
    result = slcp.solve(rosen, [0, 0], constraints=rows)
    assert result.status == Status.INFEASIBLE and result.methods == ["slcp"]


def test_a_wrong_gradient_gets_no_second_attempt():
    ball = {"type": "ineq", "fun": lambda x: 9 - x @ x}
    result = slcp.solve(rosen, [0, 0], jac=lambda x: -rosen_der(x), constraints=ball)
    assert result.status == Status.STALLED and result.methods == ["slcp"]


@pytest.fixture
def stalling(monkeypatch):
    """The default method gives up at once."""
    module = import_module("slcp.solve")
    real = module.load_method

    def stall(run):
        return Ending(Reason.NO_PROGRESS, run.evaluate(run.model.x0), np.zeros(run.model.m))

    monkeypatch.setattr(module, "load_method", lambda name: stall if name == "slcp" else real(name))


def test_a_stall_is_handed_on_and_the_log_and_result_say_so(stalling, capsys):
    result = slcp.solve(**hs71(), disp=True)
    assert result.success and result.fun == pytest.approx(HS71_F)
    assert result.methods == ["slcp", "slcp-ritz"] and "ending of slcp-ritz" in result.message
    assert "STALLED so far; trying slcp-ritz" in capsys.readouterr().out


def test_the_option_and_the_limits_hold(stalling):
    assert slcp.solve(**hs71(), fallback=False).status == Status.STALLED
    limited = slcp.solve(**hs71(), maxiter=2)
    assert not limited.success and limited.nit <= 2


def test_a_valley_that_levels_out_at_infinity_is_left():
    """Beale's function, from a start that leads toward x₁ = −∞."""
    targets, powers = np.array([1.5, 2.25, 2.625]), np.arange(1, 4)

    def beale(x):
        misses = targets - x[0] * (1 - x[1] ** powers)
        slopes = np.array([x[1] ** powers - 1, x[0] * powers * x[1] ** (powers - 1)])
        return misses @ misses, 2 * slopes @ misses

    alone = slcp.solve(beale, [1, 3], jac=True, fallback=False, maxiter=1000)
    assert abs(alone.x).max() > 1e3 and alone.fun > 0.4
    result = slcp.solve(beale, [1, 3], jac=True)
    assert result.success and result.x == pytest.approx([3, 0.5], abs=1e-4)


def test_a_root_that_lies_far_off_is_found():
    """The residual has a local minimum near 0, and rises from there until |x| = 53."""
    far = {"type": "eq", "fun": lambda x: (x**2 + 1) * (1 - abs(x) / 80)}
    result = slcp.solve(lambda x: 0, [2.0], constraints=far)
    assert result.success and abs(result.x) == pytest.approx([80])


def test_a_start_at_which_the_functions_overflow_is_dropped():
    rootless = {"type": "eq", "fun": lambda x: math.cosh(20 * x[0])}
    assert slcp.solve(lambda x: 0, [0.1], constraints=rootless).status == Status.INFEASIBLE


@pytest.mark.parametrize("method", ["slcp", "slcp-ritz"])
def test_a_slope_that_is_gentle_only_by_its_units_is_no_proof_of_infeasibility(method, monkeypatch):
    """A circle of radius 1 around (0, 5), with the second variable in units of 1e-13."""
    monkeypatch.setattr("lcp.core.context.learn_variables", lambda *_: None)
    row = {
        "type": "ineq",
        "fun": lambda x: 1 - x[0] ** 2 - (x[1] / 1e13 - 5) ** 2,
        "jac": lambda x: [-2 * x[0], -2e-13 * (x[1] / 1e13 - 5)],
    }
    result = slcp.solve(lambda x: 0, [1.0, 1.0], jac=np.zeros_like, constraints=row, method=method)
    assert result.success


def test_a_fit_that_drifts_is_started_again_before_any_polish():
    """NIST's MGH09 from its first start, which leads into a valley that levels out at infinity."""
    path = Path(__file__).parents[4] / "shared/problems/real/nist-MGH09-start1.nl.gz"
    if not path.exists():
        pytest.skip("the model is not at hand")
    result = slcp.solve(slcp.read_nl(path))
    assert result.success and result.fun == pytest.approx(3.0750560385e-4) and result.njev < 300


def test_a_start_on_a_singular_bound_is_moved():
    with np.errstate(divide="ignore"):
        result = slcp.solve(
            lambda x: (x - np.log(x)).sum(), [0, 0], jac=lambda x: 1 - 1 / x, bounds=(0, None)
        )
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-5)
