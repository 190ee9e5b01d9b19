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
