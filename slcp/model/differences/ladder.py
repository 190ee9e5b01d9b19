"""Choosing each variable's step by trial, and learning the error that remains.

Second-order slopes are taken on a ladder of steps. Truncation grows up the ladder and noise grows
down it, so the best rung is the one that agrees best with its neighbours. Most variables need
only the first two rungs to show that the usual step is good.
"""

from typing import NamedTuple

import numpy as np

from lcp.compiler.jit import Indices, Vector
from slcp.model.arrays import EPSILON, Array
from slcp.model.differences.probe import Probe
from slcp.model.differences.stencil import Site, estimate
from slcp.model.sparsity.groups import Batch

RATIO = 2 + 5**0.5  # between rungs; with a whole number, a fast wave can look alike on several
RUNGS = 24  # each way at most, which spans 15 decades
WORSE = 15  # an error this many times the least ends a search; noise seldom varies so much
LONGEST = 0.3  # of a variable's size; beyond its own scale any bounded function looks flat
SHORTEST = 64 * EPSILON  # of |x|; a shorter step is lost in the rounding of x
TRUSTED = 1e-3  # the relative error of a trusted slope; noise can get one digit right by chance
ONE_DIGIT = 0.1  # an error above this may mean that the step is still far too long


class Choice(NamedTuple):
    slopes: Array
    errors: Array
    factors: Vector  # by which each group's step should be multiplied
    scores: Vector  # each group's largest error, relative to the size of its output's gradient


class Ladder:
    """`rounding` is each output's own error; `floors` is the least size to give its gradient."""

    def __init__(
        self, probe: Probe, site: Site, batch: Batch, steps: Vector, longest: Vector,
        rounding: Vector, floors: Vector,
    ) -> None:  # fmt: skip
        self.probe, self.site, self.batch, self.steps = probe, site, batch, steps
        self.rounding, self.floors = rounding, floors
        room = np.maximum(site.upper - site.x, site.x - site.lower) / 2
        self.top = np.minimum(LONGEST * longest, room)
        self.steps = np.minimum(steps, room / RATIO)  # rungs that the box cuts short would agree
        self._rungs: dict[int, tuple[Array, Array, Array]] = {}

    def _rung(self, k: int, groups: Indices) -> tuple[Array, Array]:
        """Slopes and rounding errors, evaluated only for the groups that lack them."""
        if k not in self._rungs:
            shape = len(self.batch.members), self.rounding.size
            self._rungs[k] = np.zeros(shape), np.zeros(shape), np.zeros(shape[0], bool)
        slopes, errors, known = self._rungs[k]
        if (missing := groups[~known[groups]]).size:
            batch = self.batch.take(missing)
            found = estimate(self.probe, self.site, batch, self.steps * RATIO**k, 2)
            with np.errstate(all="ignore"):
                rounding = np.fmax(self.rounding, EPSILON * abs(found.samples))  # up a steep wall
                errors[missing] = np.where(batch.owners < 0, 0.0, found.gain * rounding)
            slopes[missing], known[missing] = found.slopes, True
        return slopes[groups], errors[groups]

    def _judge(self, k: int, groups: Indices, thorough: bool) -> Choice:
        slopes, errors = self._rung(k, groups)
        above = self._rung(k + 1, groups)[0]
        below = self._rung(k - 1, groups)[0] if thorough else above
        with np.errstate(all="ignore"):
            # The rung above has RATIO² times the truncation, the one below RATIO times the noise.
            gap = np.maximum(abs(slopes - above) * 2 / RATIO**2, abs(slopes - below) * 2 / RATIO)
            errors = np.where(np.isfinite(gap), np.maximum(errors, gap), np.inf)
            scores = np.nan_to_num(
                errors / np.maximum(_trusted(slopes, errors), self.floors),
                nan=np.inf,
                posinf=np.inf,
            )
        return Choice(slopes, errors, np.full(groups.size, RATIO**k), scores.max(axis=1))

    def _within(self, k: int, groups: Indices) -> Array:
        steps = self.steps * RATIO**k
        fits = steps * RATIO <= self.top if k > 0 else steps >= RATIO * SHORTEST * abs(self.site.x)
        return np.array([fits[self.batch.members[g]].all() for g in groups], bool)

    def choose(self, target: float) -> Choice:
        """Search until each group's relative error is below `target`, or cannot be lessened."""
        every = np.arange(len(self.batch.members))
        self._widen_floors(self._judge(0, every, False))
        best = self._judge(0, every, False)
        troubled = np.flatnonzero(best.scores > target)
        for direction in (-1, 1):
            groups = troubled
            for k in range(0 if direction < 0 else 1, direction * RUNGS, direction):
                groups = groups[self._within(k, groups)] if k else groups
                if not groups.size:
                    break
                trial = self._judge(k, groups, True)
                better = (trial.scores < best.scores[groups]) | (k == 0)
                for kept, tried in zip(best, trial, strict=True):
                    kept[groups[better]] = tried[better]
                # Downward, go on while no digit is right and rounding is not the cause.
                noisy = (self._rung(k, groups)[1] * RATIO >= trial.errors).all(axis=1)
                lost = (best.scores[groups] > ONE_DIGIT) & ~(noisy & (direction < 0))
                hopeful = trial.scores / WORSE < best.scores[groups]
                groups = groups[(best.scores[groups] > target) & (hopeful | lost)]
            troubled = troubled[best.scores[troubled] > target]
        return best

    def _widen_floors(self, first: Choice) -> None:
        """Measure errors against each output's largest slope that can be trusted."""
        trusted = _trusted(first.slopes, first.errors)
        self.floors = np.maximum(self.floors, trusted.max(axis=0, initial=0.0))
        self.floors[self.floors == 0] = 1.0


def _trusted(slopes: Array, errors: Array) -> Array:
    return np.where(errors < TRUSTED * abs(slopes), abs(slopes), 0.0)
