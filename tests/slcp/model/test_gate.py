"""`step_back_on`, the note that names it, and that no point is asked for twice."""

import math
import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import NonlinearConstraint, rosen, rosen_der, rosen_hess

import slcp
from tests.slcp.models import HS71_F, hs71


class Diverged(Exception):
    pass


def failing(function, calls):
    """It raises at the points that it first sees in these calls."""
    seen = {}

    def simulate(x, *more):
        if seen.setdefault(x.tobytes(), len(seen)) in calls:
            raise Diverged("no mesh")
        return function(x, *more)

    return simulate


@pytest.mark.parametrize("method", ["slcp", "slcp-ritz", "ipm"])
@pytest.mark.parametrize("jac", [None, lambda x: 10 - 1 / x])
def test_an_exception_acts_as_nan_does(method, jac):
    def raising(x):
        return sum(10 * v - math.log(v) for v in x)

    def silent(x):
        return raising(x) if (x > 0).all() else math.nan

    ours = slcp.solve(raising, [1.0, 3.0], jac=jac, method=method, step_back_on=ValueError)
    twin = slcp.solve(silent, [1.0, 3.0], jac=jac, method=method)
    assert ours.success and ours.x == pytest.approx(0.1, abs=1e-5)
    assert (ours.x == twin.x).all() and ours.nfev == twin.nfev


@pytest.mark.parametrize("calls", [{0}, {2, 3}])
@pytest.mark.parametrize("part", ["fun", "jac", "rows", "jacobian", "pair", "vjp"])
def test_any_function_may_fail_and_at_the_start_too(part, calls):
    arguments = hs71()
    rows, jacobian = arguments["constraints"].fun, arguments["constraints"].jac
    block = {"type": "ineq", "fun": lambda x: (rows(x) - [25, 40]) * [1, -1]}
    block["jac"] = lambda x: sparse.csr_array(jacobian(x) * [[1], [-1]])
    if part in ("fun", "jac"):
        arguments[part] = failing(arguments[part], calls)
    elif part == "pair":
        value, slopes = block["fun"], block["jac"]
        block |= {"fun": failing(lambda x: (value(x), slopes(x)), calls), "jac": True}
    elif part == "vjp":
        slopes = block.pop("jac")
        block["vjp"] = failing(lambda x, w: slopes(x).T @ w, calls)
    else:
        key = "fun" if part == "rows" else "jac"
        block[key] = failing(block[key], calls)
    result = slcp.solve(**arguments | {"constraints": block}, step_back_on=(KeyError, Diverged))
    assert result.success and result.fun == pytest.approx(HS71_F)


def test_a_hessian_may_fail():
    hess = failing(rosen_hess, {2})
    result = slcp.solve(rosen, [-1.2, 1], jac=rosen_der, hess=hess, step_back_on=Diverged)
    assert result.success and result.x == pytest.approx(1, abs=1e-4)


def test_a_failed_simulation_is_not_run_again_for_the_rows():
    failed = []

    def simulate(x):
        if x[0] < 0.9:
            failed.append(x.tobytes())
            raise Diverged
        return np.array([(x[0] - 1) ** 2 + (x[1] - 2) ** 2, x[1] ** 2])

    row = NonlinearConstraint(lambda x: simulate(x)[1], -np.inf, 1)
    result = slcp.solve(lambda x: simulate(x)[0], [3, 0], constraints=row, step_back_on=Diverged)
    assert result.x == pytest.approx(1, abs=1e-4) and len(set(failed)) == len(failed) > 0


def test_a_model_that_always_fails_is_quoted():
    broken = failing(rosen, range(1000))
    row = {"type": "eq", "fun": broken}
    result = slcp.solve(broken, [1.0, 2.0], constraints=row, step_back_on=Exception)
    assert result.status == slcp.Status.EVALUATION_ERROR and "Diverged: no mesh" in result.message


@pytest.mark.parametrize("options", [{}, {"step_back_on": KeyError}, {"method": "ipm"}])
@pytest.mark.parametrize(("call", "jac"), [(0, None), (1, None), (6, rosen_der)])
def test_any_other_exception_comes_out_with_a_note(call, jac, options):
    with pytest.raises(Diverged) as caught:
        slcp.solve(failing(rosen, {call}), [-1.2, 1], jac=jac, **options)
    (note,) = caught.value.__notes__
    assert caught.value.args == ("no mesh",) and "step_back_on=Diverged" in note


def test_our_complaints_and_the_callbacks_exceptions_are_not_the_models():
    for arguments in {"jac": lambda x: [1, 2, 3]}, {"callback": lambda x: math.log(-1)}:
        with pytest.raises(ValueError) as caught:
            slcp.solve(rosen, [-1.2, 1], step_back_on=ValueError, **arguments)
        assert not hasattr(caught.value, "__notes__")


@pytest.mark.parametrize("given", ["ValueError", ValueError(), KeyboardInterrupt, (KeyError, 1)])
def test_only_exception_classes_are_taken(given):
    with pytest.raises(ValueError, match="step_back_on must be a subclass of Exception"):
        slcp.solve(rosen, [0, 0], step_back_on=given)


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("method", ["slcp", "slcp-ritz", "ipm"])
def test_no_point_is_asked_for_twice(method, paired):
    asked = []

    def noted(name, function):
        return lambda x: asked.append((name, x.tobytes())) or function(x)

    fun = noted("fun", (lambda x: (rosen(x), rosen_der(x))) if paired else rosen)
    ball = NonlinearConstraint(
        noted("row", lambda x: x @ x), 0, 3, noted("slopes", lambda x: 2 * x)
    )
    for rows in (), ball:
        asked.clear()
        jac = paired or noted("jac", rosen_der)
        result = slcp.solve(fun, [-1.2, 1, -3, 2, 0], jac=jac, constraints=rows, method=method)
        assert result.success and len(set(asked)) == len(asked)
        assert result.nfev == sum(name == "fun" for name, _ in asked)


def test_a_callbacks_result_restarts_with_what_was_learned():
    weights, shown = np.geomspace(1, 1e3, 12), []
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(12, 12)))[0]
    matrix = turn * weights @ turn.T
    bowl = slcp.Problem(lambda x: x @ matrix @ x / 2, np.ones(12), jac=lambda x: matrix @ x)
    whole = slcp.solve(bowl, hessian="bfgs", callback=lambda x, state: shown.append(state))
    late = pickle.loads(pickle.dumps(shown[2 * whole.nit // 3]))
    warm = slcp.solve(bowl, hessian="bfgs", warm_start=late)
    cold = slcp.solve(bowl, late.x, hessian="bfgs")
    assert warm.success and warm.nit <= whole.nit - late.nit + 2 < cold.nit
