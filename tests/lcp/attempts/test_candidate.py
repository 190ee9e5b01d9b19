"""Which of two endings is the better."""

import itertools
import math

import numpy as np

from lcp.attempts.candidate import Candidate, is_better
from lcp.core.ending import Point, Reason
from lcp.core.scales import UNSCALED
from lcp.status import Status
from lcp.verdict.check import Verdict

TOL = 1e-6


def candidate(reason, f=0.0, violation=0.0, status=None):
    point = Point(np.zeros(1), f, np.zeros(0))
    verdict = Verdict(reason, None, point, np.zeros(0), violation).because(reason)
    verdict = verdict if status is None else verdict._replace(status=status)
    return Candidate(f, verdict, UNSCALED, None, None)


def test_endings_have_one_order():
    worst_first = [
        candidate(Reason.UNDEFINED, math.nan),
        candidate(Reason.STALLED, -9, 5.0),
        candidate(Reason.INFEASIBLE, 9, 7.0),
        candidate(Reason.STALLED, 9, 1e-3),
        candidate(Reason.TIME_LIMIT, 3),
        candidate(Reason.STALLED, -5),
        candidate(Reason.SOLVED, 2),
        candidate(Reason.SOLVED, 1, TOL / 2),
        candidate(Reason.STOPPED, 9, 9.0),
    ]
    for worse, better in itertools.combinations(worst_first, 2):
        assert is_better(better, worse, TOL, TOL) and not is_better(worse, better, TOL, TOL)


def test_a_gain_within_the_margin_leaves_the_first():
    first, second = candidate(Reason.SOLVED, 1), candidate(Reason.SOLVED, 1 - TOL / 2)
    assert not is_better(second, first, TOL, TOL) and is_better(second, first, TOL)


def test_a_doubted_solution_yields_to_any_lower_point_and_to_no_higher_one():
    plateau = candidate(Reason.PLATEAU, 1, status=Status.OPTIMAL)
    assert is_better(candidate(Reason.STALLED, 0.5), plateau, TOL, TOL)
    assert not is_better(candidate(Reason.SOLVED, 2), plateau, TOL, TOL)
    assert not is_better(candidate(Reason.SOLVED, 1), candidate(Reason.FADING, 1), TOL, TOL)
