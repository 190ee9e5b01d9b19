"""Every way of calling `solve`."""

import importlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
    OptimizeWarning,
    minimize,
    rosen,
    rosen_der,
)

import slcp
from slcp.options import Options
from slcp.options.keywords import from_keywords
from tests.slcp.models import HS71_F, HS71_X, HS71_Y, hs71

ROOT = Path(__file__).parents[2]


def test_the_scipy_plug_in():
    result = minimize(**hs71(), method=slcp.solve, tol=1e-8, options={"maxiter": 200})
    assert isinstance(result, OptimizeResult) and result.success and result.optimality <= 1e-8
    assert result.fun == pytest.approx(HS71_F) and result.x == pytest.approx(HS71_X)
    assert result.multipliers == pytest.approx(HS71_Y, abs=1e-6)
    again = minimize(**hs71(), method=slcp.solve, options={"warm_start": result, "method": "slcp"})
    assert again.success and again.njev < result.njev


@pytest.mark.parametrize("call", [slcp.solve, lambda **k: minimize(method=slcp.solve, **k)])
@pytest.mark.parametrize("args", [(np.array([1.0, 2]),), [1.0, 2]])
def test_args_and_a_paired_gradient_cost_one_call_per_point(call, args):
    points = []

    def fun(x, target):
        points.append(x.tobytes())
        return np.sum((x - target) ** 4 + (x - target) ** 2), 4 * (x - target) ** 3 + 2 * (
            x - target
        )

    result = call(fun=fun, x0=[0, 0], args=args, jac=True)
    assert result.x == pytest.approx([1, 2]) and len(points) == result.nfev


def containers():
    def optional(module, make):
        return lambda v: make(pytest.importorskip(module), v)

    return {
        "list": lambda v: np.asarray(v).tolist(),
        "float32": np.float32,
        "extra axis": lambda v: np.asarray(v)[None],
        "matrix of objects": lambda v: np.atleast_2d(v).astype(object),
        "masked": np.ma.array,
        "pandas": optional(
            "pandas", lambda pd, v: pd.DataFrame(v) if np.ndim(v) > 1 else pd.Series(v)
        ),
        "jax": optional("jax.numpy", lambda jnp, v: jnp.asarray(v)),
        "torch": optional("torch", lambda torch, v: torch.tensor(v, requires_grad=True)),
    }


@pytest.mark.parametrize("kind", containers())
def test_values_in_any_container(kind):
    box = containers()[kind]
    rows = NonlinearConstraint(
        lambda x: box([x[0] + x[1], x[0] - x[1]]), box([1.0, -5.0]), box([5.0, 5.0]),
        jac=lambda x: box(np.array([[1.0, 1], [1, -1]])),
    )  # fmt: skip
    result = slcp.solve(
        lambda x: box(x @ x), box([3.0, 1.0]), jac=lambda x: box(2 * x), constraints=rows
    )
    assert result.success and result.x == pytest.approx([0.5, 0.5], abs=1e-4)
    assert type(result.fun) is float and result.x.dtype == result.jac.dtype == np.float64


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "INEQ", "fun": lambda x: x.sum() - 1},
        ({"type": "eq", "fun": lambda x, a, b: a * x.sum() - b, "args": (2, 2)},),
        [{"type": "eq", "fun": lambda x: (x.sum() - 1, np.ones(2)), "jac": True}],
        [{"type": "ineq", "fun": lambda x: [x[0], x + 1, x.sum() - 1]}],
        [{"type": "ineq", "fun": lambda x: []}, LinearConstraint([1, 1], 1)],
        LinearConstraint(sparse.coo_matrix([[1, 1]]), 1, 1),
        NonlinearConstraint(np.sum, 1, np.inf, jac="cs"),
        NonlinearConstraint(lambda x: np.outer(x, [1, 1]) + x, [[0, 1], [1, 0]], np.inf),
        NonlinearConstraint(np.sum, 1, 1, jac=lambda x: sparse.coo_array([1, 1])),
        iter([LinearConstraint([1, 1], 1)]),
    ],
)
def test_each_form_of_constraints(constraints):
    result = slcp.solve(lambda x: x @ x, (3, 1), constraints=constraints)
    assert result.success and result.x == pytest.approx([0.5, 0.5], abs=1e-5)


def test_the_three_forms_of_callback():
    points, states, named = [], [], []

    def by_name(intermediate_result):
        named.append(intermediate_result.fun)

    def spoiling(x, unused=None):
        points.append(x.copy())
        x[:] = np.nan
        return True  # as for SLSQP, this means nothing

    assert slcp.solve(**hs71(), callback=spoiling).success and np.isfinite(points).all()
    assert minimize(**hs71(), method=slcp.solve, callback=by_name).fun == named[-1]
    result = slcp.solve(**hs71(), callback=lambda x, state: states.append(state) or state.nit > 1)
    assert result.status == slcp.Status.STOPPED and [state.nit for state in states] == [1, 2]


def test_a_problem_is_solved_from_its_own_start_or_another():
    problem = slcp.Problem(lambda x: (x[0] ** 2 - 1) ** 2, 1.2)
    assert slcp.solve(problem).x == pytest.approx([1])
    assert slcp.solve(problem, [-1.1]).x == pytest.approx([-1])
    assert problem.x0 == [1.2] and problem.row_bounds.lb.size == 0
    assert problem.jacobian([1]).shape == (0, 1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "options",
    [
        {"maxiter": 1e3, "ftol": 1e-14, "iprint": 1, "disp": False, "eps": 1.5e-8},
        {"finite_diff_rel_step": None, "workers": None, "maxiter": None},
        {"xtol": 1e-8, "gtol": 1e-8, "barrier_tol": 1e-8, "verbose": 0, "sparse_jacobian": True},
        {"initial_tr_radius": 1, "initial_constr_penalty": 1, "factorization_method": None},
    ],
)
def test_the_options_of_slsqp_and_trust_constr_are_understood(options):
    result = minimize(**hs71(jac=None), method=slcp.solve, options=options)
    assert result.success and result.fun == pytest.approx(HS71_F)


def test_scipys_names_are_translated():
    assert from_keywords({"gtol": 1e-3, "maxfun": 5, "verbose": 2}) == Options(
        tol=1e-3, maxfev=5, disp=True
    )
    assert from_keywords({"ftol": 1e-8}) == Options(feas_tol=1e-8)
    assert from_keywords({"ftol": 0, "tol": 0.5}).tol == 0.5


@pytest.mark.parametrize(("name", "nearest"), [("feastol", "feas_tol"), ("mu_int", "mu_init")])
def test_an_unknown_option_draws_a_warning_with_the_nearest_name(name, nearest):
    with pytest.warns(OptimizeWarning, match=f"{name}.*{nearest}") as caught:
        assert slcp.solve(rosen, [1, 1], options={name: 5}).success
    assert caught[0].filename == __file__


def test_options_are_parsed_from_text():
    texts = {"tol": "1e-8", "maxiter": "1e3", "disp": "True", "maxtime": "inf"}
    assert Options(**texts) == Options(tol=1e-8, maxiter=1000, disp=True)


def rows(fun=np.sum, **more):
    return {"constraints": [LinearConstraint([1, 1], 0), {"type": "eq", "fun": fun, **more}]}


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"fun": 3}, TypeError, "fun must be a function"),
        ({"fun": lambda x: None}, TypeError, "value of fun must be a number.*None"),
        ({"fun": lambda x: x}, ValueError, r"value of fun must be a single number.*\(2,\)"),
        ({"fun": lambda x: (1.0, x)}, ValueError, "pass jac=True"),
        ({"jac": True}, ValueError, "must return a pair"),
        ({"jac": "4-point"}, ValueError, "jac must be.*'3-point'"),
        ({"jac": lambda x: [1, 2, 3]}, ValueError, "gradient from jac must be 2 numbers"),
        ({"hess": np.eye(2)}, TypeError, "hess must be a function"),
        ({"x0": None}, TypeError, "x0 is missing"),
        ({"x0": []}, ValueError, "x0 is empty"),
        ({"x0": [1, np.nan]}, ValueError, r"x0\[1\] is nan"),
        ({"x0": {"a": "b"}}, TypeError, r"x0\[.a.\] must be a number"),
        ({"x0": ["a", "b"]}, TypeError, "x0 must be a number"),
        ({"x0": [1j, 2]}, TypeError, "x0 must be real"),
        ({"bounds": [(0, 1)] * 3}, ValueError, "bounds has 3 entries, but x0 has 2"),
        ({"bounds": [(0, 1), (2, 1)]}, ValueError, r"variable 1 lies in \[2.0, 1.0\]"),
        ({"bounds": [(0, 1), (np.nan, 1)]}, ValueError, "variable 1"),
        ({"bounds": [(0, 1), (0, 1, 2)]}, ValueError, r"bounds\[1\] must be a \(lower, upper\)"),
        ({"bounds": Bounds([0] * 3, 1)}, ValueError, "3 lower bounds for 2 variables"),
        ({"bounds": 5}, TypeError, "bounds must be"),
        ({"constraints": [np.sum]}, TypeError, r"constraints\[0\] must be a dict"),
        ({"constraints": {"type": "le", "fun": np.sum}}, ValueError, "'eq' or 'ineq'"),
        ({"constraints": {"type": "eq"}}, ValueError, "has no 'fun'"),
        ({"constraints": LinearConstraint([1, 2, 3])}, ValueError, r"\.A must have shape \(1, 2\)"),
        ({"constraints": LinearConstraint([1, np.nan])}, ValueError, r"A\[0, 1\] is nan"),
        ({"constraints": NonlinearConstraint(np.sum, 2, 1)}, ValueError, r"\[0\]: no value of row"),
        ({"constraints": NonlinearConstraint(np.sum, [0, 0], 1)}, ValueError, "2 lower bounds"),
        (rows(lambda x: None), TypeError, r"constraints\[1\].fun"),
        (rows(lambda x: x.sum() > 1), TypeError, r"constraints\[1\].fun.*true or false"),
        (rows(lambda x: [*x, 1], jac=lambda x: np.ones((2, 3))), ValueError, "transpose it"),
        ({"method": "SLSQP"}, ValueError, "method must be one of 'slcp'"),
        ({"tol": -1}, ValueError, "tol must be a positive number"),
        ({"maxiter": 1.5}, ValueError, "maxiter must be a whole number"),
        ({"workers": 0}, ValueError, "workers must be a count"),
        ({"jac": None, "eps": [1, 2, 3]}, ValueError, "eps must be"),
        ({"callback": 1}, TypeError, "callback must be a function"),
        ({"warm_start": [1, 2]}, TypeError, "pass a plain point as x0"),
        ({"warm_start": OptimizeResult(x=[1])}, ValueError, "warm_start.x has 1 entries"),
        ({"warm_start": slcp.Result(x=[1, 2], multipliers=[1])}, ValueError, "1 multipliers"),
        ({"fun": slcp.Problem(rosen, [0, 0])}, TypeError, "jac belongs to the Problem"),
    ],
)
def test_bad_input_is_named_before_the_first_iteration(changes, error, words):
    iterations = []
    with pytest.raises(error, match=words):
        slcp.solve(
            **{"fun": rosen, "x0": [1, 2], "jac": rosen_der, "callback": iterations.append}
            | changes
        )
    assert not iterations


def run_python(code):
    return subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)


def test_imports_load_no_more_than_they_need():
    run_python(
        "import sys, slcp, slcp.options\n"
        "assert not {'numpy', 'scipy', 'numba'} & set(sys.modules)\n"
        "import slcp.solve, slcp.multistart, lcp\n"
        "assert callable(slcp.solve) and callable(slcp.multistart)\n"
        "[getattr(slcp, name) for name in slcp.__all__]\n"
        "assert not {'jax', 'torch', 'matplotlib', 'dask', 'pandas', 'pyomo'} & set(sys.modules)"
    )


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_a_missing_extra_is_named_with_its_install_command(library, monkeypatch):
    monkeypatch.setitem(sys.modules, library, None)
    monkeypatch.delitem(sys.modules, f"slcp.model.autodiff.with_{library}", raising=False)
    with pytest.raises(ImportError, match=f"pip install {library}"):
        slcp.solve(rosen, [0, 0], jac=library)


def test_the_shared_user_cases():
    path = ROOT.parent / "shared" / "user_cases.py"
    if not path.exists():
        pytest.skip("the shared material is absent")
    specification = importlib.util.spec_from_file_location("user_cases", path)
    specification.loader.exec_module(module := importlib.util.module_from_spec(specification))
    assert not module.main()


def test_a_tolerance_of_zero_asks_for_the_tightest_that_is_within_reach():
    assert from_keywords({"tol": 0}) == from_keywords({"ftol": 0})
    result = minimize(**hs71(), method=slcp.solve, tol=0)
    assert result.success and result.optimality <= 1e-7 and result.violation <= 1e-9
