"""The method auto, which picks the first method from the model's structure."""

from importlib import import_module

import numpy as np
import pytest

import slcp
from slcp.core.run import Ending, Reason
from slcp.nl.command.settings import read_settings
from tests.slcp.models import HS71_F, hs71
from tests.slcp.nl.files import nl


@pytest.fixture
def discs(tmp_path):
    """The sum of all variables, with each pair of them in the unit disc."""

    def discs(m):
        rows = [(0, (77, f"v{2 * i}"), (77, f"v{2 * i + 1}")) for i in range(m)]
        total = (54, *(f"v{j}" for j in range(2 * m)))
        pattern = {i: {2 * i: 0, 2 * i + 1: 0} for i in range(m)}
        data = nl(2 * m, [total], rows, linear=pattern, row_bounds=[(None, 1)] * m)
        (tmp_path / "model.nl").write_bytes(data)
        return slcp.read_nl(tmp_path / "model.nl")

    return discs


@pytest.mark.parametrize(
    "m, options, first",
    [
        (2500, {"method": "auto"}, "ipm"),
        (50, {"method": "auto"}, "slcp"),
        (2500, {"method": "auto", "hessian": "bfgs"}, "slcp"),
        (2500, {}, "slcp"),
    ],
)
def test_many_curved_inequalities_go_to_the_barrier_method(discs, m, options, first):
    result = slcp.solve(discs(m), **options)
    assert result.success and result.methods == [first]
    assert result.x == pytest.approx(-np.sqrt(0.5), abs=1e-5)
    assert slcp.solve(discs(m), warm_start=result, **options).nit <= 2


def test_the_default_method_follows_a_barrier_method_that_fails(discs, monkeypatch):
    def stall(run):
        return Ending(Reason.OUT_OF_ITERATIONS, run.evaluate(run.model.x0), np.zeros(run.model.m))

    module = import_module("slcp.solve")
    real = module.load_method
    monkeypatch.setattr(module, "load_method", lambda name: stall if name == "ipm" else real(name))
    result = slcp.solve(discs(2500), method="auto")
    assert result.success and result.methods == ["ipm", "slcp"]
    assert "ipm gave up" in result.message


def test_it_needs_no_second_derivatives():
    assert slcp.solve(**hs71(), method="auto").fun == pytest.approx(HS71_F)


def test_it_is_the_default_of_the_command():
    assert read_settings([], True).method == "auto"
