"""The code in the README, the docs and the examples runs, and the reference pages are complete."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import slcp
from slcp.options.fields import FIELDS
from slcp.options.ipopt import MAPPED

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXTRAS = ("jax", "torch", "matplotlib", "pyomo", "pandas", "casadi", "cvxpy", "openmdao")
# minimize x², for the pages that read a file
MODEL = (
    "g3 1 1 0\n1 0 1 0 0\n0 1\n0 0\n0 1 0\n0 0 0 1\n0 0 0 0 0\n0 1\n0 0\n0 0 0 0 0\n"
    "O0 0\no5\nv0\nn2\nx1\n0 1\nb\n3\nk0\nG0 1\n0 0\n"
)


def code_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=lambda page: page.name)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.nl").write_text(MODEL)
    scope = {"__name__": "__main__"}
    for block in code_of(page):
        try:
            exec(compile(block, page.name, "exec"), scope)
        except ModuleNotFoundError as error:
            if error.name not in EXTRAS:
                raise
            pytest.skip(f"{error.name} is not installed")


def option_rows():
    for option in FIELDS.values():
        choices = ", ".join(f'`"{choice}"`' for choice in option.metadata.get("choices", ()))
        text = option.metadata["help"] + (f": {choices}" if choices else "")
        default = repr(option.default).replace("'", '"')
        yield f"| `{option.name}` | `{default}` | {text[0].upper()}{text[1:]} |"


def test_the_options_page_matches_the_options():
    ours, theirs = (ROOT / "docs" / "options.md").read_text().split("## Ipopt's names")
    assert [name for name in MAPPED if f"`{name}`" not in theirs] == []
    listed = re.findall(r"^\| `.*", ours, re.MULTILINE)
    assert listed == list(option_rows()), "the table should read:\n" + "\n".join(option_rows())


def test_every_status_and_field_is_documented():
    page = (ROOT / "docs" / "results.md").read_text()
    assert all(f"| `{status.name}` | {status.value} |" in page for status in slcp.Status)
    assert all(f"`{name}`" in page for name in slcp.solve(lambda x: x @ x, [1.0]))


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def test_the_dome_holds_its_volume_at_one_pressure():
    dome = example("air_dome")
    result = dome["main"]()
    free = result.x > dome["HALL"].ravel() + 1e-6
    pressure = dome["area"](result.x)[1][free] / dome["SPACING"] ** 2
    assert result.success and free.sum() > 5000 and np.ptp(pressure) < 0.02
    assert result.x.sum() * dome["SPACING"] ** 2 == pytest.approx(dome["VOLUME"])


def test_the_planned_force_swings_the_pole_up():
    from scipy.integrate import solve_ivp

    swing = example("swing_up")
    result = swing["main"]()
    times = np.linspace(0, swing["DURATION"], swing["KNOTS"])

    def rates(t, state):
        return swing["rates"](np.r_[state, np.interp(t, times, result.x[4::5])][None])[0]

    # Upright is unstable, so the replay is judged when the pole first nears it.
    replay = solve_ivp(rates, (0, times[60]), swing["START"], rtol=1e-8).y[:, -1]
    assert result.success and replay[:2] == pytest.approx(result.x[300:302], abs=0.05)


def test_the_truss_is_as_light_as_its_sag_allows():
    pytest.importorskip("jax")
    result = example("truss_jax")["main"]()
    assert result.success and result.constr[-1] == pytest.approx(1, abs=1e-5)


def test_the_cantilever_becomes_black_and_white_and_far_stiffer():
    script = example("topology")
    result, compliance = script["main"](), script["compliance"]
    solid = compliance(np.ones(result.x.size))[0]
    slender = 4 * (script["WIDTH"] / script["HEIGHT"]) ** 3  # by beam theory, without shear
    assert slender < solid < 1.25 * slender and solid < result.fun < 3 * solid
    assert result.x.mean() <= script["FILL"] + 1e-6 and np.mean(result.x * (1 - result.x)) < 0.03


def test_warm_plans_match_cold_ones_for_less_work():
    warm, cold = example("predictive_control")["main"]()
    assert all(result.success for result in warm + cold)
    assert [r.fun for r in warm] == pytest.approx([r.fun for r in cold], abs=1e-3)
    assert sum(r.njev for r in warm) < sum(r.njev for r in cold)


@pytest.mark.parametrize("name", ["air_dome", "swing_up", "topology"])
def test_an_example_draws_its_picture(name, tmp_path):
    pytest.importorskip("matplotlib")
    script = example(name)
    script["draw"](slcp.solve(script["problem"](), maxiter=0), tmp_path / "picture.png")
    assert (tmp_path / "picture.png").stat().st_size > 1000
