"""The doubts that a small gradient leaves, each put to the test of a walk.

1. Negative curvature in the free directions: a saddle point or a maximum.
2. The model's step, if it promises a gain that matters.
3. Variables whose slope is small only by their units, or that no longer affect f.
4. A gradient that the values contradict.
"""

import math
from collections.abc import Iterator
from enum import Enum

import numpy as np

from lcp.compiler.jit import Vector
from lcp.linalg.dense import irregular, irregular_signs, largest
from lcp.linalg.sparse import add_transposed
from lcp.verdict.near.lanczos import Lanczos
from lcp.verdict.near.noise import Noise, gradient_noise, measure_noise
from lcp.verdict.near.stencil import leaps, sift
from lcp.verdict.near.tangent import HELD, Tangent
from lcp.verdict.near.unexplored import remove_steps, seed
from lcp.verdict.near.walk import FIRST_MOVE, Walk, Walked, row_changes

# Beside the variables' sizes, for gradients that are exact and that are differences themselves.
DIFFERENCE_STEPS, LONGEST_STEP = (1e-6, 1e-3), 0.03
# Lanczos takes one step, and one more for so many gradients of the run. Signs of symmetry allow
# more, and so does a point that the run never left or stalled at.
GRADIENTS_PER_STEP, MOST_STEPS, THOROUGH_STEPS = 40, 10, 40
CONVERGED = 1e-2  # of the gradient may be left outside the directions that a thorough look examines
STORED_ENTRIES = 1e7  # a limit on steps times variables
UNSEEN = 0.3  # Lanczos may miss a direction that has less than this of its usual part in the seed
NO_FREEDOM = 1e-12  # of the seed's energy: what rounding leaves of it at a vertex
EXPLORED = 1e-3  # of it may lie outside the span of the run's steps
STAYED = 1e-5  # of the sizes: after so short a way, the start was as good as stationary
SMALL = 32  # variables; with more, the few stored steps cannot span much
LOCAL = 1e-2  # a last step that is longer, relative to x, says little about where it ended
FLAT = 1e-4  # curvature this far below the metric's is as good as none
PROVEN = 1e-2  # a slope this far below its terms, or its change over the variable's size, is small
UNFELT = 1e-6  # of a row's largest term
BAND, BANDS = 1e4, 4  # doubtful variables are walked in groups of like slope
CONES = 4  # tries at turning a direction away from the weak constraints that it breaks
BACK = (0.5, 0.9, 0.99, 0.999, 1.0)  # fractions of the way from a plateau back to the start


class Doubt(Enum):
    SADDLE = "negative curvature"
    STEP = "the model's step"
    VARIABLES = "a slope in other units"
    VALUES = "values that contradict the gradient"


class Probes:
    """A `thorough` look is for a stall. It measures the noise, unless that is given. So does any
    look at differences, which may have seen only a ripple."""

    def __init__(self, tangent: Tangent, thorough: bool, noise: Noise | None = None) -> None:
        self.tangent, self.context, self.thorough = tangent, tangent.context, thorough
        context, n = self.context, tangent.z.size
        self.origin = context.scales.inward(context.origin)
        self.force, self._variation = irregular_signs(n, 1), np.zeros(n)
        self.random = self._free_direction() if tangent.movable else None
        if noise is None and (thorough or context.noise or context.model.gradient_cost):
            noise = measure_noise(Walk(tangent), self.random, thorough)
        self.noise = noise = noise or Noise()
        self.walk = Walk(tangent, noise.coarse)
        self.walked_all_axes = False
        self.lowest: Walked | None = None  # among the jumps of f, too little lower to go on from
        rough = context.model.gradient_cost > 0
        fraction = noise.coarse and noise.coarse / noise.variation
        self.blur = gradient_noise(self.walk) if thorough and not rough else np.zeros(n)
        fraction = max(fraction, largest(self.blur * tangent.sizes) / (noise.variation or 1.0))
        step = min(max(DIFFERENCE_STEPS[rough], fraction ** (0.25 if rough else 0.5)), LONGEST_STEP)
        self.lanczos = Lanczos(self.walk, 0.0 if context.uses_hessian else step)

    def walks(self) -> Iterator[tuple[Doubt, Walked]]:
        if self.random is None:
            return
        self._explore(self.random)
        lanczos, walk, slope = self.lanczos, self.walk, self.tangent.slope
        if lanczos.directions:
            curvatures, axes = lanczos.ritz()
            if curvatures[0] < FLAT:
                yield from self._off_saddle(lanczos.combined(axes[:, 0]), float(curvatures[0]))
            # A few variables that curve down on their own are lost among many that curve up.
            v, product = lanczos.directions[0], lanczos.products[0]
            if np.count_nonzero(down := v * product < 0):
                d = self._freed(np.where(down, v * -(v * product) / abs(v * product).max(), 0.0))
                bend = float(d[down] ** 2 @ (product[down] / v[down]))  # a guess, if it is faint
                length = self.tangent.length(d) / FIRST_MOVE
                faint = -bend < walk.dent * length * length
                yield from self._off_saddle(d, bend * faint, both=False)
        if self.thorough:
            lanczos.run(slope.copy(), self._most(THOROUGH_STEPS), CONVERGED)
        yield Doubt.STEP, self._inside_cone(lanczos.newton(slope), 0.0, 1.0)
        yield from self._by_variables()
        if self.context.original.objective_differenced and (self.noise.coarse or self.noise.ripple):
            yield from self._by_axes()
        if self.thorough:
            for d in self.random, -self.random:
                yield Doubt.VALUES, walk.along(d, -1.0 / self.tangent.length(d))

    def _free_direction(self) -> Vector | None:
        """A seeded one, strongest where symmetry shows. None if nothing can move."""
        tangent, moves = self.tangent, self.tangent.point.x - self.origin
        lengths = abs(moves) * (tangent.places[: moves.size] != HELD)
        order = lengths.argsort()[moves.size - np.count_nonzero(lengths) :]
        self._unmoved, self._tied = seed(
            tangent.face, moves, order, tangent.places, tangent.sizes, self.force, self._variation
        )
        self._freed_force = self.force.copy()
        d = tangent.solve(self._freed_force)
        return d if float(d @ self._freed_force) > NO_FREEDOM * tangent.energy(self.force) else None

    def _most(self, steps: int) -> int:
        return min(steps, max(2, int(STORED_ENTRIES / self.force.size)))

    def _explore(self, random: Vector) -> None:
        """Run Lanczos for as long as the signs call for."""
        tangent, context, lanczos = self.tangent, self.context, self.lanczos
        x = self.tangent.point.x
        unmoved, tied, force = self._unmoved, self._tied, self._freed_force
        local = tangent.learned and context.last_step <= LOCAL * largest(tangent.sizes)
        steps = min(int(context.model.counts[1]) // GRADIENTS_PER_STEP, MOST_STEPS)
        if x.size <= SMALL:
            left = remove_steps(tangent.face, random, force)
            if left <= EXPLORED and local and not self.thorough:
                return
        steps += x.size <= SMALL or not local
        least, warm, unseen = steps, context.earlier, UNSEEN
        stayed = warm is None and tangent.length(x - self.origin) <= STAYED
        if stayed or (self.thorough and not self.noise.coarse):
            least, steps, unseen = THOROUGH_STEPS, THOROUGH_STEPS, UNSEEN**2
        elif unmoved + tied and not (context.nit == 0 and warm and warm.state is not None):
            steps = MOST_STEPS
        unseen /= math.sqrt(unmoved + tied or tangent.movable)
        lanczos.run(force, self._most(steps), unseen, max(1, least))
        if lanczos.directions:
            v, product = lanczos.directions[0], lanczos.products[0]
            self._variation = abs(product) / np.maximum(
                abs(v) / tangent.sizes, PROVEN * tangent.length(v)
            )

    def _off_saddle(
        self, d: Vector, curvature: float, both: bool = True
    ) -> Iterator[tuple[Doubt, Walked]]:
        tangent = self.tangent
        if not tangent.length(d) > 0.0:
            return
        first = -1.0 if tangent.slope @ d > 0 else 1.0
        for sign in (first, -first) if both or tangent.weak else (first,):
            yield Doubt.SADDLE, self._inside_cone(sign * d, curvature, math.inf)

    def _inside_cone(self, d: Vector, curvature: float, least: float) -> Walked:
        """Walk along d, turned to break no weak constraint: cut off there, it might not descend."""
        tangent, n, places = self.tangent, d.size, self.tangent.places
        for _ in range(CONES if tangent.weak else 0):
            moves = np.concatenate((d, row_changes(tangent.jacobian, d)))
            broken = (tangent.places != HELD) & (tangent.places * moves < 0)
            if not broken.any():
                break
            tangent.replace(np.where(broken, HELD, tangent.places).astype(np.int8))
            moves[~broken] = 0.0
            d = d - tangent.solve(np.zeros(n), moves[n:], moves[:n])
        walked = self.walk.along(d, float(tangent.slope @ d) * (least == 1.0), curvature, least)
        if places is not tangent.places:
            tangent.replace(places)
        return walked

    def _freed(self, move: Vector) -> Vector:
        """Some variables' move, with that of the others which keeps the held rows."""
        tangent = self.tangent
        if not tangent.held_rows:
            return move
        changes = row_changes(tangent.jacobian, move) * (tangent.places[move.size :] == HELD)
        return move - tangent.solve(np.zeros(move.size), changes) if changes.any() else move

    def _by_axes(self) -> Iterator[tuple[Doubt, Walked]]:
        """Noise hides a gentle slope, so values are asked along a full set of directions."""
        lanczos, tangent = self.lanczos, self.tangent
        if tangent.movable - tangent.held_rows > THOROUGH_STEPS:
            return
        while (count := len(lanczos.directions)) < THOROUGH_STEPS:
            seeds = irregular(tangent.z.size, count + 1)
            lanczos.run(seeds * self.force, THOROUGH_STEPS - count, 0.0)
            if len(lanczos.directions) == count:
                break
        if not lanczos.directions:
            return
        curvatures, axes = lanczos.ritz()
        directions = [lanczos.combined(axis) for axis in axes.T]
        blur = max(self.noise.size, self.noise.ripple)
        best, undefined = Walked(tangent.point, 0.0), self.walk.undefined
        for walked in leaps(self.walk, directions, curvatures, blur):
            best = walked if walked.gain > best.gain else best
            yield Doubt.VALUES, walked
        if self.context.jumps:
            self.lowest = sift(self.walk, directions, curvatures, blur, best)
            yield Doubt.VALUES, self.lowest
        unhindered = self.walk.undefined == undefined  # a wall of NaN is no floor
        self.walked_all_axes = self.noise.coarse > 0.0 and lanczos.exhausted and unhindered

    def _by_variables(self) -> Iterator[tuple[Doubt, Walked]]:
        tangent, walk, x = self.tangent, self.walk, self.tangent.point.x
        sizes, slope, places = tangent.sizes, tangent.slope, tangent.places[: x.size]
        evidence = (tangent.terms + self._variation) * sizes
        flat = PROVEN * evidence <= walk.matter
        unbalanced = abs(slope) * sizes > PROVEN * evidence
        doubtful = (flat | unbalanced) & (places != HELD)
        if not np.count_nonzero(doubtful):
            return
        if tangent.held_rows:  # a variable that a held row feels is not flat
            reach, held = np.zeros(x.size), (tangent.places[x.size :] == HELD) / tangent.row_sizes
            add_transposed(*tangent.jacobian[:2], abs(tangent.jacobian.values), 1.0, held, reach)
            flat &= reach * sizes < UNFELT
            doubtful &= flat | unbalanced
        ways = np.where(places != 0, places, np.sign(np.where(slope, -slope, self.force)))
        bands = np.floor(np.log(abs(slope) * sizes + 1e-300) / math.log(BAND))
        for band in np.unique(bands[doubtful])[::-1][:BANDS]:
            chosen = doubtful & (bands == band)
            d = self._freed(chosen * ways * sizes)
            yield Doubt.VARIABLES, walk.along(d, float(slope @ d))
        gone = doubtful & flat & (evidence <= walk.matter)
        gone &= abs(x - self.origin) >= np.maximum(1.0, abs(self.origin))
        if gone.any():
            d = self._freed(gone * (self.origin - x))
            beyond = walk.trial(-d, math.inf) or walk.trial(-FIRST_MOVE * d, math.inf)
            for fraction in BACK if beyond is None or abs(beyond[0]) <= walk.matter else ():
                if (found := walk.trial(fraction * d, math.inf)) is not None:
                    yield Doubt.VARIABLES, Walked(found[1], -found[0])
