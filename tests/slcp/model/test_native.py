"""Functions compiled with Numba are called without Python, and give the same answers."""

import numpy as np
import pytest
from numba import njit
from scipy.optimize import LinearConstraint

import slcp
from lcp.core.oracle import GRADIENT, OBJECTIVE, VALUES, WEIGHT, ask, new_oracle, served
from slcp.model.callbacks import CallbackEvaluator


@njit
def banana(x, stiffness, wall):
    total = 0.0
    for i in range(x.size - 1):
        total += stiffness * (x[i + 1] - x[i] ** 2) ** 2 + (1 - x[i]) ** 2
    if total < wall:
        raise KeyError("mine")
    return total


@njit
def banana_gradient(x, stiffness, wall):
    g = np.zeros(x.size)
    for i in range(x.size - 1):
        pull = 2 * stiffness * (x[i + 1] - x[i] ** 2)
        g[i] -= 2 * x[i] * pull + 2 * (1 - x[i])
        g[i + 1] += pull
    return g


def banana_solve(wall=-1.0, compiled=True, **options):
    fun, jac = (f if compiled else lambda *a, f=f: f(*a) for f in (banana, banana_gradient))
    return slcp.solve(fun, np.zeros(20), (100.0, wall), jac=jac, **options)


def test_inner_iterations_bypass_python(monkeypatch):
    expected = banana_solve(compiled=False)
    monkeypatch.setattr(CallbackEvaluator, "answer", None)
    result = banana_solve()
    assert result.success and np.array_equal(result.x, expected.x)
    assert result.nit > 2 * len(result.history)


def test_an_exception_in_compiled_code_comes_out():
    with pytest.raises(KeyError, match="mine"):
        banana_solve(wall=5.0)


def test_the_limit_on_evaluations_holds():
    result = banana_solve(maxfev=40)
    assert result.status == slcp.Status.EVALUATION_LIMIT and result.nfev <= 42


def test_every_kind_of_row_is_answered_as_python_would():
    constraints = [
        dict(type="eq", fun=njit(lambda x, a: a[0] * x[0]), jac=njit(lambda x, a: a)),
        LinearConstraint([[1, 2, 3]], 0),
        dict(type="eq", fun=njit(lambda x: (x[0], x[2])), vjp=njit(lambda x, y: (y[0], 0.0, y[1]))),
    ]
    constraints[0]["args"] = (np.array([2.0, 0, 0]),)
    paired = njit(lambda x: (x[0] * x[1], (x[1], x[0], 0.0)))
    model = slcp.Problem(paired, [1, 1, 1], jac=True, constraints=constraints)._evaluator()
    channel = model.channel
    channel.x[:], channel.y[:], channel.scalars[WEIGHT] = [2, 3, 5], [1, 10, 100, 1000], 2
    with served(channel, lambda request: True, model.native()):
        oracle = new_oracle(*channel.buffers)
        assert ask(oracle, VALUES) and ask(oracle, GRADIENT)
    assert channel.scalars[OBJECTIVE] == 6 and channel.c.tolist() == [4, 23, 2, 5]
    assert channel.g.tolist() == [6 - 2 - 10 - 100, 4 - 20, -30 - 1000]


def test_a_paired_gradient_belongs_to_the_point_that_is_asked_for():
    @njit
    def both(x):
        return banana(x, 100.0, -1.0), banana_gradient(x, 100.0, -1.0)

    result, expected = (slcp.solve(f, np.zeros(20), jac=True) for f in (both, lambda x: both(x)))
    assert result.nit == expected.nit and np.array_equal(result.x, expected.x)
