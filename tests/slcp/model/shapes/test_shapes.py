"""Starts that are matrices, dicts and pytrees, against projections in closed form."""

import collections
import dataclasses
import pickle

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import slcp

TARGET = np.array([[3.0, 0, 4], [0, -2, 0]])
UNIT_ROWS = TARGET / [[5], [2]]
START = {"w": np.ones((2, 3)), "b": 1.0}


def distance(x):
    assert x.shape == (2, 3)
    return ((x - TARGET) ** 2).sum()


def loss(p):
    assert list(p) == ["w", "b"] or "jax" in type(p["w"]).__module__
    return distance(p["w"]) + (p["b"] - 2) ** 2


def slopes(p):
    return {"b": 2 * (p["b"] - 2), "w": 2 * (p["w"] - TARGET)}  # in another order


def lengths(x):
    return (x**2).sum(axis=1)


def length_slopes(x):
    return 2 * np.eye(2)[:, :, None] * x


@pytest.mark.parametrize("way", [None, "cs", "jax", "torch"])
def test_a_matrix_keeps_its_shape(way):
    if way in ("jax", "torch"):
        pytest.importorskip(way)
    seen = []
    result = slcp.solve(
        lambda x: lengths(x).sum() - 2 * (3 * x[0, 0] + 4 * x[0, 2] - 2 * x[1, 1]),
        [[1, 1, 1], [1, 1, 1]], jac=way, constraints=NonlinearConstraint(lengths, 1, 1),
        callback=lambda x: seen.append(x.shape),
    )  # fmt: skip
    assert result.success and np.allclose(result.x, UNIT_ROWS, atol=1e-5)
    assert np.allclose(result.jac, 2 * (UNIT_ROWS - TARGET), atol=1e-4)
    assert {result.bound_multipliers.shape, *seen} == {(2, 3)}


@pytest.mark.parametrize(
    "given",
    [
        {"jac": length_slopes},
        {"jac": lambda x: length_slopes(x).reshape(2, 6)},
        {"vjp": lambda x, weights: 2 * weights[:, None] * x},
    ],
)
@pytest.mark.parametrize(
    "second",
    [
        {"hessp": lambda x, v: 2 * v.reshape(x.shape)},
        {"hess": lambda x: 2 * np.eye(6).reshape(2, 3, 2, 3)},
    ],
)
def test_derivatives_by_hand_have_the_shape_of_the_matrix(given, second):
    rows = {"type": "eq", "fun": lambda x: lengths(x) - 1, **given}
    rows["hess"] = lambda x, weights: 2 * np.diag(weights.repeat(3))
    result = slcp.solve(
        lambda x: (distance(x), 2 * (x - TARGET)), np.ones((2, 3)), jac=True, constraints=rows,
        hessian="exact", **second,
    )  # fmt: skip
    assert result.success and np.allclose(result.x, UNIT_ROWS, atol=1e-5)


@pytest.mark.parametrize(
    "bounds",
    [
        (-1, [1, 2, 3]), Bounds(-1, np.array([[1, 2, 3]] * 2)), [(-1, 1), (-1, 2), (-1, 3)] * 2,
        ([[None], [-1]], [1, None, 3]),
    ],
)  # fmt: skip
def test_bounds_broadcast_over_a_matrix(bounds):
    result = slcp.solve(distance, np.zeros((2, 3)), bounds=bounds)
    assert np.allclose(result.x, [[1, 0, 3], [0, -1, 0]], atol=1e-5)


@pytest.mark.parametrize(
    "bounds",
    [{"w": (None, 1)}, (None, {"w": 1}), Bounds(-np.inf, {"w": np.ones(3), "b": None})],
)
def test_a_dict_keeps_its_keys(bounds):
    result = slcp.solve(loss, START, jac=slopes, bounds=bounds, x_scale={"b": 2})
    assert np.allclose(result.x["w"], np.minimum(TARGET, 1)) and result.x["b"] == pytest.approx(2)
    assert result.bound_multipliers["w"][0, 0] == pytest.approx(-4)
    assert isinstance(result.x["b"], float) and "'w'" in repr(result)
    again = slcp.solve(
        loss, jac=slopes, bounds=bounds, warm_start=pickle.loads(pickle.dumps(result))
    )
    assert again.nit <= 1 and np.allclose(again.x["w"], result.x["w"])


def test_rows_of_a_dict_take_it_by_key_or_flat_in_the_order_of_the_start():
    rows = [
        NonlinearConstraint(
            lambda p: lengths(p["w"]), 1, 1, lambda p: {"w": length_slopes(p["w"]), "b": [0, 0]}
        ),
        LinearConstraint([0, 0, 0, 0, 0, 0, 1], ub=-1),
    ]
    problem = slcp.Problem(loss, START, jac=slopes, constraints=rows)
    result = slcp.solve(problem, {"b": 0, "w": TARGET})
    assert np.allclose(result.x["w"], UNIT_ROWS, atol=1e-5) and result.x["b"] == pytest.approx(-1)
    assert problem.gradient(problem.x0)["b"] == -2 and problem.bounds.lb["b"] == -np.inf
    assert slcp.check_derivatives(problem, result.x)
    assert slcp.sensitivity(problem, result, row_bounds={2: 1}).x[6] == pytest.approx(1)


@pytest.mark.parametrize("starts", [8, [{"x": -2}, {"x": 2}]])
def test_multistart_keeps_the_form(starts):
    wells = slcp.Problem(lambda p: (p["x"] ** 2 - 1) ** 2 + 0.1 * p["x"], {"x": 2}, bounds=(-3, 3))
    assert [round(found.x["x"]) for found in slcp.multistart(wells, starts)] == [-1, 1]


def test_jax_takes_any_pytree_and_compiles_a_jitted_function_once():
    jax, traces = pytest.importorskip("jax"), []
    Layer = collections.namedtuple("Layer", "w b")

    @jax.tree_util.register_dataclass
    @dataclasses.dataclass
    class Net:
        layers: list
        unused: None = None

    @jax.jit
    def fun(net):
        traces.append(1)
        return distance(net.layers[0].w) + (net.layers[0].b - net.layers[1][1] - 2) ** 2

    start = Net([Layer(np.ones((2, 3)), 0.0), (np.ones(1), jax.numpy.zeros(()))])
    result = slcp.solve(fun, start, jac="jax", bounds=(0, 3))
    assert np.allclose(result.x.layers[0].w, TARGET.clip(0, 3), atol=1e-5)
    traces.clear()
    assert slcp.solve(fun, result.x, jac="jax").success and not traces
    pair = slcp.solve(lambda p: distance(p[0]) + p[1] ** 2, (np.ones((2, 3)), 1.0), jac="jax").x
    assert type(pair) is tuple and np.allclose(pair[0], TARGET, atol=1e-5)


@pytest.mark.parametrize("x0", [[[1], [2]], np.ones((1, 2)), [np.ones(1), 2.0]])
def test_a_column_a_row_and_pieces_are_vectors(x0):
    assert slcp.solve(lambda x: x @ x, x0).x.shape == (2,)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"x0": {"w": [[1, 1, 1], [1, np.nan, 1]], "b": 0}}, r"x0\['w'\]\[1, 1\] is nan"),
        ({"x0": {}}, "x0 is empty"),
        ({"jac": lambda p: {"w": p["w"]}}, r"jac must have the keys \['w', 'b'\], as in x0"),
        ({"jac": lambda p: p | {"w": p["w"].T}}, r"jac\['w'\] must have the shape \(2, 3\), not"),
        ({"bounds": {"v": (0, 1)}}, r"bounds must have the keys .* not \['v'\]"),
        ({"bounds": {"w": (0, [1, 2])}}, r"upper end of bounds\['w'\] must fit the shape \(2, 3\)"),
        ({"bounds": {"w": 3}}, r"bounds\['w'\] must be a pair"),
    ],
)
def test_a_wrong_form_is_named(change, words):
    with pytest.raises(ValueError, match=words):
        slcp.solve(loss, **{"x0": START} | change)
