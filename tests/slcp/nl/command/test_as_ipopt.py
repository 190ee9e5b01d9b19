"""The `slcp` command in Ipopt's place, under both of Pyomo's interfaces to it."""

import re
import shutil

import pytest

from tests.slcp.nl.command.test_pyomo import hs71

pyo = pytest.importorskip("pyomo.environ")
newer = pytest.importorskip("pyomo.contrib.solver.solvers.ipopt")
COMMAND, IPOPT = shutil.which("slcp"), shutil.which("ipopt")
pytestmark = pytest.mark.skipif(not COMMAND, reason="the slcp command is not on PATH")
OPTIONS = {
    "max_iter": 500, "tol": 1e-8, "linear_solver": "mumps", "mu_strategy": "adaptive",
    "nlp_scaling_method": "user-scaling", "max_wall_time": 600.0,
}  # fmt: skip


def solve(model, command=COMMAND, **options):
    return pyo.SolverFactory("ipopt", executable=command).solve(model, options=options).solver


def scaled(sense):
    """With an upper bound active too."""
    model = hs71(sense)
    model.x[1].setub(4.5)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor.update([(model.goal, 0.1), (model.sphere, 0.025), (model.x[2], 0.25)])
    return model


def answer(model):
    suffixes = model.ipopt_zL_out, model.ipopt_zU_out
    found = [x.value for x in model.x.values()] + [
        model.dual[model.product],
        model.dual[model.sphere],
    ]
    return found + [suffix[x] for suffix in suffixes for x in model.x.values()]


# From Ipopt 3.14.19, for the minimized model.
X = [1.0, 4.5, 4.11419, 1.35034]
DUALS = [0.53529, -0.10967, 1.16973, 0.0, 0.0, 0.0, 0.0, -0.63651, 0.0, 0.0]


@pytest.mark.parametrize("command", [COMMAND, IPOPT], ids=["slcp", "ipopt"])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_point_and_every_multiplier_are_those_of_ipopt(sense, command):
    if command is None:
        pytest.skip("the ipopt command is not on PATH")
    model = scaled(sense)
    assert solve(model, command, **OPTIONS).termination_condition == "optimal"
    assert answer(model) == pytest.approx(X + [int(sense) * y for y in DUALS], abs=1e-4)


def test_a_warm_start_takes_the_multipliers_of_rows_and_bounds():
    model = scaled(pyo.maximize)
    solve(model, tol=1e-9, constr_viol_tol=1e-9)
    for side in "zL", "zU":
        model.add_component(f"ipopt_{side}_in", suffix := pyo.Suffix(direction=pyo.Suffix.EXPORT))
        suffix.update(model.component(f"ipopt_{side}_out"))
    warm = solve(model, warm_start_init_point="yes", warm_start_bound_push=1e-9, method="ipm")
    cold = solve(model, OF_warm_start_init_point="no", method="ipm")  # through an option file
    counts = [int(re.findall(r"(\d+) iterations", run.message)[0]) for run in (warm, cold)]
    assert warm.termination_condition == "optimal" and counts[0] < counts[1]


def test_the_newer_interface(tmp_path, caplog):
    model, log = scaled(pyo.minimize), tmp_path / "my run=1.log"
    options = OPTIONS | {"output_file": str(log), "method": "ipm"}
    results = newer.Ipopt(executable=COMMAND).solve(model, solver_options=options, time_limit=600)
    loader = results.solution_loader
    assert [x.value for x in model.x.values()] == pytest.approx(X, abs=1e-4)
    assert loader.get_duals()[model.sphere] == pytest.approx(DUALS[1], abs=1e-4)
    assert loader.get_reduced_costs()[model.x[1]] == pytest.approx(DUALS[7], abs=1e-4)
    assert results.extra_info.iteration_count > 0 and "ipm: 4 variables" in log.read_text()
    assert "nothing to slcp: linear_solver, mu_strategy\n" in results.solver_log
    assert "ipopt" not in results.solver_log.lower()
    assert "Error parsing" not in caplog.text and "iteration records" not in caplog.text


def test_the_newer_interface_reads_the_log_of_an_infeasible_model():
    model = hs71()
    model.too_much = pyo.Constraint(expr=model.x[1] + model.x[2] >= 11)
    results = newer.Ipopt(executable=COMMAND).solve(
        model, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    assert results.termination_condition.name == "locallyInfeasible"


def test_external_functions_come_from_the_library_that_pyomo_names(library, monkeypatch):
    monkeypatch.delenv("AMPLFUNC", raising=False)
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(2), initialize=1)
    model.weighted = pyo.ExternalFunction(library=str(library), function="weighted")
    model.goal = pyo.Objective(expr=model.weighted("ab", x[0], "water", x[1]))
    model.row = pyo.Constraint(expr=x[0] + x[1] == 7)
    assert solve(model).termination_condition == "optimal"
    assert [x[0].value, x[1].value] == pytest.approx([5, 2], abs=1e-4)
