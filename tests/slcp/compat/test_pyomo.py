"""`slcp.compat.pyomo`: the command's behaviour, with no process."""

import os
import subprocess

import pytest

pyo = pytest.importorskip("pyomo.environ")

from pyomo.common.errors import ApplicationError  # noqa: E402
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory  # noqa: E402

from tests.slcp.nl.command.test_pyomo import hs71  # noqa: E402
from tests.slcp.nl.conftest import library  # noqa: E402, F401


@pytest.fixture(autouse=True)
def adapter(monkeypatch, tmp_path):
    """Other tests must still find the command and Ipopt under these names."""
    for factory in pyo.SolverFactory, NewFactory:
        monkeypatch.setattr(factory, "_cls", dict(factory._cls))
    from slcp.compat import pyomo

    pyomo._register("slcp")
    monkeypatch.setattr(subprocess, "Popen", None)
    monkeypatch.chdir(tmp_path)
    return pyomo


@pytest.mark.parametrize("name", ["slcp", "slcp_v2", "ipopt", "ipopt_v2"])
def test_an_optimum_comes_back_with_its_suffixes(name, adapter, capsys):
    if name.startswith("ipopt"):
        adapter.replace_ipopt()
    model, solver = hs71(pyo.maximize), pyo.SolverFactory(name)
    assert solver.available() and solver.version()[:2] >= (0, 1)
    results = solver.solve(model, options={"tol": 1e-8, "linear_solver": "ma57"})
    assert pyo.check_optimal_termination(results) and capsys.readouterr() == ("", "")
    found = [pyo.value(model.goal), model.dual[model.product], model.rc[model.x[0]]]
    assert found == pytest.approx([-17.0140173, -0.5522937, -1.0878712], abs=1e-5)


@pytest.mark.parametrize("name", ["slcp", "slcp_v2"])
def test_limits_failures_and_the_log_are_the_commands(name, capsys):
    def ending(model, **keywords):
        results = pyo.SolverFactory(name).solve(model, load_solutions=False, **keywords)
        return results.solver.termination_condition

    assert ending(hs71(), options={"max_iter": 1}, tee=True) == "maxIterations"
    assert "4 variables, 2 constraint rows" in capsys.readouterr().out
    assert ending(hs71(), timelimit=1e-9) == "maxIterations"
    model = hs71()
    model.cut = pyo.Constraint(expr=model.x[0] * model.x[1] >= 30)
    assert ending(model) == "infeasible"


def test_a_bad_option_is_an_error_that_names_it(caplog):
    with pytest.raises(ApplicationError):
        pyo.SolverFactory("slcp").solve(hs71(), options={"maxitr": 3})
    assert "did you mean 'maxiter'" in caplog.text
    with pytest.raises(ApplicationError, match="did you mean 'maxiter'"):
        NewFactory("slcp").solve(hs71(), solver_options={"maxitr": 3})


def test_the_new_interface_has_its_own_results():
    results = NewFactory("slcp").solve(hs71())
    assert results.incumbent_objective == pytest.approx(17.0140173)
    assert results.solver_name == "slcp" and results.extra_info.iteration_count > 0


def test_an_idaes_flash_initializes(adapter):
    pytest.importorskip("idaes")
    from benchmarks.flowsheet import flash

    adapter.replace_ipopt()
    unit = flash().fs.unit
    unit.initialize()
    assert pyo.value(unit.liq_outlet.flow_mol[0]) == pytest.approx(0.603, abs=1e-3)


@pytest.mark.parametrize("name", ["slcp", "slcp_v2"])
def test_external_functions_are_found(name, library, monkeypatch):  # noqa: F811
    monkeypatch.delenv("AMPLFUNC", raising=False)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=1)
    model.root = pyo.ExternalFunction(library=str(library), function="root")
    model.row = pyo.Constraint(expr=model.root(model.x) == 3)
    pyo.SolverFactory(name).solve(model)
    assert model.x.value == pytest.approx(9) and "AMPLFUNC" not in os.environ
