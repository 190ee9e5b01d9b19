"""JAX and PyTorch, against derivatives worked out by hand."""

import math

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import NonlinearConstraint, rosen, rosen_der, rosen_hess

import slcp


@pytest.fixture(params=["jax", "torch"])
def library(request):
    pytest.importorskip(request.param)
    return request.param


def banana(x, stiffness):
    return (stiffness * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


def dense(matrix, width):
    starts, columns, values = matrix
    return sparse.csr_array((values, columns, starts), (starts.size - 1, width)).toarray()


@pytest.mark.parametrize("n", [4, 160])
def test_every_derivative_is_exact_in_double_precision(library, n):
    rows = NonlinearConstraint(lambda x: x[:-1] * x[1:] ** 2, 0, 1, jac=library)
    model = slcp.Problem(banana, np.ones(n), (100,), jac=library, constraints=rows)._evaluator()
    assert model.has_hessian and model.has_hessian_product
    for x, v, y in np.random.default_rng(0).normal(size=(2, 3, n)):
        y, side = y[1:], 2 * y[1:] * x[1:]
        jacobian = np.diag(np.r_[x[1:] ** 2, 0]) + np.diag(2 * x[:-1] * x[1:], 1)
        curvature = np.diag(np.r_[0, 2 * y * x[:-1]]) + np.diag(side, 1) + np.diag(side, -1)
        hessian = 3 * rosen_hess(x) - curvature
        pairs = [
            (model.values(x)[0], rosen(x)),
            (model.lagrangian_gradient(x, 3.0, y), 3 * rosen_der(x) - y @ jacobian[:-1]),
            (model.derivatives(x)[0], rosen_der(x)),
            (dense(model.derivatives(x)[1], n), jacobian[:-1]),
            (dense(model.hessian(x, 3.0, y), n), np.tril(hessian)),
            (model.hessian_product(x, 3.0, y, v), hessian @ v),
        ]
        for found, truth in pairs:
            assert np.allclose(found, truth, rtol=1e-12, atol=1e-10)


def test_constraints_follow_the_objective_if_they_can(library):
    module = pytest.importorskip({"jax": "jax.numpy", "torch": "torch"}[library])
    constraints = [
        {"type": "eq", "fun": lambda x: [x[0] ** 3, module.exp(x[1] - 1), 2.0]},
        {"type": "eq", "fun": lambda x: math.exp(x[0]) + x[1]},
    ]
    problem = slcp.Problem(banana, [1, 2], (100,), jac=library, constraints=constraints)
    jacobian = problem.jacobian([2, 1]).toarray()
    assert jacobian[:3].tolist() == [[12, 0], [0, 1], [0, 0]]
    assert jacobian[3] == pytest.approx([np.exp(2), 1])


def test_code_may_branch_on_values(library):
    problem = slcp.Problem(lambda x: x[0] ** 2 if x[0] > 0 else -x[0], [1], jac=library)
    assert [problem.gradient([x])[0] for x in (3, -3)] == [6, -1]


def test_the_users_exception_comes_out(library):
    def broken(x):
        raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        slcp.Problem(broken, [1], jac=library).gradient([1])


def test_jax_sees_data_that_changed_between_solves():
    jax = pytest.importorskip("jax")
    data = [1.0]
    problem = slcp.Problem(lambda x: data[0] * x[0], [0], jac="jax")
    assert problem.gradient([0]) == 1
    data[0] = 5.0
    assert problem.gradient([0]) == 5
    assert jax.numpy.ones(1).dtype == np.float32  # the global setting is untouched


def test_a_function_that_is_already_jitted_is_not_traced_again():
    jax, traces = pytest.importorskip("jax"), []
    fun = jax.jit(lambda x, a: (traces.append(1), a * x[0])[1])
    slcp.Problem(fun, [0], (1.0,), jac="jax").gradient([0])
    traces.clear()
    assert slcp.Problem(fun, [0], (2.0,), jac="jax").gradient([0]) == 2
    assert not traces


def test_a_single_precision_torch_module_works():
    torch = pytest.importorskip("torch")
    layer = torch.nn.Linear(3, 1)
    with torch.no_grad():
        found = slcp.Problem(layer, [0, 0, 0], jac="torch").gradient([1, 2, 3])
    assert np.allclose(found, layer.weight.detach()[0]) and layer.weight.grad is None


def test_a_value_cut_off_from_its_graph_is_not_taken_for_a_constant():
    pytest.importorskip("torch")
    problem = slcp.Problem(lambda x: (x**2).sum().item(), [1], jac="torch")
    assert problem.gradient([3]) == pytest.approx(6)


def cube_in_one_mode(mode):
    jax = pytest.importorskip("jax")
    if mode == "forward":
        return lambda x: jax.lax.while_loop(
            lambda state: state[0] < 2, lambda state: (state[0] + 1, state[1] * x), (0, x)
        )[1]
    cube = jax.custom_vjp(lambda x: x**3)
    cube.defvjp(lambda x: (cube(x), cube(x) / x), lambda square, weights: (3 * square * weights,))
    return cube


@pytest.mark.parametrize("mode", ["forward", "reverse"])
@pytest.mark.parametrize("n", [2, 120])
def test_jax_uses_the_mode_that_a_function_has(mode, n):
    cube, x = cube_in_one_mode(mode), np.linspace(1, 2, n)
    rows = NonlinearConstraint(lambda x: [cube(x), x], 0, 1, jac="jax")
    model = slcp.Problem(lambda x: cube(x).sum(), x, jac="jax", constraints=rows)._evaluator()
    assert np.allclose(model.lagrangian_gradient(x, 2.0, np.ones(2 * n)), 3 * x**2 - 1)
    assert np.allclose(dense(model.derivatives(x)[1], n), np.r_[np.diag(3 * x**2), np.eye(n)])
    assert model.has_hessian == (mode == "forward")
    if model.has_hessian:
        assert np.allclose(dense(model.hessian(x, 2.0, np.ones(2 * n)), n), np.diag(6 * x))


def test_a_barrier_method_fits_a_rate_through_odeint():
    odeint = pytest.importorskip("jax.experimental.ode").odeint

    def misfit(rate):
        return (odeint(lambda y, t, k: -k * y, 1.0, np.arange(2.0), rate[0])[1] - 0.5) ** 2

    result = slcp.solve(misfit, [1.0], jac="jax", bounds=(0, 5), method="ipm")
    assert result.success and result.x == pytest.approx(np.log(2), abs=1e-4)


@pytest.mark.parametrize("name", ["Conv1d", "LSTM"])
def test_any_single_precision_torch_layer_works(name):
    torch = pytest.importorskip("torch")
    torch.manual_seed(0)
    layer = torch.nn.Conv1d(1, 1, 2) if name == "Conv1d" else torch.nn.LSTM(3, 2)

    def loss(x):
        return layer(x.reshape(1, 1, 3))[0].sum()

    truth = torch.autograd.functional.jacobian(loss, torch.ones(3))
    assert np.allclose(slcp.Problem(loss, [0, 0, 0], jac="torch").gradient([1, 1, 1]), truth)


def test_a_barrier_method_does_without_a_second_derivative_that_torch_lacks():
    torch = pytest.importorskip("torch")
    corners = torch.tensor([[0.0, 0], [2, 0], [1, 3**0.5]], dtype=torch.float64)
    result = slcp.solve(
        lambda x: torch.cdist(x[None], corners).sum(), [0.3, 0.2], jac="torch", method="ipm"
    )
    assert result.success and result.x == pytest.approx([1, 3**-0.5], abs=1e-4)


def test_a_backward_pass_that_leaves_the_graph_is_not_differentiated_again():
    torch = pytest.importorskip("torch")

    class Cube(torch.autograd.Function):
        @staticmethod
        def forward(context, x):
            context.slopes = 3 * x.detach().numpy() ** 2
            return x**3

        @staticmethod
        def backward(context, weights):
            return torch.from_numpy(context.slopes * weights.detach().numpy())

    x = np.linspace(1, 2, 160)
    rows = NonlinearConstraint(lambda x: Cube.apply(x) + x, 0, 1, jac="torch")
    problem = slcp.Problem(lambda x: x @ x, x, jac="torch", constraints=rows)
    assert np.allclose(problem.jacobian(x).toarray(), np.diag(3 * x**2 + 1))
    assert not problem._evaluator().has_hessian


def test_a_missing_hessian_stays_missing_when_calls_are_guarded():
    cube = cube_in_one_mode("reverse")
    problem = slcp.Problem(lambda x: (cube(x) - 3 * x).sum(), [2.0], jac="jax", bounds=(0.5, 3))
    result = slcp.solve(problem, method="ipm", step_back_on=ArithmeticError)
    assert result.success and result.x == pytest.approx(1, abs=1e-5)
