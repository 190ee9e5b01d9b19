"""`slcp.compat.casadi`, against the Ipopt that CasADi ships and against closed forms."""

import numpy as np
import pytest
from scipy.optimize import OptimizeWarning

casadi = pytest.importorskip("casadi")

from slcp.compat.casadi import nlpsol, solve  # noqa: E402
from slcp.compat.casadi.buffers import Model  # noqa: E402

QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-9}}
INPUTS = {
    "x0": [1, 5, 5, 1], "p": [1, 40], "lbx": 1, "ubx": 5, "lbg": [25, 0, -np.inf],
    "ubg": [np.inf, 0, -2.9],
}  # fmt: skip


def hs71(kind=casadi.SX):
    """With parameters, and an active row that is a bound."""
    x, p = kind.sym("x", 4), kind.sym("p", 2)
    rows = x[0] * x[1] * x[2] * x[3], casadi.sumsqr(x) - p[1], -2 * p[0] * x[3]
    cost = x[0] * x[3] * (x[0] + x[1] + x[2]) + p[0] * x[2]
    return {"x": x, "p": p, "f": cost, "g": casadi.vertcat(*rows)}


@pytest.fixture(scope="module")
def ipopts():
    return casadi.nlpsol("peer", "ipopt", hs71(), QUIET)(**INPUTS)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (casadi.SX, QUIET), (casadi.MX, {}), (casadi.MX, {"expand": True, "method": "ipm"}),
        (casadi.SX, {"detect_simple_bounds": True}),
        (casadi.MX, {"ipopt.hessian_approximation": "limited-memory"}),
    ],
)  # fmt: skip
def test_every_output_has_ipopts_value_and_sign(kind, options, ipopts):
    solver = nlpsol("ours", hs71(kind), options)
    found, stats = solver(**INPUTS), solver.stats()
    assert found.keys() == ipopts.keys() and abs(ipopts["lam_g"][1:].full()).min() > 0.01
    for name, value in ipopts.items():
        assert np.allclose(found[name].full(), value.full(), atol=1e-4), name
    assert (stats["success"], stats["return_status"]) == (True, "Solve_Succeeded")
    assert stats["iterations"]["obj"][-1] == pytest.approx(float(found["f"]))


def test_second_derivatives_are_the_lagrangians():
    from slcp.compat.compiled import CompiledProblem

    nlp, (x, v, y) = hs71(), np.random.default_rng(0).normal(size=(3, 4))
    model = Model(nlp, False, {}, True)
    model.p[:] = 1, 40
    evaluator = CompiledProblem(model.functions, x, (x, x), (y[:3], y[:3]))._evaluator()
    lagrangian = 3 * nlp["f"] - casadi.dot(casadi.DM(y[:3]), nlp["g"])
    truth = casadi.Function("h", [nlp["x"], nlp["p"]], casadi.hessian(lagrangian, nlp["x"]))
    hessian, gradient = (matrix.full() for matrix in truth(x, [1, 40]))
    by_matrix = model.functions._replace(hessian_product=None)
    for version in evaluator, CompiledProblem(by_matrix, x, (x, x), (y[:3], y[:3]))._evaluator():
        assert np.allclose(version.hessian_product(x, 3.0, y[:3], v), hessian @ v)
    assert np.allclose(evaluator.lagrangian_gradient(x, 3.0, y[:3]), gradient.ravel())
    assert evaluator.linear.tolist() == [0, 0, 1]


def test_a_later_call_is_warm_but_begins_at_its_own_start():
    x, p, counts = casadi.SX.sym("x", 8), casadi.SX.sym("p"), []
    cost = casadi.dot(casadi.DM(3.0 ** np.arange(8)), casadi.cosh(casadi.cumsum(x) - p))
    for options in {}, {"warm_start": False}:
        solver = nlpsol("ours", {"x": x, "p": p, "f": cost}, options | {"method": "slcp"})
        solver(x0=solver(p=1)["x"], p=1.01)
        counts.append(solver.stats()["n_call_nlp_grad_f"])
    assert counts[0] < counts[1]
    x = casadi.SX.sym("x")
    wells = nlpsol("wells", {"x": x, "f": (x**2 - 1) ** 2})
    assert [float(wells(x0=x0)["x"]) for x0 in (1.2, -1.2, 1.2)] == pytest.approx([1, -1, 1], 1e-5)


def test_a_call_in_other_units_is_not_judged_by_the_scales_of_the_last():
    x, p = casadi.SX.sym("x", 2), casadi.SX.sym("p")
    cost = p * ((1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2)
    solver = nlpsol("ours", {"x": x, "p": p, "f": cost, "g": casadi.sumsqr(x)})
    for size in 1e6, 1e-6:
        found = solver(x0=[-1.2, 1], p=size, ubg=1)["x"]
        assert found.elements() == pytest.approx([0.786415, 0.617698], abs=1e-5)


def test_given_multipliers_are_used(ipopts):
    duals = {"x0": ipopts["x"], "lam_g0": ipopts["lam_g"], "lam_x0": ipopts["lam_x"]}
    found = nlpsol("ours", hs71(), {"maxiter": 0})(**INPUTS | duals)
    assert np.allclose(found["lam_g"].full(), ipopts["lam_g"].full(), atol=1e-4)


def test_a_function_may_be_the_model_and_inputs_may_come_in_order():
    x, p = casadi.MX.sym("x", 2), casadi.MX.sym("p", 2, 2)
    nlp = casadi.Function("nlp", [x, p], [casadi.sumsqr(x - p[:, 1]), casadi.MX()])
    x, *_, lam_p = nlpsol("ours", nlp)(0, np.array([[1, 2], [3, 4]]), [], 3, [], [], [], [])
    assert np.allclose(x.full().T, [2, 3]) and np.allclose(lam_p.full(), [[0, 0], [0, -2]])


def test_a_failure_is_a_status_unless_it_is_to_raise():
    inputs, solver = INPUTS | {"p": [1, 1]}, nlpsol("ours", hs71())
    solver(**inputs)
    assert solver.stats()["return_status"] == "Infeasible_Problem_Detected"
    with pytest.raises(RuntimeError, match="ours failed"):
        nlpsol("ours", hs71(), {"error_on_fail": True})(**inputs)


def test_a_row_with_jumps_is_not_taken_for_a_bound():
    x = casadi.SX.sym("x")
    nlp = {"x": x, "f": -x, "g": x + 10 * (x > 1)}
    solver = nlpsol("ours", nlp, {"detect_simple_bounds": True, "maxiter": 20})
    assert float(solver(ubg=5)["g"]) <= 5 or not solver.stats()["success"]


def test_an_error_inside_casadi_means_step_back():
    x = casadi.MX.sym("x")
    checked = x.attachAssert(x > 0, "x is not positive")
    solver = nlpsol("ours", {"x": x, "f": 50 * checked - casadi.log(checked)})
    assert float(solver(x0=1)["x"]) == pytest.approx(0.02, 1e-4)
    solver(x0=-9)
    assert "x is not positive" in solver.stats()["result"].message


def test_the_iteration_callback_can_stop_the_solve():
    class Stop(casadi.Callback):
        def __init__(self):
            super().__init__()
            self.construct("stop", {})

        def get_n_in(self):
            return casadi.nlpsol_n_out()

        def get_sparsity_in(self, k):
            return casadi.Sparsity.dense(4) if k == 0 else casadi.Sparsity(0, 0)

        def eval(self, outputs):
            self.x = outputs[0]
            return [1]

    solver = nlpsol("ours", hs71(), {"iteration_callback": (stop := Stop())})
    assert np.array_equal(solver(**INPUTS)["x"].full(), stop.x.full())
    assert solver.stats()["return_status"] == "User_Requested_Stop"


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (lambda: nlpsol("s", "ipopt", hs71()), "leave out the name of a plugin"),
        (lambda: nlpsol("s", hs71(), {"discrete": [True] * 4}), "no integer variables"),
        (lambda: nlpsol("s", hs71())(x=1), "no input 'x'"),
        (lambda: nlpsol("s", hs71())(lbg=[1, 2]), "lbg has 2 entries, but needs 3"),
        (lambda: nlpsol("s", hs71())(lbx=2, ubx=1), "lbx and ubx: no value of variable 0"),
        (lambda: nlpsol("s", hs71())(p=casadi.MX.sym("p", 2)), "p is symbolic"),
    ],
)
def test_bad_input_is_named(act, words):
    with pytest.raises((TypeError, ValueError), match=words):
        act()


def test_an_unknown_option_draws_a_warning():
    with pytest.warns(OptimizeWarning, match="did you mean 'max_iter'"):
        nlpsol("s", hs71(), {"ipopt": {"max_itr": 3}})


def entropy(scaled=False):
    opti = casadi.Opti()
    x, total = opti.variable(3), opti.parameter()
    opti.set_value(total, 1)
    opti.set_initial(x, 0.3)
    rows = casadi.sum1(x) == total, opti.bounded(1e-9, x, casadi.vertcat(total / 4, 1, 1))
    opti.minimize(casadi.dot(x, casadi.log(x)), 7 if scaled else 1)
    for row in rows:
        opti.subject_to(row, 5 if scaled else 1)
    if scaled:
        opti.set_linear_scale(x, 0.1, 0.2)
    return opti, x, total, rows


@pytest.mark.parametrize("scaled", [False, True])
def test_an_opti_gets_ipopts_values_and_duals(scaled):
    opti, x, _, rows = entropy(scaled)
    ours = solve(opti)
    assert ours.stats()["success"] and opti.value(x) == pytest.approx([0.25, 0.375, 0.375], 1e-5)
    opti.solver("ipopt", QUIET)
    theirs = opti.solve()
    for expression in x, opti.f, opti.lam_g, *map(opti.dual, rows):
        assert ours.value(expression) == pytest.approx(theirs.value(expression), abs=1e-4)


def test_an_opti_keeps_its_solver_until_the_model_changes(monkeypatch):
    opti, x, total, _ = entropy()
    first = solve(opti)
    opti.set_value(total, 2)
    opti.set_initial(first.value_variables())
    with monkeypatch.context() as patch:
        patch.setattr(Model, "__init__", None)
        assert solve(opti).value(x) == pytest.approx([0.5, 0.75, 0.75], 1e-5)
    opti.subject_to(x[1] == 2 * x[0] + 0.1)
    assert solve(opti).value(x[1] - 2 * x[0]) == pytest.approx(0.1, 1e-5)
    assert first.value(x[0]) == 0.25


def test_a_failed_opti_raises_and_keeps_its_latest_values():
    opti, x, _, _ = entropy()
    opti.subject_to(x[0] >= 0.5)
    with pytest.raises(RuntimeError, match="Infeasible_Problem_Detected"):
        solve(opti)
    assert np.isfinite(opti.debug.value(x)).all()
    assert not solve(opti, {"error_on_fail": False}).stats()["success"]
    opti.set_domain(x, "integer")
    with pytest.raises(ValueError, match="no integer variables"):
        solve(opti)
