"""What a solve shows and what it keeps."""

import copy
import io
import pickle
import pickletools
import sys

import numpy as np
import pytest

import slcp
from lcp.attempts.driver import Driver
from lcp.core.ending import Attempt, Reason
from lcp.core.evaluator import Evaluator, Sparse
from lcp.core.scales import UNSCALED
from lcp.verdict.check import check
from slcp import Status
from slcp.attempts.table import chosen
from slcp.core.conclusion import conclude
from slcp.core.run import Ending, Run
from slcp.options import Options
from slcp.report import log
from tests.slcp.models import hs71

# Result(x=[1.0], status=Status.STALLED), as the first release stores it.
FIRST_FORMAT = (
    b"cslcp.result\n_restore\np0\n(I1\n(dp1\nVx\np2\n(lp3\nF1.0\nasVstatus\np4\nI8\nstp5\nRp6\n."
)


@pytest.fixture(scope="module")
def result():
    return slcp.solve(**hs71())


def test_it_prints_as_a_short_summary_at_any_size(result):
    large = slcp.solve(lambda x: x @ x, np.ones(1000), jac=lambda x: 2 * x)
    for text in repr(result), str(large):
        assert "OPTIMAL" in text and len(text.splitlines()) <= 12 and len(text) < 600
    assert "17.01401" in repr(result) and "1000 in all" in repr(large)


def test_the_notebook_form_escapes_text(result):
    page = slcp.Result(result, message="row <b>1</b> & more")._repr_html_()
    assert "row &lt;b&gt;1&lt;/b&gt; &amp; more" in page and "<b>" not in page


def test_pickles_hold_only_plain_data(result):
    stored = pickle.dumps(result, 2)
    names = {name for code, name, _ in pickletools.genops(stored) if code.name == "GLOBAL"}
    assert {name for name in names if "lcp" in name or "scipy" in name} == {"slcp.result _restore"}
    for again in pickle.loads(stored), copy.deepcopy(result):
        assert again.status is Status.OPTIMAL and repr(again) == repr(result)
        assert again.history == result.history


def test_the_first_pickle_format_opens_and_a_later_one_is_refused():
    assert pickle.loads(FIRST_FORMAT).status is Status.STALLED
    with pytest.raises(ValueError, match="newer release"):
        pickle.loads(FIRST_FORMAT.replace(b"(I1\n", b"(I999\n"))


def test_the_plot_ends_at_the_result(result, tmp_path):
    pytest.importorskip("matplotlib")
    figure = result.plot(tmp_path / "plot.png")
    assert figure.axes[0].lines[0].get_xydata()[-1].tolist() == [result.nit, result.fun]
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert slcp.solve(**hs71(), maxiter=0).plot(io.BytesIO())


def test_disp_prints_a_line_per_iteration_and_the_summary(capsys):
    result = slcp.solve(**hs71(), disp=True)
    text = capsys.readouterr().out
    numbered = [line for line in text.splitlines() if line.split()[0].isdigit()]
    assert len(numbered) == len(result.history) and text.endswith(f"{result}\n")
    assert "\r" not in text


def test_a_terminal_gets_a_live_line_that_is_wiped(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stdout", terminal)
    monkeypatch.setattr(log, "QUIET_SECONDS", 0.0)
    slcp.solve(**hs71(), disp=True)
    assert "\r  ... " in terminal.getvalue()
    assert not any("..." in line.split("\r")[-1] for line in terminal.getvalue().split("\n"))


def judged(run, claim):
    """With a method that claims the same of the same point, however often it is asked."""
    x = run.model.x0
    ending = lambda _: Ending(claim, run.evaluate(run.scales.inward(x)), np.zeros(0))  # noqa: E731
    driver = Driver(run, ending, chosen(False, False))
    return driver.solve(Attempt("slcp", x, UNSCALED), lambda best: conclude(run, best, []))


@pytest.mark.parametrize(
    ("x", "claim", "verdict"),
    [
        (1.0, Reason.NO_PROGRESS, Status.OPTIMAL),
        (1 + 1e-5, Reason.CONVERGED, Status.ACCEPTABLE),
        (1.1, Reason.CONVERGED, Status.STALLED),
        (1.1, Reason.IN_NOISE, Status.STALLED),
        (1.1, Reason.LEAST_VIOLATION, Status.STALLED),
    ],
)
def test_the_verdict_rests_on_the_point_and_not_on_the_claim(x, claim, verdict):
    run = Run(slcp.Problem(lambda x: 1 + (x[0] - 1) ** 2, [x])._evaluator(), Options())
    result = judged(run, claim)
    assert result.status == verdict and result.success == (verdict != Status.STALLED)


def test_a_zero_difference_that_is_only_noise_is_no_success():
    random = np.random.default_rng(0)
    model = slcp.Problem(lambda x: 0.01 * random.normal(), [1.0], bounds=(0, 2))._evaluator()
    run = Run(model, Options())
    assert not judged(run, Reason.CONVERGED).success


class Hill(Evaluator):
    """Maximize 4x − x² with x <= 1 as a row, which evaluators see as a minimization."""

    def values(self, x):
        return x[0] ** 2 - 4 * x[0], x.copy()

    def derivatives(self, x):
        return 2 * x - 4, Sparse(*HILL_PATTERN, np.ones(1))


HILL_PATTERN = np.array([0, 1]), np.array([0])


class Maximized(slcp.Problem):
    _sense = -1.0

    def __init__(self):
        pass

    def _evaluator(self):
        low, high = np.array([-np.inf]), np.array([np.inf])
        return Hill(np.zeros(1), low, high, low.copy(), np.ones(1), np.ones(1, np.int8))


def test_a_maximized_model_is_reported_as_it_was_written():
    problem = Maximized()
    result = slcp.solve(problem, [-3])
    assert (problem.objective([1]), problem.gradient([1])) == (3, 2)
    found = result.fun, result.history[-1]["fun"], *result.jac, *result.multipliers
    assert found == pytest.approx((3, 3, 2, 2))


def test_a_point_that_has_drifted_far_does_not_hold_a_row_by_rounding():
    row = {
        "type": "eq",
        "fun": lambda x: x[0] ** 2 - x[1] ** 2 + 10,
        "jac": lambda x: 2 * x * [1, -1],
    }
    model = slcp.Problem(lambda x: 0, [1.0, 2.0], constraints=row)._evaluator()
    run = Run(model, Options())
    run.start(Attempt("slcp", model.x0, None))
    far = run.evaluate(np.full(2, 1e9))
    verdict = check(run, Ending(Reason.CONVERGED, far, np.zeros(1)))
    assert run.violation(far) == 0 and verdict.violation > 1e-6 and verdict.status == Status.STALLED
