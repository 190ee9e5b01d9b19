"""`slcp.compat.cyipopt`. A test that takes `library` also runs on the real cyipopt, if it is there,
so that its expectations are known to be cyipopt's."""

import warnings

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    rosen,
    rosen_der,
)

from slcp.compat import cyipopt as ours


@pytest.fixture
def real():
    return pytest.importorskip("cyipopt")


@pytest.fixture(params=["slcp", "cyipopt"])
def library(request):
    return ours if request.param == "slcp" else request.getfixturevalue("real")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def quiet(problem, **options):
    for name, value in {"print_level": 0, "sb": "yes", **options}.items():
        problem.add_option(name, value)
    return problem


def assert_alike(found, expected, within=1e-5):
    for name, value in expected.items():
        if name != "status_msg":
            assert found[name] == pytest.approx(np.array(value), abs=within), name


class Nearest:
    """The nearest point to AIM, with a bound or row of each kind active."""

    AIM = np.array([5.0, -5, 3, 4, 0])

    def __init__(self, sign=1):
        self.sign = sign

    def objective(self, x):
        return self.sign * (x - self.AIM) @ (x - self.AIM)

    def gradient(self, x):
        return self.sign * 2 * (x - self.AIM)

    def constraints(self, x):
        return x[3:]

    def jacobian(self, x):
        return np.eye(5)[3:]


START = [0.5, 0.5, 1, 3, 0]
NEAREST = {
    "x": [1, 0, 1, 1, 2], "g": [1, 2], "obj_val": 58, "mult_g": [6, -4],
    "mult_x_L": [0, 10, 0, 0, 0], "mult_x_U": [8, 0, 4, 0, 0], "status": 0,
}  # fmt: skip
# Maximizing the negative. The fixed variable's multiplier stays positive, and changes sides.
FARTHEST = NEAREST | {
    "obj_val": -58, "mult_g": [-6, 4], "mult_x_L": [0, -10, 4, 0, 0], "mult_x_U": [-8, 0, 0, 0, 0],
}  # fmt: skip


def nearest(library, model=None, **options):
    ends = [0, 0, 1, -2e19, -9], [1, 1, 1, 1e19, 9], [-1, 2], [1, 2]
    return quiet(library.Problem(5, 2, model or Nearest(), *ends), **options)


class Chain:
    """A hanging chain with links of unit length. Structures are unordered, with repeats."""

    LINKS = 12
    N = 2 * (LINKS + 1)

    def __init__(self):
        self.hessians = 0
        self.first = np.arange(self.N - 2)

    def objective(self, x):
        return x[1::2].sum()

    def gradient(self, x):
        return np.arange(self.N) % 2

    def constraints(self, x):
        return ((x[2:] - x[:-2]) ** 2).reshape(-1, 2).sum(axis=1)

    def jacobianstructure(self):
        return np.tile(self.first // 2, 3), np.r_[self.first + 2, self.first, self.first]

    def jacobian(self, x):
        spans = x[2:] - x[:-2]
        return np.r_[2 * spans, -spans, -spans]

    def hessianstructure(self):
        left, right = self.first, self.first + 2
        return np.r_[left, right, right], np.r_[left, right, left]

    def hessian(self, x, lagrange, obj_factor):
        self.hessians += 1
        pulls = 2 * np.repeat(lagrange, 2)
        return np.r_[pulls, pulls, -pulls]

    def solve(self, library, *multipliers, x=None, **options):
        lower, upper = np.tile([-1e20, -3.0], self.LINKS + 1), np.full(self.N, 1e20)
        lower[[0, 1, -2, -1]] = upper[[0, 1, -2, -1]] = 0, 0, 8, 1
        links = np.ones(self.LINKS)
        problem = library.Problem(self.N, self.LINKS, self, lower, upper, cu=links)
        line = np.linspace([0, 0], [8, 1], self.LINKS + 1).ravel()
        return quiet(problem, **options).solve(line if x is None else x, *multipliers)[1]


def test_info_has_ipopts_signs(library):
    x, info = nearest(library).solve(START)
    assert_alike(info, NEAREST)
    assert info.keys() == {*NEAREST, "status_msg"} and isinstance(info["status_msg"], bytes)
    assert np.array_equal(x, info["x"])


def test_a_negative_factor_maximizes(library):
    assert_alike(nearest(library, Nearest(-1), obj_scaling_factor=-1.0).solve(START)[1], FARTHEST)
    problem = nearest(library, Nearest(-1), nlp_scaling_method="user-scaling")
    problem.set_problem_scaling(-2.0, [1, 10, 1, 0.1, 3], [100, 0.5])
    assert_alike(problem.solve(START)[1], FARTHEST)


def test_scaling_counts_only_when_the_option_asks_for_it(library):
    problem = nearest(library)
    problem.set_problem_scaling(obj_scaling=-1.0)
    assert_alike(problem.solve(START)[1], NEAREST)


def test_scaling_reaches_the_solver(monkeypatch):
    from slcp.compat.cyipopt import session

    solve, seen = session.solve_problem, []

    def spy(problem, settings, *more, **named):
        seen.append(problem._started(None, settings).factors)
        return solve(problem, settings, *more, **named)

    monkeypatch.setattr(session, "solve_problem", spy)
    problem = nearest(ours, nlp_scaling_method="user-scaling", obj_scaling_factor=3.0)
    problem.set_problem_scaling(2.0, x_scaling=[1, 2, 4, 8, 16])
    problem.solve(START)
    assert seen[0].objective == 6 and list(seen[0].variables) == [1, 2, 4, 8, 16]
    assert np.isnan(seen[0].rows).all()


@pytest.mark.parametrize("options", [{}, {"method": "ipm"}])
def test_sparse_structures_give_what_cyipopt_gives(real, options):
    assert_alike(Chain().solve(ours, **options), Chain().solve(real))


def test_the_chain_is_in_equilibrium(library):
    chain = Chain()
    info = chain.solve(library)
    jacobian = sparse.coo_array((chain.jacobian(info["x"]), chain.jacobianstructure()))
    forces = chain.gradient(info["x"]) + info["mult_g"] @ jacobian
    assert info["status"] == 0 and info["mult_x_L"][3:-2].max() > 0.1
    assert forces == pytest.approx(info["mult_x_L"] - info["mult_x_U"], abs=1e-7)
    assert chain.hessians > 0


def test_a_barrier_method_takes_the_hessian_unless_told_not_to():
    exact, secant = Chain(), Chain()
    found = exact.solve(ours, method="ipm")
    assert_alike(secant.solve(ours, method="ipm", hessian_approximation="limited-memory"), found)
    assert exact.hessians > 0 and secant.hessians == 0


def test_multipliers_start_a_solve_only_when_the_option_asks_for_it():
    info, firsts = Chain().solve(ours), []

    class Watched(ours.Problem, Chain):
        def __init__(self, n, m, _, *ends, **more):
            Chain.__init__(self)
            super().__init__(n, m, None, *ends, **more)

        def intermediate(self, mode, count, *rest):
            if count == 0:
                firsts.append(self.get_current_iterate()["mult_g"])

    multipliers = info["mult_g"], info["mult_x_L"], info["mult_x_U"]
    stand_in = type("Library", (), {"Problem": Watched})
    for wanted in "yes", "no":
        again = Chain().solve(stand_in, *multipliers, x=info["x"], warm_start_init_point=wanted)
        assert_alike(again, info)
    assert np.array_equal(firsts, [info["mult_g"], 0 * info["mult_g"]])


def test_derivatives_can_be_left_to_differences(library):
    class Blind(Chain):
        def jacobian(self, x):
            return np.zeros(3 * self.first.size)

        def jacobianstructure(self):
            return tuple(part[: 2 * self.first.size] for part in super().jacobianstructure())

        hessian = hessianstructure = None

    found = Blind().solve(library, jacobian_approximation="finite-difference-values", tol=1e-6)
    assert found["x"] == pytest.approx(Chain().solve(ours)["x"], abs=1e-4)


def test_intermediate_sees_every_iterate_from_the_start(library):
    model, seen = Nearest(), []

    def intermediate(mode, count, value, *rest):
        seen.append((count, value, problem.get_current_iterate(), problem.get_current_violations()))
        assert mode == 0 and len(rest) == 8

    model.intermediate = intermediate
    problem = nearest(library, model)
    x, _ = problem.solve(START)
    counts, values, iterates, violations = zip(*seen, strict=True)
    assert counts == tuple(range(len(seen))) and (values[0], values[-1]) == pytest.approx(
        (55.5, 58)
    )
    assert_alike(iterates[0], {"x": START, "g": [3, 0]})
    assert_alike(iterates[-1], {name: NEAREST[name] for name in iterates[-1]} | {"x": x})
    assert_alike(violations[0], {"g_violation": [2, 2], "x_L_violation": [0] * 5})
    assert len(violations[-1]) == 7 and max(abs(v).max() for v in violations[-1].values()) < 1e-6
    with pytest.raises(RuntimeError, match="during a call to solve"):
        problem.get_current_iterate()


@pytest.mark.parametrize("last", [0, 2])
def test_intermediate_can_stop_the_solve(library, last):
    chain, counts = Chain(), []
    chain.intermediate = lambda mode, count, *rest: counts.append(count) or count < last
    assert chain.solve(library)["status"] == 5 and counts[-1] == last


def simple(library, objective, gradient, **more):
    parts = {"objective": objective, "gradient": gradient, **more.pop("rows", {})}
    model = type("Model", (), {name: staticmethod(part) for name, part in parts.items()})
    return library.Problem(1, len(more.get("cl", ())), model, **more)


def test_status_codes(library):
    def undefined(x):
        raise library.CyIpoptEvaluationError

    square = {"constraints": lambda x: x**2, "jacobian": lambda x: 2 * x}
    problems = {
        2: quiet(simple(library, np.sum, np.ones_like, rows=square, cl=[-2], cu=[-1])),
        4: quiet(simple(library, lambda x: -x @ x, lambda x: -2 * x)),
        -13: quiet(simple(library, undefined, np.ones_like)),
    }
    assert [problem.solve([1.0])[1]["status"] for problem in problems.values()] == list(problems)
    limits = {-1: {"max_iter": 1}, -4: {"max_cpu_time": 1e-9}, -5: {"max_wall_time": 1e-9}}
    assert [Chain().solve(library, **limit)["status"] for limit in limits.values()] == list(limits)


def test_a_tolerance_out_of_reach_is_acceptable(library):
    info = Chain().solve(library, tol=1e-30, acceptable_tol=1e-6)
    assert_alike(info, Chain().solve(ours) | {"status": info["status"]})
    assert info["status"] == 1 or library is not ours  # Ipopt says 1 or 3, by its rounding


def test_an_evaluation_error_shortens_the_step_and_others_come_out(library):
    refused = []

    def objective(x):
        if x[0] > 0.11:
            refused.append(x[0])
            raise library.CyIpoptEvaluationError
        return np.sqrt(1e-4 + (x[0] - 0.1) ** 2)

    def gradient(x):
        return (x - 0.1) / objective(x)

    assert quiet(simple(library, objective, gradient)).solve([-3.0])[0] == pytest.approx([0.1])
    assert refused
    with pytest.raises(ZeroDivisionError):
        quiet(simple(library, lambda x: 1 / 0, np.ones_like)).solve([0.0])
    found = library.minimize_ipopt(objective, [-3.0], jac=gradient, options={"sb": "yes"})
    assert found.success and found.x == pytest.approx([0.1])


def test_the_usual_option_file_overrides_the_script(library, tmp_path):
    (tmp_path / "ipopt.opt").write_text("max_iter 1  # a trial run\n")
    assert Chain().solve(library, max_iter=500)["status"] == -1
    assert Chain().solve(library, option_file_name="")["status"] == 0


@pytest.mark.parametrize("option", [("max_itre", 5), ("max_iter", -1), ("tol", "small")])
def test_a_bad_option_is_a_type_error(library, option):
    with pytest.raises(TypeError, match="max_iter|tol" if library is ours else None):
        nearest(library).add_option(*option)


def test_options_without_a_meaning_are_listed_once_and_nothing_is_printed(capsys):
    problem = simple(ours, lambda x: x @ x, lambda x: 2 * x)
    problem.add_option(b"mu_strategy", b"adaptive")
    problem.add_option("linear_solver", "ma57")
    with pytest.warns(OptimizeWarning, match="mu_strategy, linear_solver") as caught:
        problem.solve([1.0])
    assert len(caught) == 1 and not capsys.readouterr().out
    problem.add_option("print_level", 5)
    problem.solve([1.0])
    assert "slcp" in capsys.readouterr().out


def test_the_derivative_test_prints_its_report(capsys):
    problem = quiet(simple(ours, lambda x: x @ x, lambda x: 3 * x), derivative_test="first-order")
    problem.solve([1.0])
    assert "looks wrong" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("make", "error"),
    [
        (lambda library: library.Problem(0, 0, Nearest()), TypeError),
        (lambda library: library.Problem(5, -1, Nearest()), TypeError),
        (lambda library: library.Problem(5, 2, Nearest()), ValueError),
        (lambda library: library.Problem(5, 0, Nearest(), lb=[0]), ValueError),
        (lambda library: library.Problem(5, 0, object()), ValueError),
        (lambda library: nearest(library).solve([0]), ValueError),
        (lambda library: nearest(library).solve(START, lagrange=[1]), ValueError),
        (lambda library: nearest(library).set_problem_scaling(x_scaling=[1]), ValueError),
        (lambda library: nearest(library).set_problem_scaling("big"), ValueError),
    ],
)
def test_bad_arguments_raise_what_cyipopt_raises(library, make, error):
    with pytest.raises(error):
        make(library)


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        ({"jacobianstructure": lambda: ([1], [0])}, "jacobian must be a single number"),
        ({"jacobianstructure": lambda: ([0, 12], [0, 0])}, "row index 12"),
        ({"jacobianstructure": lambda: ([0, 1], [0])}, "2 row indices but 1"),
        ({"hessianstructure": lambda: ([0], [1])}, "lower triangle"),
        ({"gradient": lambda x: x[1:]}, "gradient must be 26 numbers"),
    ],
)
def test_a_bad_callback_is_named(changed, words):
    chain = Chain()
    vars(chain).update(changed)
    with pytest.raises(ValueError, match=words):
        chain.solve(ours, method="ipm")


def minimize_mixed(library):
    def fun(x, shift, *, weight):
        return weight * rosen(x - shift)

    def jac(x, shift, *, weight):
        return weight * rosen_der(x - shift)

    def ball(x, radius, *, centre):
        return radius**2 - (x - centre) @ (x - centre)

    constraints = [
        {"type": "ineq", "fun": ball, "args": (1.2,), "kwargs": {"centre": 0.1}},
        LinearConstraint(np.eye(4)[1:] - np.eye(4)[:3], [-0.1, -0.2, -5], [3, -0.2, -0.3]),
        NonlinearConstraint(lambda x: x[0] * x[1], -np.inf, 5, jac=lambda x: [[x[1], x[0], 0, 0]]),
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OptimizeWarning)  # SciPy's, on rows of both kinds
        return library.minimize_ipopt(
            fun, np.zeros(4), args=(0.05,), kwargs={"weight": 0.1}, jac=jac, tol=1e-7,
            bounds=Bounds(-1e20, [0.7, 9, 9, 9]), constraints=constraints, options={"sb": "yes"},
        )  # fmt: skip


def test_minimize_ipopt_gives_what_cyipopt_gives(real):
    found, expected = minimize_mixed(ours), minimize_mixed(real)
    assert found.keys() == expected.keys() and found.success and expected.success
    assert_alike(found.info, expected.info)


def test_minimize_ipopt_lists_rows_as_one_sided_ones(library):
    found = minimize_mixed(library)
    steps = np.diff(found.x)
    rows = [
        steps[1] + 0.2,
        5 - found.x[:2].prod(),
        steps[0] + 0.1,
        steps[2] + 5,
        3 - steps[0],
        -0.3 - steps[2],
    ]
    assert found.status == 0 and found.fun == pytest.approx(0.1 * rosen(found.x - 0.05))
    assert found.info["g"][1:] == pytest.approx(rows, abs=1e-8)
    assert found.info["mult_g"][6] < -0.1 and abs(found.info["mult_g"][4]) < 1e-6


def test_minimize_ipopt_takes_scipys_names(library, capfd):
    options = {"maxiter": 3, "disp": False, "sb": "yes"}
    found = library.minimize_ipopt(rosen, [-1.2, 1], jac=rosen_der, options=options)
    assert (found.success, found.status, found.nit) == (False, -1, 3)
    assert not capfd.readouterr().out


def test_minimize_ipopt_counts_its_calls_and_needs_no_gradient():
    calls, iterates = [], []
    found = ours.minimize_ipopt(
        lambda x: calls.append(x) or rosen(x), [-1.2, 1], callback=iterates.append
    )
    assert found.success and found.x == pytest.approx([1, 1], abs=1e-6)
    assert found.nfev == len(calls) and found.nit == len(iterates)
    with pytest.raises(ValueError, match="call SciPy's minimize itself"):
        ours.minimize_ipopt(rosen, [0, 0], method="SLSQP")


@pytest.mark.parametrize("bounds", [[(1, 2), (2, 1)], [(np.inf, 0)] * 2, [(1, -np.inf), (0, 1)]])
def test_crossed_bounds_are_a_status(library, bounds):
    result = library.minimize_ipopt(rosen, [3.0, 4.0], bounds=bounds)
    assert (result.status, result.success, result.x.tolist()) == (-11, False, [3, 4])


class Bowl:
    def objective(self, x):
        return x @ x

    def gradient(self, x):
        return 2 * x

    def constraints(self, x):
        return x[:1]

    def jacobian(self, x):
        return np.array([1.0, 0.0])

    def intermediate(self, *progress):
        return False


@pytest.mark.parametrize(
    ("lower", "status", "words"), [(2, -11, b"Invalid problem"), (0, 5, b"premature termination")]
)
def test_crossed_rows_and_a_stop_have_the_words_that_scripts_seek(library, lower, status, words):
    info = quiet(library.Problem(2, 1, Bowl(), cl=[lower], cu=[1])).solve([3.0, 4.0])[1]
    assert info["status"] == status and words in info["status_msg"]


def test_nan_is_no_bound(library):
    result = library.minimize_ipopt(lambda x: x @ x, [3.0, 4.0], bounds=[(np.nan, 5), (1, None)])
    assert result.x == pytest.approx([0, 1], abs=1e-6)
