"""`slcp.differentiable` against formulas, and against solving again, in both libraries."""

import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning

import slcp

pytestmark = pytest.mark.filterwarnings("error::scipy.optimize.OptimizeWarning")


@pytest.fixture
def jax():
    return pytest.importorskip("jax")


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


@pytest.fixture(params=["jax", "torch"])
def kit(request):
    """One library's ways to make an array and to differentiate, in double precision."""
    module = pytest.importorskip(request.param)
    ways = module if request.param == "jax" else module.func
    found = SimpleNamespace(
        layer=lambda *parts, **more: slcp.differentiable(*parts, library=request.param, **more),
        **{name: getattr(ways, name) for name in ("grad", "jacrev", "jacfwd", "vmap", "hessian")},
    )
    if request.param == "torch":
        found.array = lambda values: module.tensor(values, dtype=module.float64)
        yield found
    else:
        from slcp.model.autodiff.with_jax import doubles

        found.array = lambda values: module.numpy.array(values, float)
        with doubles(True):
            yield found


def distance(x, p):
    return ((x - p) ** 2).sum()


def projection(make):
    """On the half of the unit ball in which x₂ >= 0."""
    ball = {"type": "ineq", "fun": lambda x, p: 1 - x @ x}
    return make(distance, [0.1, 0, 0], bounds=[(None, None)] * 2 + [(0, None)], constraints=ball)


POINT = [3.0, 4.0, -1.0]
SLOPES = np.array([[0.128, -0.096, 0], [-0.096, 0.072, 0], [0, 0, 0]])


def close(found, expected, within=1e-9):
    return np.allclose(np.asarray(found), expected, rtol=0, atol=within, equal_nan=True)


def test_a_projection_in_both_modes_and_in_batches(kit):
    layer, p = projection(kit.layer), kit.array(POINT)
    assert close(layer(p), [0.6, 0.8, 0], 1e-12)
    assert close(kit.jacrev(layer)(p), SLOPES) and close(kit.jacfwd(layer)(p), SLOPES)
    batch = kit.array([POINT, [0.1, 0.2, 0.3]])
    assert close(kit.vmap(kit.jacrev(layer))(batch), [SLOPES, np.eye(3)])
    total = kit.grad(lambda batch: kit.vmap(layer)(batch)[:, 0].sum())
    assert close(total(batch), [SLOPES[0], [1, 0, 0]])
    with pytest.raises(NotImplementedError, match="first derivatives"):
        kit.hessian(layer)(p)


def test_parameters_in_every_kind_of_row_match_solving_again(kit):
    layer = kit.layer(
        lambda x, p: p[0] * x[0] * x[3] * x[:3].sum() + x[2] + p[4] * x[1] ** 2,
        [1, 5, 5, 1],
        bounds=(1, 5),
        constraints=[
            {"type": "ineq", "fun": lambda x, p, low: x.prod() - low * p[1], "args": (25,)},
            LinearConstraint(np.ones(4), 0, 100),
            NonlinearConstraint(lambda x, p: x @ x + p[2] * x[1] * x[2] ** p[3], 40, 40),
            NonlinearConstraint(lambda x: x[0] * x[1], 0, 100),
        ],
    )
    p = np.array([1.0, 1.0, 0.1, 0.9, 0.02])
    moved = [[np.asarray(layer(kit.array(p + h * e))) for e in np.eye(5)] for h in (1e-5, -1e-5)]
    expected = np.subtract(*moved).T / 2e-5
    assert abs(expected).max(axis=0).min() > 0.01
    assert close(kit.jacrev(layer)(kit.array(p)), expected, 1e-6)
    assert close(kit.jacfwd(layer)(kit.array(p)), expected, 1e-6)


def test_a_large_model_by_products(kit):
    n = 30_000
    layer = kit.layer(
        lambda x, p: distance(x, p) + (x**4).sum() / 10 + distance(x[1:], x[:-1]),
        np.zeros(n),
        bounds=(0, None),
        constraints={"type": "eq", "fun": lambda x, p: x.sum() - n / 5},
    )
    p, weights, change = map(kit.array, np.random.default_rng(0).normal(size=(3, n)))
    slope = kit.grad(lambda p: weights @ layer(p))(p) @ change
    expected = weights @ (layer(p + 1e-7 * change) - layer(p - 1e-7 * change)) / 2e-7
    assert float(slope) == pytest.approx(float(expected), rel=1e-5)


def test_a_failed_solve_gives_nan_and_spares_the_rest_of_its_batch(kit):
    far = {"type": "ineq", "fun": lambda x, p: x - p}
    layer = kit.layer(lambda x, p: x @ x, [0.0], bounds=(0, 1), constraints=far)
    batch = kit.array([[0.5], [2.0]])
    with pytest.warns(OptimizeWarning, match="INFEASIBLE"):
        assert close(kit.vmap(layer)(batch), [[0.5], [np.nan]])
        assert close(kit.vmap(kit.grad(lambda p: layer(p)[0]))(batch), [[1], [np.nan]])


def test_a_kink_spoils_only_the_derivatives_that_meet_it(kit):
    layer, p = kit.layer(distance, [1, 1], bounds=(0, None)), kit.array([0, 2])
    assert close(layer(p), [0, 2])
    assert close(kit.grad(lambda p: layer(p)[1])(p), [0, 1])
    with pytest.warns(OptimizeWarning, match="variable 0 is active but has no multiplier"):
        assert close(kit.jacrev(layer)(p), [[np.nan, 0], [0, 1]])
        assert close(kit.jacfwd(layer)(p), [[np.nan, 0], [np.nan, 1]])


def test_dependent_rows_spoil_only_the_parameters_that_part_them(kit):
    rows = [
        {"type": "ineq", "fun": lambda x, p: p[0] - x @ x},
        {"type": "ineq", "fun": lambda x, p: 3 * (p[0] + p[1] - x @ x)},
    ]
    layer = kit.layer(lambda x, p: distance(x, p[2:]), [0, 0], constraints=rows)
    with pytest.warns(OptimizeWarning, match="kink"):
        found = kit.grad(lambda p: layer(p)[0])(kit.array([1, 0, 3, 4]))
    assert close(found, [0.3, np.nan, 0.128, -0.096], 1e-8)


@pytest.mark.parametrize(
    "fun", [lambda x, p: ((x - p) ** 4).sum(), lambda x, p: (x.sum() - p[0]) ** 2]
)
def test_a_singular_hessian_gives_the_solution_but_no_derivative(kit, fun):
    layer, p = kit.layer(fun, [0, 0.5]), kit.array([1, 2])
    assert float(fun(layer(p), p)) < 1e-6
    with pytest.warns(OptimizeWarning, match="degenerate"):
        assert np.isnan(np.asarray(kit.jacrev(layer)(p))).all()


def test_parameters_may_be_nested_and_code_may_branch(kit):
    def fun(x, p):
        return distance(x, p["gain"] * p["aim"][0]) if p["gain"] > 0 and x[0] > -9 else x @ x

    layer = kit.layer(fun, [0, 0])
    found = kit.grad(lambda p: layer(p).sum())({"gain": kit.array(2), "aim": [kit.array([1, 3])]})
    assert close(found["gain"], 4) and close(found["aim"][0], [2, 2])


def test_the_users_exception_comes_out_unchanged(kit):
    with pytest.raises(ZeroDivisionError):
        kit.layer(lambda x, p: 1 / 0, [0])(kit.array([1]))


def test_jax_compiles_it_in_single_precision(jax):
    solves = []
    layer = projection(
        lambda *parts, **more: slcp.differentiable(
            *parts, callback=lambda intermediate_result: solves.append(intermediate_result), **more
        )
    )
    p = jax.numpy.array(POINT, "float32")
    assert layer(p).dtype == p.dtype and (one := len(solves))
    assert close(jax.jit(jax.jacobian(layer))(p), SLOPES, 1e-7) and len(solves) == 2 * one
    slopes = jax.jit(jax.vmap(jax.grad(lambda p: jax.jit(layer)(p)[0])))(p * np.c_[[1, 2]])
    assert close(slopes, [SLOPES[0], SLOPES[0] / 2], 1e-7)
    assert close(jax.jit(lambda shift: layer(np.array(POINT)) + shift)(1), [1.6, 1.8, 1], 1e-6)


def test_jax_repeats_a_solve_that_it_forgot(jax, monkeypatch):
    monkeypatch.setattr("slcp.derivative.with_jax.REMEMBERED_SOLVES", (1, 1))
    layer = slcp.differentiable(lambda x, p: distance(x, p[0] ** p[1]), [0.0])
    total = jax.grad(lambda bases: jax.vmap(lambda b, k: layer((b, k)))(bases, np.r_[2, 3]).sum())
    assert close(total(np.array([5.0, 2.0])), [10, 12], 1e-5)


def test_autograd_passes_its_own_check(torch):
    layer = projection(lambda *parts, **more: slcp.differentiable(*parts, library="torch", **more))
    p = torch.tensor(POINT, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(layer, p, check_forward_ad=True)
    with pytest.raises(NotImplementedError, match="first derivatives"):
        torch.autograd.functional.hessian(lambda p: layer(p).sum(), p)


def test_torch_data_in_single_precision_is_solved_in_double(torch):
    matrix = torch.tensor(np.random.default_rng(0).normal(size=(8, 3)), dtype=torch.float32)
    layer = slcp.differentiable(lambda x, p: distance(matrix @ x, p), np.zeros(3), library="torch")
    data = torch.ones(8, requires_grad=True)
    (x := layer(data))[0].backward()
    assert x.dtype == data.dtype and close(data.grad, np.linalg.pinv(matrix.double())[0], 1e-7)


def test_torch_refuses_to_lose_the_gradient_of_a_captured_tensor(torch):
    gain = torch.ones(1, requires_grad=True)
    layer = slcp.differentiable(lambda x, p: distance(x, gain * p), [0.0], library="torch")
    with pytest.raises(ValueError, match="not part of p"):
        layer(torch.ones(1))


@pytest.mark.parametrize(
    ("fun", "more", "error", "words"),
    [
        (distance, {"library": "numpy"}, ValueError, "library must be"),
        (distance, {"args": (1,)}, TypeError, "data go in p"),
        (distance, {"bounds": (1, 0)}, ValueError, "bounds"),
        (distance, {"obj_scaling_factor": -1}, ValueError, "only minimizes"),
        (lambda x: x @ x, {}, TypeError, r"fun\(x, p\)"),
    ],
)
def test_bad_input_is_refused_at_once(fun, more, error, words):
    with pytest.raises(error, match=words):
        slcp.differentiable(fun, [0.0], **more)


def test_nothing_heavy_loads_before_it_is_used():
    code = (
        "import sys, slcp; assert 'numpy' not in sys.modules; slcp.differentiable; "
        "slcp.sensitivity; assert not {'jax', 'torch'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_double_precision_survives_a_callback_in_another_thread(jax):
    from slcp.model.autodiff.with_jax import doubles

    layer = slcp.differentiable(distance, np.zeros(2))

    @jax.jit
    def busy(matrix):  # large products send what follows them to JAX's own threads
        zeros = [0 * jax.numpy.cos((matrix + k) @ matrix)[:2, 0] for k in range(6)]
        return [layer(1 / 3 + zero) for zero in zeros]

    with doubles(True):
        assert close(busy(np.ones((700, 700))), 1 / 3, 1e-14)


def test_the_example_learns_the_hidden_weights(jax, tmp_path):
    pytest.importorskip("matplotlib")
    script = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "learn_weights.py"))
    result = script["main"](tmp_path / "picture.png")
    assert result.success and np.exp(result.x) == pytest.approx(script["HIDDEN"], abs=0.3)
    assert (tmp_path / "picture.png").stat().st_size > 1000
