"""Where a solve's Hessians come from: the model itself, or probes along a pattern."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from lcp.compiler.jit import Indices, Vector
from lcp.core.evaluator import Evaluator, Sparse
from lcp.curvature.estimate import Estimator
from lcp.curvature.probes import Probes, Refused
from lcp.curvature.survey import Search, most_entries, search

Pattern = tuple[Indices, Indices]  # a lower triangle in compressed rows

MOST_WASTED = 30  # probes spent on wrong patterns before guessing stops; a survey takes about 60


class Source:
    """It lasts for the whole solve, since a pattern holds in any units."""

    def __init__(self, n: int) -> None:
        self.pattern: Pattern | None = None
        self.spent = 0  # probes spent in the search for the pattern
        self.wanted = 0.0  # probes that the search needs next; infinite if it is hopeless
        self.paid = False  # the latest descent ended in the sparse metric
        self.fitted = False  # or in that of a sum of squares
        self.trusted = False  # the user's Hessian has proved right
        self._n = n
        self._estimator: Estimator | None = None
        self._search: Search | None = None
        self._found: Any = None  # the whole pattern, unless it is the model's
        self._estimates = 0  # estimates made since the pattern was found
        self._wasted = 0  # probes spent on patterns that proved incomplete

    @property
    def estimator(self) -> Estimator:
        if self._estimator is None:
            assert self.pattern is not None
            self._estimator = Estimator(*self.pattern)
        return self._estimator

    def take(self, starts: Indices, columns: Indices) -> None:
        """The user's pattern, of either triangle or both. It is checked like one that was found."""
        given = sparse.csr_array((np.ones(columns.size, bool), columns, starts), (self._n,) * 2)
        self._adopt(given + given.T + sparse.eye_array(self._n, dtype=bool))

    def ask_model(self, model: Evaluator, work: float) -> bool:
        """Get the model's own pattern, if that costs at most `work`. False if it knows none."""
        if self.pattern is None:
            told = model.hessian_pattern(min(work, 10.0 * most_entries(self._n)))
            if told is None:
                return False
            if isinstance(told, tuple) and 2 * told[1].size <= most_entries(self._n):
                self.pattern = told
        return True

    def discover(self, probes: Probes, allowance: float) -> None:
        """Go on with the search, while all its probes together stay within the allowance."""
        before = self.spent - probes.count
        try:
            if self._search is None and self.wanted < math.inf:
                self._search = search(self._n, self._found)
                self.wanted = next(self._search)
            while self._search and before + probes.count + self.wanted <= allowance:
                self.wanted = self._search.send(probes)
        except StopIteration as end:
            self._adopt(end.value)
        except Refused:
            self._search = None
            raise
        finally:
            self.spent = before + probes.count

    def estimate(self, probes: Probes) -> Vector | None:
        """The pattern's values. None if it has proved incomplete, and its search must go on."""
        values, self._estimates = self.estimator.values(probes), self._estimates + 1
        due = self._estimates & (self._estimates - 1) == 0  # check the pattern at powers of two
        if self._found is None or probes.rough or not due:
            return values
        if (j := self.estimator.suspect(values, probes)) is None:
            return values
        rows = probes.touched(np.array([j]))
        if rows is None or np.isin(rows, self._found[[j]].indices).all():
            return values
        self._wasted += self.estimator.cost
        guesses = self._wasted < MOST_WASTED
        self.pattern, self._search = None, search(self._n, self._found, j, guesses)
        self.wanted = next(self._search)
        return None

    def at_any_cost(self, model: Evaluator, probes: Probes) -> Sparse | None:
        """The matrix, for a method that cannot do without. It is zero where probes are refused,
        and None if it is too large."""
        try:
            while True:
                if not self.ask_model(model, math.inf):
                    self.discover(probes, math.inf)
                if self.pattern is None:
                    return None
                if (values := self.estimate(probes)) is not None:
                    return Sparse(*self.pattern, values)
        except Refused:
            starts, columns = self.pattern or (
                np.zeros(self._n + 1, np.int64),
                np.zeros(0, np.int64),
            )
            return Sparse(starts, columns, np.zeros(columns.size))

    def exact(self, model: Evaluator, x: Vector, weight: float, y: Vector) -> Vector:
        """The values of the model's own matrix, whose pattern may have grown."""
        starts, columns, values = model.hessian(x, weight, y)
        if self.pattern is None or self.pattern[1] is not columns:
            self.pattern = starts, columns
        if not np.isfinite(values.sum()):
            raise Refused
        return values

    def _adopt(self, found: Any) -> None:
        self._search, self._estimator, self._estimates = None, None, 0
        if found is None:
            self.wanted = math.inf
            return
        self._found = found = sparse.csr_array(found)
        rows = np.repeat(np.arange(self._n), np.diff(found.indptr))
        lower = np.flatnonzero(found.indices <= rows)
        self.pattern = lower.searchsorted(found.indptr), found.indices[lower].astype(np.int64)
