"""Which of two endings is the better."""

import itertools
import math

import numpy as np

from lcp.attempts.candidate import Candidate, is_better
from lcp.core.ending import Point, Reason
from lcp.core.scales import UNSCALED
from lcp.verdict.findings import Verdict

TOL = 1e-6


def candidate(reason, f=0.0, violation=0.0):
    point = Point(np.zeros(1), f, np.zeros(0))
    verdict = Verdict(reason, None, point, np.zeros(0), violation).because(reason)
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


def test_where_f_was_still_falling_a_success_must_be_lower():
    fading, drifting = candidate(Reason.FADING, 1), candidate(Reason.DRIFTING, 1)
    assert is_better(candidate(Reason.SOLVED, 0.5), fading, TOL, TOL)
    assert not is_better(candidate(Reason.SOLVED, 1), fading, TOL, TOL)
    assert is_better(candidate(Reason.SOLVED, 1), drifting, TOL, TOL)
    assert not is_better(candidate(Reason.SOLVED, 2), drifting, TOL, TOL)
