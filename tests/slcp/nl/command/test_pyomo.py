"""The installed `slcp` command, driven by Pyomo."""

import runpy
import shutil
from pathlib import Path

import pytest

import slcp

pyo = pytest.importorskip("pyomo.environ")
ApplicationError = pytest.importorskip("pyomo.common.errors").ApplicationError
pytestmark = pytest.mark.skipif(not shutil.which("slcp"), reason="the slcp command is not on PATH")


def solve(model, **options):
    solver = pyo.SolverFactory("slcp")
    return solver.solve(model, options=options, symbolic_solver_labels=True).solver


def hs71(sense=pyo.minimize):
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    model.cost = pyo.Expression(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    model.goal = pyo.Objective(expr=int(sense) * model.cost, sense=sense)
    model.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    model.sphere = pyo.Constraint(expr=sum(x[j] ** 2 for j in x) == 40)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    for name in "rc", "ipopt_zL_out", "ipopt_zU_out":
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return model


def test_pyomo_finds_the_command_and_its_version():
    solver = pyo.SolverFactory("slcp")
    assert solver.available()
    assert ".".join(map(str, solver.version()[:3])) == slcp.__version__


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_an_optimum_comes_back_with_duals_for_the_objective_as_written(sense):
    model, sign = hs71(sense), int(sense)
    assert solve(model).termination_condition == "optimal"
    assert pyo.value(model.goal) == pytest.approx(sign * 17.0140173, abs=1e-5)
    found = [model.dual[model.product], model.dual[model.sphere]]
    found += [model.rc[model.x[0]], model.ipopt_zL_out[model.x[0]]]
    expected = [0.5522937, -0.1614686, 1.0878712, 1.0878712]
    assert found == pytest.approx([sign * number for number in expected], abs=1e-4)
    assert model.ipopt_zU_out[model.x[0]] == 0


def test_a_second_solve_starts_from_the_exported_duals():
    model = hs71(pyo.maximize)
    solve(model, tol=1e-9, feas_tol=1e-9)
    assert solve(model, maxiter=2).termination_condition == "optimal"


def test_an_infeasible_model_names_its_rows():
    model = hs71()
    model.too_much = pyo.Constraint(expr=model.x[1] + model.x[2] >= 11)
    ending = solve(model)
    assert ending.termination_condition == "infeasible"
    assert "too_much" in ending.message


def test_an_unbounded_model():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2), initialize=1)
    model.goal = pyo.Objective(expr=model.x[0] - model.x[1] ** 2, sense=pyo.maximize)
    model.row = pyo.Constraint(expr=model.x[0] >= model.x[1])
    assert solve(model).termination_condition == "unbounded"


def test_options_arrive_and_a_limit_is_reported():
    ending = solve(hs71(), maxiter=1, disp=False, method="ipm")
    assert ending.termination_condition == "maxIterations"
    assert "maxiter=1" in ending.message


def test_an_unknown_option_stops_the_solve(caplog):
    with pytest.raises(ApplicationError):
        solve(hs71(), maxitr=5)
    assert "did you mean 'maxiter'" in caplog.text


def test_integer_variables_are_refused_by_name_unless_relaxed(caplog):
    model = pyo.ConcreteModel()
    model.x, model.pumps = pyo.Var(), pyo.Var(within=pyo.Binary)
    model.goal = pyo.Objective(expr=(model.pumps - 0.4) ** 2 + model.x**2)
    with pytest.raises(ApplicationError):
        solve(model)
    assert "(pumps)" in caplog.text
    assert "relaxed" in solve(model, relax_integrality=True).message
    assert model.pumps.value == pytest.approx(0.4, abs=1e-5)


def test_the_example_reaches_the_known_yield():
    example = runpy.run_path(str(Path(__file__).parents[4] / "examples/pyomo_reactor.py"))
    assert pyo.value(example["model"].product) == pytest.approx(0.6108, abs=1e-4)
