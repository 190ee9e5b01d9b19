"""Differences, against derivatives worked out by hand."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import NonlinearConstraint, rosen, rosen_der

import slcp
from slcp.model.sparsity import groups
from slcp.options import Options

X = np.array([0.3, -0.7, 1.9])
NO_ROWS = np.zeros(0)


def wave(x):
    return np.sum(np.sin(x) + np.exp(x / 2))


def wave_gradient(x):
    return np.cos(x) + np.exp(x / 2) / 2


def gradient(model, sharp=False):
    if sharp:
        assert model.sharpen()
    return model.derivatives(model.x0)[0]


@pytest.mark.parametrize(
    ("scheme", "error", "cost"), [("2-point", 1e-6, 3), ("3-point", 1e-9, 6), ("cs", 1e-15, 3)]
)
def test_each_scheme_has_its_accuracy_and_its_cost(scheme, error, cost):
    model = slcp.Problem(wave, X, jac=scheme)._evaluator()
    assert abs(gradient(model) - wave_gradient(X)).max() <= error
    before = model.counts.copy()  # the first gradient also looks for noise
    model.derivatives(X + 1)
    assert (model.counts - before).tolist() == [1 + cost, 1]


def test_sharpening_goes_central_once_per_place():
    model = slcp.Problem(wave, X)._evaluator()
    gradient(model)
    assert abs(gradient(model, sharp=True) - wave_gradient(X)).max() <= 1e-9
    assert model.counts[0] == 1 + 4 + 12
    assert not model.sharpen()
    model.derivatives(X + 1)
    assert model.sharpen()


@pytest.mark.parametrize("scheme", ["2-point", "3-point", "cs"])
@pytest.mark.parametrize("width", [1.0, 1e-4, 1e-7])
@pytest.mark.parametrize("place", [0.0, 1e-9, 0.5, 1.0])
def test_steps_stay_inside_the_bounds(scheme, width, place):
    lower, upper = X - place * width, X + (1 - place) * width

    def guarded(x):
        assert (lower <= x.real).all() and (x.real <= upper).all()
        return wave(x)

    model = slcp.Problem(guarded, X, jac=scheme, bounds=np.c_[lower, upper])._evaluator()
    assert abs(gradient(model) - wave_gradient(X)).max() <= 1e-5
    model.sharpen()
    assert abs(gradient(model) - wave_gradient(X)).max() <= 1e-6


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("sharp", [False, True])
def test_a_side_that_gives_nan_is_avoided(side, sharp):
    model = slcp.Problem(lambda x: np.nan if side * (x[1] - X[1]) > 0 else wave(x), X)._evaluator()
    assert abs(gradient(model, sharp) - wave_gradient(X)).max() <= 1e-6


COARSE = {
    "float32": lambda x: np.float32(wave(x)),
    "hidden float32": lambda x: float(wave(x.astype(np.float32))),
    "six decimals": lambda x: round(wave(x), 6),
    "seven digits": lambda x: float(f"{wave(x):.6e}"),
}


@pytest.mark.parametrize("kind", COARSE)
def test_steps_suit_the_precision_of_the_values_from_the_first(kind):
    model = slcp.Problem(COARSE[kind], X)._evaluator()
    error = abs(gradient(model) - wave_gradient(X))
    assert error.max() <= 1e-3
    assert (error <= 3 * model.uncertainty(NO_ROWS)).all()


@pytest.mark.parametrize("noise", [1e-12, 1e-9, 1e-6])
def test_noise_is_met_with_longer_steps_and_admitted(noise):
    random = np.random.default_rng(1)
    model = slcp.Problem(lambda x: wave(x) + noise * random.normal(), X)._evaluator()
    error = abs(gradient(model, sharp=True) - wave_gradient(X)).max()
    assert error <= 30 * noise ** (2 / 3)
    assert error <= 5 * model.uncertainty(NO_ROWS).max()


def test_heavy_noise_on_a_bound_is_not_taken_for_a_steep_slope():
    random = np.random.default_rng(0)
    problem = slcp.Problem(lambda x: 0.01 * random.normal(), np.ones(200), bounds=(1, 2))
    assert abs(problem.gradient(np.ones(200))).max() <= 100


def test_noise_is_noticed_at_the_first_gradient_and_spares_the_rows():
    random = np.random.default_rng(1)
    row = {"type": "eq", "fun": lambda x: wave(30 * x[:1])}
    problem = slcp.Problem(lambda x: x.sum() + 1e-6 * random.normal(), X, constraints=row)
    found, jacobian = problem._evaluator().derivatives(X)
    assert abs(found - 1).max() <= 1e-3  # forward differences would be off by 100
    assert jacobian.values[0] == pytest.approx(30 * wave_gradient(30 * X[0]), rel=1e-7)


@pytest.mark.parametrize("scale", [1e-12, 1e-6, 1e6, 1e12])
def test_steps_follow_the_scale_of_the_variables(scale):
    model = slcp.Problem(lambda x: wave(x / scale), X * scale)._evaluator()
    assert abs(gradient(model) * scale - wave_gradient(X)).max() <= 1e-3
    assert abs(gradient(model, sharp=True) * scale - wave_gradient(X)).max() <= 1e-6


@pytest.mark.parametrize(("start", "scale"), [(1e-14, 1.0), (0.0, 1e-9)])
def test_a_start_that_misleads_about_the_scale_is_overruled(start, scale):
    model = slcp.Problem(lambda x: 3 + np.sin(x[0] / scale), [start])._evaluator()
    assert gradient(model, sharp=True) * scale == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("scale", [1e7, 1e12])
def test_a_start_that_is_tiny_in_its_box_does_not_hide_the_slope(scale):
    problem = slcp.Problem(lambda x: wave(x / scale), [0, 1], bounds=(0, 10 * scale))
    assert gradient(problem._evaluator()) * scale == pytest.approx(1.5, rel=1e-3)


def test_a_large_constant_does_not_hide_the_slope():
    model = slcp.Problem(lambda x: 1e10 + wave(x), X)._evaluator()
    assert abs(gradient(model, sharp=True) - wave_gradient(X)).max() <= 1e-3


def test_a_function_that_drops_the_complex_step_gets_real_ones():
    model = slcp.Problem(lambda x: wave(x.real), X, jac="cs")._evaluator()
    assert abs(gradient(model) - wave_gradient(X)).max() <= 1e-6


def test_functions_share_their_points():
    seen = set()

    def noted(x):
        seen.add(x.tobytes())
        return wave(x)

    model = slcp.Problem(noted, X, constraints=[{"type": "eq", "fun": noted}] * 2)._evaluator()
    gradient(model)
    assert len(seen) == model.counts[0] == 5


@pytest.mark.parametrize("entries", [2**20, 500])
@pytest.mark.parametrize("grouped", [False, True])
def test_a_sparsity_pattern_groups_the_steps(grouped, entries, monkeypatch):
    monkeypatch.setattr(groups, "BATCH_ENTRIES", entries)
    x = np.linspace(1, 2, 300)
    truth = sparse.diags_array([x[1:] ** 2, 2 * x[:-1] * x[1:]], offsets=[0, 1], shape=(299, 300))
    rows = NonlinearConstraint(
        lambda x: x[:-1] * x[1:] ** 2, 0, 0, finite_diff_jac_sparsity=truth if grouped else None
    )
    problem = slcp.Problem(rosen, x, jac=rosen_der, constraints=rows, bounds=(1, 2))
    model = problem._evaluator()
    assert model.derivatives(x)[1].values.size == 598
    assert model.counts[0] == (4 if grouped else 302)
    assert abs(problem.jacobian(x) - truth).max() <= 1e-8


def test_the_users_own_steps_are_taken():
    for options, step in (Options(eps=0.5), 0.5), (Options(finite_diff_rel_step=[0.1]), 0.3):
        model = slcp.Problem(lambda x: np.pi * x @ x, [3.0])._started(None, options)
        assert gradient(model) == pytest.approx(np.pi * (6 + step))


@pytest.mark.parametrize("workers", [2, map, "threads"])
def test_workers_give_the_same_differences(workers):
    problem = slcp.Problem(lambda x: np.sum(np.sin(x) * x[::-1]), np.arange(7.0))
    with ThreadPoolExecutor(2) as threads:
        model = problem._started(
            None, Options(workers=threads if workers == "threads" else workers)
        )
        found = gradient(model)
        model.close()
    assert np.array_equal(found, gradient(problem._evaluator()))
