"""Ipopt's option names in `solve`, and scales."""

import math
import shutil
import subprocess

import numpy as np
import pytest
from scipy.optimize import OptimizeWarning, minimize, rosen, rosen_der

import slcp
from slcp.options import Options
from slcp.options.ipopt import MAPPED
from slcp.options.ipopt_names import IPOPT_NAMES
from slcp.options.keywords import from_keywords
from tests.slcp.models import HS71_F, HS71_X, HS71_Y, hs71

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ({"max_iter": 7, "constr_viol_tol": "1D-9"}, {"maxiter": 7, "feas_tol": 1e-9}),
        ({"max_cpu_time": 3.0, "max_wall_time": 5}, {"maxtime": 3}),
        ({"max_iter": 7, "maxiter": 9}, {"maxiter": 9}),
        ({"tol": 1e-4, "dual_inf_tol": 1.0}, {"tol": 1e-4}),
        ({"tol": 1e-4, "compl_inf_tol": 1e-5}, {"tol": 1e-5}),
        ({"print_level": 5, "sb": "yes"}, {"disp": True}),
        ({b"hessian_approximation": b"Limited-Memory"}, {"hessian": "bfgs"}),
        ({"hessian_approximation": "exact", "nlp_scaling_method": "user-scaling"}, {}),
        ({"nlp_scaling_method": "none"}, {"scaling": "none"}),
        ({"mu_init": "1e-3"}, {"first_mu": 1e-3}),
        ({"line_search_method": "penalty", "max_iter": None}, {"line_search": "penalty"}),
    ],
)
def test_a_name_with_a_meaning_is_mapped(theirs, ours):
    assert from_keywords(theirs) == Options(**ours)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_iter": -1}, "max_iter must be a whole number"),
        ({"hessian_approximation": "lbfgs"}, "one of exact, limited-memory, not 'lbfgs'"),
        ({"obj_scaling_factor": 0}, "other than zero"),
        ({"subproblem_gradients": 0}, "subproblem_gradients must be a whole number, one or more"),
        ({"output_file": "no/such/folder/log"}, "output_file: cannot write no/such"),
        ({"x_scale": [1, 2]}, "x_scale has 2 entries for 4 variables"),
        ({"row_scale": [1, 0]}, r"row_scale\[1\] is 0.0; give a positive size"),
        ({"objective_scale": -1}, "objective_scale must be a positive number"),
    ],
)
def test_a_bad_value_is_reported_under_the_name_that_was_used(options, words):
    with pytest.raises(ValueError, match=words):
        slcp.solve(**hs71(), **options)


def test_names_without_a_meaning_are_listed_in_one_line(capsys):
    options = {"linear_solver": "ma57", "mu_max": 0.1, "resto.tol": 1, "wsmp_scaling": 0}
    line = "Passed over, as they mean nothing to slcp: " + ", ".join(options)
    with pytest.warns(OptimizeWarning) as caught:
        assert minimize(**hs71(), method=slcp.solve, options=options).success
    assert [str(warning.message) for warning in caught] == [line]
    slcp.solve(**hs71(), **options, print_level=0)
    assert capsys.readouterr() == ("", "")
    slcp.solve(**hs71(), **options, print_level=5)
    assert capsys.readouterr().out.splitlines().count(line) == 1


def test_every_mapped_name_is_ipopts():
    assert MAPPED.keys() <= IPOPT_NAMES


@pytest.mark.skipif(not shutil.which("ipopt"), reason="the ipopt command is not on PATH")
def test_every_name_that_ipopt_lists_is_known():
    lines = subprocess.run(["ipopt", "-="], capture_output=True, text=True).stdout.splitlines()
    names = {line.split()[0] for line in lines if line.strip()} - {"wantsol"}
    assert len(names) > 50
    assert from_keywords(
        dict.fromkeys(names - MAPPED.keys() - {"output_file"}, 1) | {"print_level": 0}
    )


def iteration_numbers(text):
    return [int(line.split()[0]) for line in text.splitlines() if line[:6].strip().isdigit()]


def test_print_levels_and_the_output_file(tmp_path, capsys):
    path = tmp_path / "Run 1.log"
    arguments = {"fun": rosen, "x0": [-1.2, 1], "jac": rosen_der, "callback": lambda x: None}
    result = slcp.solve(**arguments, output_file=path, print_level=3, file_print_level=5)
    shown, written = capsys.readouterr().out, path.read_text("utf-8")
    assert "OPTIMAL" in shown and not iteration_numbers(shown)
    assert "OPTIMAL" in written and iteration_numbers(written)[-1] == result.nit
    slcp.solve(**arguments, output_file=path, file_append="yes", print_frequency_iter=10)
    assert capsys.readouterr().out == ""
    added = path.read_text("utf-8").removeprefix(written)
    assert iteration_numbers(added) == list(range(10, result.nit + 1, 10)) != []


@pytest.mark.parametrize("method", ["slcp", "ipm"])
@pytest.mark.parametrize("by_hand", [True, False])
def test_a_negative_objective_factor_maximizes(method, by_hand):
    model = hs71()
    jac = (lambda x: -model["jac"](x)) if by_hand else None
    problem = slcp.Problem(**model | {"fun": lambda x: -model["fun"](x), "jac": jac})
    result = slcp.solve(problem, method=method, obj_scaling_factor=-2)
    assert result.success and result.fun == pytest.approx(-HS71_F)
    assert result.x == pytest.approx(HS71_X, abs=1e-4)
    assert -result.multipliers == pytest.approx(HS71_Y, abs=1e-4)
    assert problem.objective(result.x) == pytest.approx(-HS71_F)


def test_typical_sizes_become_factors():
    problem = slcp.Problem(**hs71())
    assert problem._started(None, from_keywords({"obj_scaling_factor": 1})).factors is None
    options = {"x_scale": [2, None, 4, math.nan], "row_scale": 10, "objective_scale": 5}
    factors = problem._started(None, from_keywords(options | {"obj_scaling_factor": 3})).factors
    np.testing.assert_allclose(np.hstack(factors), [0.6, 0.5, np.nan, 0.25, np.nan, 0.1, 0.1])
    assert slcp.solve(problem, **options).fun == pytest.approx(HS71_F)


@pytest.mark.parametrize(
    "loose",
    [{"constr_viol_tol": 1e-4}, {"constr_viol_tol": 1e-2}, {"dual_inf_tol": 1, "compl_inf_tol": 1}],
)
def test_ipopts_extra_conditions_never_loosen_the_test(loose):
    assert from_keywords(loose) == Options()
    rows = {"type": "eq", "fun": lambda x: [x[0] * x[1] - 1e-4, x[0] - x[1]]}
    result = slcp.solve(lambda x: 0.0, [0.1, 0.1], bounds=(0, None), constraints=rows, **loose)
    assert result.success and result.x == pytest.approx(0.01, rel=1e-2)


@pytest.mark.parametrize("factor", [1e-8, 1e-4, 1e8])
@pytest.mark.parametrize("scaling", ["none", "gradient-based"])
def test_a_factor_on_the_objective_does_not_loosen_the_test(factor, scaling):
    result = slcp.solve(**hs71(), obj_scaling_factor=factor, nlp_scaling_method=scaling)
    assert not result.success or result.x == pytest.approx(HS71_X, abs=1e-4)
