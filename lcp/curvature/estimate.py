"""A sparse Hessian from one probe for each colour of its columns (Coleman and Moré, 1984).

Each entry is seen twice, from its row and from its column, except in the hubs' rows. One more
probe, along all variables at once, shows whether the pattern has missed an entry.
"""

from functools import cached_property

import numpy as np

from lcp.compiler.jit import Indices, Vector
from lcp.curvature.colouring import by_colour, colour_symmetric, longest_rows
from lcp.curvature.probes import Probes, Refused
from lcp.linalg.dense import irregular

MISMATCH = 0.01  # relative to a row's terms: a larger misfit is more than third derivatives explain
OF_TYPICAL = 1e-3  # a row whose terms are this small relative to the others' may be all rounding
MOST_UNSEEN = 0.1  # the largest fraction of variables that `keep_feasible` rows may bar from probes


class Estimator:
    """For a lower triangle in compressed rows. An entry and its mirror are its *sightings*."""

    def __init__(self, starts: Indices, columns: Indices) -> None:
        self._n, self._count = n, count = starts.size - 1, columns.size
        rows = np.repeat(np.arange(n), starts[1:] - starts[:-1])
        off = np.flatnonzero(rows != columns)
        self._entries = np.concatenate([np.arange(count), off])
        self._rows = np.concatenate([rows, columns[off]])
        self._columns = np.concatenate([columns, rows[off]])
        self._hubs, self.least_cost = longest_rows(np.bincount(self._rows, minlength=n), 1)

    @property
    def cost(self) -> int:
        """Probes per estimate. `least_cost` is a lower bound on it that needs no colouring."""
        return len(self._groups)

    @cached_property
    def _groups(self) -> list[tuple[Indices, Indices, Indices]]:
        """The variables of each probe, the sightings that it makes, and their rows."""
        is_hub, rows, columns = np.zeros(self._n, bool), self._rows, self._columns
        is_hub[self._hubs] = True
        plain = ~(is_hub[rows] | is_hub[columns])
        colours = colour_symmetric(rows[plain], columns[plain], self._n)
        colours[self._hubs] = colours.max() + 1 + np.arange(self._hubs.size)
        count = colours.max() + 1
        places = by_colour(np.where(plain | is_hub[columns], colours[columns], -1), count)
        groups = zip(by_colour(colours, count), places, strict=True)
        return [(members, seen, rows[seen]) for members, seen in groups]

    def values(self, probes: Probes) -> Vector:
        rows, columns, entries, steps = self._rows, self._columns, self._entries, probes.steps
        changes, moves = np.zeros((2, rows.size)), np.zeros(self._n)
        unseen = np.zeros(self._n, bool)
        for members, seen, at in self._groups:
            if not steps[members].any():
                continue
            if (found := probes.change(members)) is None:
                unseen[members] = True
                if unseen.mean() > MOST_UNSEEN:
                    raise Refused
            else:
                moves[members], changes[0, seen], changes[1, seen] = found[0], found[1][at], 1.0
        # Both sightings count alike in any units, once each is multiplied by its row's step.
        moves, weights = moves[columns], abs(steps)[rows] * changes[1]
        sums = np.bincount(entries, changes[0] * weights * np.sign(moves), self._count)
        weights = np.bincount(entries, weights * abs(moves), self._count)
        values = sums / np.where(weights > 0.0, weights, np.inf)
        if unseen.any():  # their diagonal entries are made dominant
            lost = np.flatnonzero(unseen[rows] & (rows == columns))
            terms = np.bincount(rows, abs(values[entries] * steps[columns]), self._n)[rows[lost]]
            values[lost] = terms / np.where(terms > 0.0, abs(steps[rows[lost]]), 1.0)
        return values

    def suspect(self, values: Vector, probes: Probes) -> int | None:
        """The row that most seems to lack an entry, if any does."""
        n, rows, columns, units = self._n, self._rows, self._columns, abs(probes.steps)
        if rows.size == n * n:
            return None
        if (found := probes.change(np.arange(n), 0.7 + 0.3 * irregular(n))) is None:
            return None
        terms = values[self._entries] * found[0][columns]
        miss = abs(found[1] - np.bincount(rows, terms, n)) * units
        sizes = np.bincount(rows, abs(terms), n) * units
        excess = miss - MISMATCH * (sizes + OF_TYPICAL * sizes.mean())
        return int(excess.argmax()) if excess.max() > 0.0 else None
