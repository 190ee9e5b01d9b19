"""The seven rules that every method keeps."""

import _thread
import gc
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen, rosen_der

import slcp
from slcp import Status
from tests.slcp.models import HS71_F, Planted, hs71


def hostile(planted, seed, noise, holes, exact):
    """With noise, with a NaN or an infinity in a scattered share of the box, and with a guard."""
    random = np.random.default_rng(seed)
    normal, start = random.normal(size=planted.n), np.clip(planted.x0, planted.xl, planted.xu)

    def spoiled(function, phase, noise):
        def call(x):
            assert (planted.xl <= x).all() and (x <= planted.xu).all()
            value = function(x)
            wave = np.sin(phase * normal @ (x - start))
            if wave > 1 - holes:
                return value * np.nan if phase % 2 else value - np.inf
            return value + noise * random.normal(size=np.shape(value))

        return call

    rows = NonlinearConstraint(
        spoiled(planted.c, 3, 0), planted.cl, planted.cu,
        jac=spoiled(planted.jacobian, 4, 0) if exact else "2-point",
    )  # fmt: skip
    jac = spoiled(planted.g, 5, 0) if exact else None
    return planted.arguments(fun=spoiled(planted.f, 2, noise), jac=jac, constraints=rows)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize(("noise", "holes"), [(0, 0.1), (1e-10, 0), (1e-6, 0.02), (1e-2, 0)])
def test_success_is_never_false_and_no_call_leaves_the_bounds(solve, noise, holes, exact):
    for seed in range(6):
        planted = Planted(seed, n=5, m=3)
        result = solve(**hostile(planted, seed, noise, holes, exact), maxfev=3000)
        assert np.isfinite(result.fun) and np.isfinite(result.constr).all()
        assert result.status not in (Status.UNBOUNDED, Status.INFEASIBLE) or holes, result
        if result.success:
            violation, error = planted.errors(result)
            on_floor = "has noise" in result.message and error <= 30 * noise**0.5
            assert violation <= 1.1e-6 and (error <= 3e-4 or on_floor), result


def test_slight_noise_does_not_prevent_success(solve):
    for seed in range(4):
        assert solve(**hostile(Planted(seed, n=5, m=3), seed, 1e-11, 0, False)).success


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("part", ["value", "gradient"])
def test_an_undefined_trial_point_means_step_back(solve, part, bad):
    def fun(x):
        return bad if part == "value" and x[0] > 1.01 else np.sqrt(1e-2 + (x[0] - 1) ** 2)

    def jac(x):
        return bad if x[0] > 1.01 else (x[0] - 1) / np.sqrt(1e-2 + (x[0] - 1) ** 2)

    result = solve(fun, [-7.0], jac=jac)
    assert result.success and result.x == pytest.approx([1], abs=1e-4)


def test_a_wrong_gradient_is_no_success_and_is_named(solve):
    result = solve(rosen, [-1.2, 1, 0.5], jac=lambda x: rosen_der(x) * [1, -1, 1] + [0, 1, 0])
    assert result.status == Status.STALLED
    assert "entry 1 of the gradient" in result.message


def test_the_reported_figures_belong_to_the_returned_point(solve):
    planted = Planted(0)
    result = solve(**planted.arguments())
    x, y = result.x, result.multipliers
    assert result.fun == planted.f(x) and np.array_equal(result.constr, planted.c(x))
    assert np.array_equal(result.jac, planted.g(x))
    assert result.jac == pytest.approx(y @ planted.jacobian(x) + result.bound_multipliers)
    assert max(planted.errors(result)) <= 2e-6


@pytest.mark.parametrize("error", [ZeroDivisionError, StopIteration, KeyboardInterrupt])
@pytest.mark.parametrize("call", [1, 2, 7])
@pytest.mark.parametrize("part", ["fun", "jac"])
def test_the_users_exception_comes_out_unchanged(solve, part, call, error):
    mine, calls, arguments = error("mine"), [], {"fun": rosen, "jac": rosen_der}
    function = arguments[part]

    def failing(x):
        calls.append(x)
        if len(calls) == call:
            raise mine
        return function(x)

    with pytest.raises(error) as caught:
        solve(x0=[-1.2, 1], **arguments | {part: failing})
    assert caught.value is mine and len(calls) == call


def test_ctrl_c_ends_a_solve_at_once(solve):
    late = []

    def fun(x):
        if len(late) == 20:
            _thread.interrupt_main()
        late.append(x)
        return rosen(x)

    assert threading.current_thread() is threading.main_thread()
    with pytest.raises(KeyboardInterrupt):
        solve(fun, np.zeros(50), jac=rosen_der)
    assert len(late) <= 22


def test_solves_nest(solve):
    def value_and_slope(t):
        """min (x − t)² + x² is t² / 2, and its slope follows from the envelope theorem."""
        inner = solve(lambda x: (x[0] - t[0]) ** 2 + x[0] ** 2, [5.0], jac=lambda x: 4 * x - 2 * t)
        return inner.fun - t[0], 2 * (t - inner.x) - 1

    result = solve(value_and_slope, [-3.0], jac=True, tol=1e-4)
    assert result.success and result.x == pytest.approx([1], abs=1e-3)


def test_threads_agree_with_serial_runs_to_the_last_bit(solve):
    problems = [slcp.Problem(**Planted(seed, n=20, m=9).arguments()) for seed in range(4)] * 3
    serial = [solve(problem) for problem in problems]
    with ThreadPoolExecutor(4) as threads:
        for alone, together in zip(serial, threads.map(solve, problems), strict=True):
            assert alone.success and alone.nfev == together.nfev
            assert np.array_equal(alone.x, together.x)


def test_the_users_arrays_are_left_alone(solve):
    x0, lower, matrix = np.array([3.0, 3]), np.zeros(2), sparse.csr_array([[1.0, 2]])
    for array in x0, lower, matrix.data:
        array.flags.writeable = False
    rows = LinearConstraint(matrix, 1, 2)
    result = solve(rosen, x0, bounds=np.c_[lower, lower + 2], constraints=rows)
    assert result.success and not np.shares_memory(result.x, x0)


def test_memory_does_not_grow_from_solve_to_solve(solve):
    """tracemalloc sees the kernels' arrays too. benchmarks/interface.py makes 10,000 solves."""

    def held_after(solves):
        for _ in range(solves):
            solve(**hs71())
        gc.collect()
        sys._clear_type_cache()  # it keeps a name for each struct that Python passes to a kernel
        return tracemalloc.get_traced_memory()[0]

    solve(**hs71())
    tracemalloc.start()
    try:
        # Python's own tables grow now and then, but a leak shows in every round.
        assert np.diff([held_after(20) for _ in range(4)]).min() <= 2000
    finally:
        tracemalloc.stop()


def test_memory_is_linear_in_a_large_null_space(solve):
    n = 20_000
    weights = np.linspace(1, 2, n)
    sphere = NonlinearConstraint(lambda x: x @ x, n, n, jac=lambda x: 2 * x)
    arguments = dict(fun=lambda x: weights @ (x - 2) ** 2, jac=lambda x: 2 * weights * (x - 2))
    solve(**hs71())
    tracemalloc.start()
    try:
        result = solve(x0=np.full(n, 0.5), constraints=sphere, **arguments)
        assert result.success and tracemalloc.get_traced_memory()[1] <= 8 * n * 500
    finally:
        tracemalloc.stop()


@pytest.mark.filterwarnings("error")
def test_silent_unless_asked(solve, capfd):
    assert solve(**hs71()).fun == pytest.approx(HS71_F)
    solve(**hostile(Planted(1, n=5, m=3), 1, 1e-6, 0.1, False), maxfev=1000)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("seed", [4, 14, 23])
def test_the_edge_of_a_hole_is_no_noise_floor(seed):
    planted = Planted(seed, n=5, m=3)
    result = slcp.solve(**hostile(planted, seed, 1e-9, 0.02, True), maxfev=3000)
    assert not result.success or planted.errors(result)[1] < 3e-4
