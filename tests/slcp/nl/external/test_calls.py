"""External functions, against the same expressions spelled out."""

import pickle
import random
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import slcp
from slcp.nl.external.library import named_libraries
from slcp.nl.file.errors import ModelError
from tests.slcp.nl.files import dense, fingerprint, mutate, nl

NAMES = ["mix", "weighted", "root", "cube", "bare", "dice"]


@pytest.fixture(autouse=True)
def environment(library, monkeypatch):
    monkeypatch.setenv("AMPLFUNC", str(library))
    monkeypatch.delenv("ampl_funclibs", raising=False)


def call(name, *arguments):
    return "f", NAMES.index(name), *arguments


def spelled(name, *arguments):
    if name == "mix":
        a, b, c = arguments
        return 0, (2, (77, a), (44, b)), (2, b, (5, c, 3))
    if name == "weighted":
        terms, weight = [], 0.5
        for argument in arguments:
            if isinstance(argument, bytes):
                weight = len(argument)
            else:
                terms.append((2, weight, (77, argument)))
        return 54, *terms
    return (39, *arguments) if name == "root" else (5, *arguments, 3)


def nested(f, **more):
    inner = f("weighted", "v0", b"a #\nb", 0.3, (2, -2, "v1"), b"", "v2")
    return nl(
        3,
        [(0, (41, f("mix", "v0", (2, 0.1, inner), "v3")), (2, 3, f("mix", "v1", "v1", 2.0)))],
        [(2, inner, "v3"), f("mix", 1, 0.5, 2), f("weighted", b"water", (0, "v2", "v3"))],
        defined=[({0: 0.5}, f("mix", "v2", 0.25, "v0"))],
        start=[0.3, 0.7, 0.9], functions=NAMES if f is call else (), **more,
    )  # fmt: skip


@pytest.mark.parametrize(("form", "order"), ["g<", "b<", "h>"])
def test_values_and_both_derivatives_pass_through_nested_calls(read, form, order):
    ours = pickle.loads(pickle.dumps(read(nested(call, form=form, order=order))))
    truth = read(nested(spelled))
    assert_allclose(fingerprint(ours), fingerprint(truth), rtol=1e-13)
    ours, truth, rng = ours._evaluator(), truth._evaluator(), np.random.default_rng(0)
    assert ours.has_hessian and ours.has_hessian_product
    for x, y, v in rng.uniform(-1, 1, (3, 3, 3)):
        for asked in (
            lambda model, x=x, y=y: model.lagrangian_gradient(x, 0.7, y),
            lambda model, x=x, y=y: dense(model.hessian(x, 0.7, y), 3),
            lambda model, x=x, y=y, v=v: model.hessian_product(x, 0.7, y, v),
        ):
            assert_allclose(asked(ours), asked(truth), rtol=1e-11)
    assert ours.counts.tolist() == truth.counts.tolist()


def test_a_repeated_call_is_made_once(read):
    assert read(nested(call))._sites.nodes.size == 6


def valley(name):
    """Its floor is at (0.01, 0.01) for the root, and at (4, 4) for the cube."""
    miss = (1, call(name, "v0"), 0.1 if name == "root" else 64)
    goal = (0, (77, miss), call("weighted", (1, "v1", "v0")))
    return nl(2, [goal], start=[5, 1], functions=NAMES)


@pytest.mark.parametrize("method", ["slcp", "ipm", "ipm-cg"])
@pytest.mark.parametrize(("name", "x"), [("root", 0.01), ("cube", 4)])
def test_a_function_without_second_derivatives_is_solved_without_them(read, method, name, x):
    problem = read(valley(name))
    assert not problem._evaluator().has_hessian
    result = slcp.solve(problem, method=method)
    assert result.success and result.x == pytest.approx([x, x], abs=1e-4)


def test_solves_in_threads_agree(read):
    problem = read(valley("root"))
    with ThreadPoolExecutor(3) as pool:
        assert len({*pool.map(lambda _: slcp.solve(problem).x.tobytes(), range(6))}) == 1


def test_a_complaint_about_the_slope_leaves_the_value(read):
    problem = read(nl(1, [call("root", "v0")], functions=NAMES))
    assert problem.objective([0]) == 0 and np.isnan(problem.gradient([0]))
    assert np.isnan(problem.objective([-1]))


def test_a_call_on_a_branch_that_is_not_taken_may_fail(read):
    problem = read(nl(1, [(35, (29, "v0", 0), call("root", "v0"), (77, "v0"))], functions=NAMES))
    assert [problem.objective([-3]), *problem.gradient([-3]), *problem.gradient([4])] == [
        9,
        -6,
        0.25,
    ]


@pytest.mark.parametrize(
    ("name", "words"), [("root", "said: -2 is below zero."), ("bare", "gave no derivatives.")]
)
def test_a_failed_solve_quotes_the_function(read, name, words):
    result = slcp.solve(read(nl(1, [call(name, "v0")], bounds=[(-3, -2)], functions=NAMES)))
    assert result.status == slcp.Status.EVALUATION_ERROR
    assert result.message.endswith(f"The external function {name} {words}")


@pytest.mark.parametrize(
    ("goal", "names", "words"),
    [
        (call("mix", "v0"), NAMES, "mix takes 3 arguments, but is given 1"),
        (call("weighted"), NAMES, "weighted takes at least 1 arguments"),
        (call("root", b"x"), NAMES, "root takes no strings"),
        (call("dice", "v0"), NAMES, "dice returns strings or random numbers"),
        (("f", 0, "v0"), ["system"], "system is in none of the libraries"),
        (("f", 1, "v0"), ["cube"], "line 13: the index or count 1 is out of range"),
        (call("weighted", (44, b"x")), NAMES, "strings are supported only as arguments"),
    ],
)
def test_a_call_that_the_library_would_misread_is_refused(read, goal, names, words):
    with pytest.raises(ValueError, match=words):
        read(nl(1, [goal], functions=names))


def test_a_model_alone_never_loads_a_library(read, library, monkeypatch, tmp_path):
    monkeypatch.delenv("AMPLFUNC")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ctypes.CDLL", pytest.fail)
    shutil.copy(library, tmp_path)  # where AMPL's own solvers would look
    for name in "cube", "./amplfunc.dll":
        with pytest.raises(ValueError, match=f"{name} needs a library; .* AMPLFUNC"):
            read(nl(1, [("f", 0, "v0")], functions=[name]))
    assert read(nl(1, ["v0"], functions=["unused"])).objective([2]) == 2


def test_the_environment_lists_files_and_folders(read, library, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("AMPLFUNC", " a b.so \n'c d.so' \"e.so\"\n\n")
    assert named_libraries() == tuple(str(tmp_path / name) for name in ("a b.so", "c d.so", "e.so"))
    data = nl(1, [("f", 0, "v0")], functions=["cube"])
    with pytest.raises(ValueError, match=r"cannot load a library: .*c d\.so"):
        read(data)
    monkeypatch.setenv("AMPLFUNC", f"missing.so\n{library.parent}")
    assert read(data).objective([2]) == 8


@pytest.mark.parametrize("form", "gb")
def test_mutated_calls_give_a_usable_model_or_a_clean_error(read, form):
    rng, data, accepted = random.Random(form), nested(call, form=form), 0
    for _ in range(600):
        try:
            model = read(mutate(rng, data))._evaluator()
        except ModelError:
            continue
        accepted += 1
        assert (model.hessian(model.x0, 1.0, np.ones(model.m)).columns < model.n).all()
    assert 0 < accepted < 300
