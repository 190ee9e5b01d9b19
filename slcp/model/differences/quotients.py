"""The Jacobian of some functions by differences: cheap at first, accurate near the end."""

from typing import Any

import numpy as np
import scipy

from lcp.compiler.jit import Indices, Vector
from slcp.model.arrays import EPSILON, Array
from slcp.model.differences.ladder import Ladder
from slcp.model.differences.probe import NotComplex, Probe
from slcp.model.differences.rounding import felt_sizes, looks_rounded, measure_rounding
from slcp.model.differences.stencil import Site, complex_step, estimate
from slcp.model.sizes import NARROW, least_sizes
from slcp.model.sparsity.groups import Batch, Groups

IRREGULAR = 1.0471975511965976  # keeps steps, and so values, from being round numbers
STAGNANT = 100  # iterates within this many forward steps of each other need central differences
SAME_PLACE = 1e-3  # steps are reused while x moves less than this, relative to each size
REQUESTS = 12  # the most calls of `sharpen` that take effect; more would only chase noise
REVIEW = 20  # gradients between looks at whether the steps still suit
ROUGH = 1e-4  # a relative error in slopes that would mislead the method
HUGE = 1e300  # keeps the width of a box finite
OTHER_NOISE = 10.0  # a noise level within this factor of the last would give much the same steps
ACCURACY = 0.1  # the relative error that steps aim at, as a fraction of the solve's tolerance


class Differences:
    """A Jacobian is returned as a dense array if it is small, and as a sparse one if not."""

    def __init__(
        self, probe: Probe, x0: Vector, lower: Vector, upper: Vector, scheme: str, tol: float,
        sparsity: tuple[Indices, Indices] | None = None,
    ) -> None:  # fmt: skip
        self.probe, self.lower, self.upper, self.tol = probe, lower, upper, tol
        self.m = probe.outputs[-1].span.stop
        self.complex, self.order = scheme == "cs", 2 if scheme == "3-point" else 1
        self.precision = np.full(self.m, EPSILON)  # each output's relative rounding error
        self.quantum = np.zeros(self.m)  # each output's absolute rounding error
        self.floors = np.zeros(self.m)  # errors in a gradient count against at least this size
        self.noise = 0.0  # in the objective, which alone has a floor
        self.fitted = False  # the outputs are residuals, and every variable should move some
        self.relative_step: Any = None  # the user's choices
        self.absolute_step: Any = None
        self.errors: Any = None  # of each entry, at the latest calibration
        self.accurate = True  # whether those were all within the tolerance
        self._width = width = np.minimum(upper, HUGE) - np.maximum(lower, -HUGE)
        self.units = np.minimum(1.0, width) + (width == 0)
        self._small = np.minimum(self.units, least_sizes(x0))
        self.free = np.flatnonzero(width > NARROW * abs(x0))
        self.groups = Groups(self.free, self.m, x0.size, sparsity)
        self._stretch: Any = 1.0
        self._latest: Vector | None = None
        self._calibrated: Vector | None = None
        self._count = self._requests = 0
        self._due = False

    def sharpen(self) -> bool:
        """Choose steps by trial at the next point, unless that was done near the latest."""
        if not (self._due or self.complex or self._requests >= REQUESTS or self._is_calibrated()):
            self._due = True
            self._requests += 1
        return self._due

    def adopt(self, sizes: Vector, level: float) -> None:
        """Use the run's estimates of the variables' sizes, and of the objective's."""
        self.units = np.minimum(sizes, self._width) + (self._width == 0)
        self._small = np.where(sizes == 1.0, self._small, self.units)
        self.floors = np.where(self.floors > 0, level, 0.0)

    def allow_for(self, noise: float) -> bool:
        """Choose steps anew at the next point, if the noise is not what they were chosen for."""
        alike = noise <= OTHER_NOISE * self.noise and self.noise <= OTHER_NOISE * noise
        if alike or self.complex or not self.floors.any():
            return False
        self.noise, self._due = noise, True
        return True

    def _is_calibrated(self) -> bool:
        if self._calibrated is None or self._latest is None:
            return False
        moved = abs(self._latest - self._calibrated)
        return bool((moved <= SAME_PLACE * self._sizes(self._latest)).all())

    def at(self, x: Vector, base: Vector) -> Any:
        """The Jacobian at x, where the outputs are `base`."""
        first, matrix = self._latest is None, self._at(x, base)
        if first and self.fitted and (self._small < self.units).any():
            unfelt = (abs(matrix).sum(axis=0) == 0) & (self._small < self.units)
            if unfelt.any():  # a tiny start stood for zero, and its steps were lost in rounding
                self._small = np.where(unfelt, self.units, self._small)
                self._count, self._latest, self._calibrated = 0, None, None
                return self._at(x, base)
        return matrix

    def _at(self, x: Vector, base: Vector) -> Any:
        site = self._site(x, base)
        previous, self._latest = self._latest, x.copy()
        if self.complex:
            try:
                parts = [self._part(b, complex_step(self.probe, site, b)) for b in self.groups]
                return self._matrix(parts)
            except NotComplex:
                self.complex = False
        review = self._count % REVIEW == 0 and np.isfinite(base).all()
        self._count += 1
        if self._calibrated is not None:
            # Steps that were hard to find may suit only the place where they were found.
            early = not self.accurate and self._count.bit_count() == 1
            self._due |= bool(review or early) and not self._is_calibrated()
        elif previous is not None:
            self._due |= bool((abs(x - previous) <= STAGNANT * EPSILON**0.5 * self._sizes(x)).all())
        if self._due and np.isfinite(base).all():
            return self._calibrate(x, site, previous is not None)
        steps, parts = self._steps(site), []
        for batch in self.groups:
            found = estimate(self.probe, site, batch, steps, self.order)
            if review and not parts and self._calibrated is None and batch.members:
                if previous is None and self._finds_rounding(site, found.samples):
                    return self._calibrate(x, site, True)
                if previous is None and self._widens(site, found.samples):
                    self._count, self._latest = 0, None
                    return self._at(x, base)
                if self._is_rough(site, batch, steps, found.slopes):
                    return self._calibrate(x, site, True)
            parts.append(self._part(batch, found.slopes))
        return self._matrix(parts)

    def _is_rough(self, site: Site, batch: Batch, steps: Vector, slopes: Array) -> bool:
        """Whether one group's slopes change with the step, as they do under noise."""
        if self.relative_step is not None or self.absolute_step is not None:
            return False
        g = np.array([self._count // REVIEW % len(batch.members)])
        again = estimate(self.probe, site, batch.take(g), steps / np.e, self.order).slopes
        sizes = np.maximum(abs(slopes).max(axis=0), self.floors)
        with np.errstate(invalid="ignore"):
            return bool((abs(again - slopes[g]) > ROUGH * sizes)[:, sizes > 0].any())

    def _sizes(self, x: Vector) -> Vector:
        return np.maximum(abs(x), self._small)

    def _site(self, x: Vector, base: Vector) -> Site:
        return Site(x, self.lower, self.upper, self._sizes(x), base)

    def _steps(self, site: Site) -> Vector:
        """The step that balances rounding against truncation, unless the user chose one."""
        if self.absolute_step is not None:
            return np.maximum(self.absolute_step * self._stretch, NARROW * abs(site.x))
        relative = self.relative_step
        if relative is None:
            relative = IRREGULAR * self.precision.max() ** (1 / (self.order + 1))
        return relative * self._stretch * site.sizes

    def _widens(self, site: Site, samples: Array) -> bool:
        if site.chart is not None or not self.floors[0]:  # only an objective has a floor
            return False
        if (sizes := felt_sizes(self.probe, site, self._width, samples)) is not None:
            self._small = sizes
        return sizes is not None

    def _finds_rounding(self, site: Site, samples: Array) -> bool:
        spans = [output.span for output in self.probe.outputs]
        if any(looks_rounded(samples[:, span], site.base[span]) for span in spans):
            measure_rounding(self.probe, site, self.precision, self.quantum)
        return bool(self.precision.max() > EPSILON or self.quantum.any())

    def _calibrate(self, x: Vector, site: Site, screened: bool) -> Any:
        if not screened or self.quantum.any():
            measure_rounding(self.probe, site, self.precision, self.quantum)
        self.order, self._due, self._calibrated = 2, False, x.copy()
        self._stretch, self.accurate = 1.0, True
        steps, longest = self._steps(site), self._longest(site)
        rounding = np.maximum(self.precision * abs(site.base), self.quantum)
        rounding = np.maximum(rounding, self.noise * (self.floors > 0))
        stretch, slopes, errors = np.ones(site.x.size), [], []
        for batch in self.groups:
            ladder = Ladder(self.probe, site, batch, steps, longest, rounding, self.floors)
            choice = ladder.choose(ACCURACY * self.tol)
            self.accurate &= bool((choice.scores <= self.tol).all())
            for members, factor in zip(batch.members, choice.factors, strict=True):
                stretch[members] = factor * ladder.steps[members] / steps[members]
            # A row that a variable does not move at all is taken not to depend on it.
            choice.errors[(choice.slopes == 0) & (self.floors == 0)] = 0.0
            slopes.append(self._part(batch, choice.slopes))
            errors.append(self._part(batch, choice.errors))
        self._stretch, self.errors = stretch, self._matrix(errors, errors=True)
        return self._matrix(slopes)

    def _longest(self, site: Site) -> Vector:
        return np.maximum(site.sizes, self.units)

    def _part(self, batch: Batch, table: Array) -> Any:
        """A batch's table, or if the matrix is to be sparse, its rows, columns and nonzeros."""
        if self.groups.one_table:
            return table
        owners = np.broadcast_to(batch.owners, table.shape)
        groups, rows = np.nonzero((table != 0) & (owners >= 0))
        return rows, owners[groups, rows], table[groups, rows]

    def _matrix(self, parts: list[Any], errors: bool = False) -> Any:
        shape = self.m, self.groups.width
        if not self.groups.one_table:
            rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
            return scipy.sparse.csr_array((values, (rows, columns)), shape=shape)
        if parts[0].shape[0] == shape[1]:
            return parts[0].T
        matrix = np.zeros(shape)
        matrix[:, self.groups.wanted] = parts[0].T
        return matrix
