"""The limit on the length of a step in the sparse metric."""

from unittest.mock import MagicMock

import numpy as np

from lcp.descent.sparse.regularization import Regularization
from lcp.descent.sparse.supply import Step


def test_steps_that_are_held_back_and_then_taken_whole_are_soon_let_through():
    """Shortening drops the pairs, so the step that is taken may be far shorter than allowed."""
    regularization, metric, supply = (
        Regularization(True, False, False),
        MagicMock(shift=0.0),
        MagicMock(cost=1),
    )
    metric.length.return_value, supply.view.fixed_multipliers = 1.0, np.zeros(0)
    supply.measure.return_value = Step(-1.0, 1.0, 100.0, 0.1, True, 0.0, 1.0, 0.0)
    held_back = []
    for _ in range(3):
        regularization.follow(metric, supply, 1.0)
        held_back.append(regularization.appraise(metric, supply, True, False))
    assert held_back == [True, True, False]
