"""Topology optimization on a grid of square elements, with adjoint gradients.

Each density is a weighted mean of nearby variables, and an element's stiffness is a power of its
density. The response is the sum over load cases of outputᵀu, where K u = load.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import linalg, ndimage

Array = Any
VOID = 1e-6  # the stiffness of an empty element
CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])


def element(elastic: bool, poisson: float = 0.3) -> Array:
    """The bilinear element's matrix for plane stress, or for conduction, by Gauss's rule."""
    signs, total = 2 * CORNERS - 1, 0.0
    law = np.array([[1, poisson, 0], [poisson, 1, 0], [0, 0, (1 - poisson) / 2]]) / (1 - poisson**2)
    for point in signs / np.sqrt(3):
        dx, dy = (signs * (1 + signs * point)[:, ::-1] / 2).T
        strain = np.array([np.kron(dx, [1, 0]), np.kron(dy, [0, 1]), np.c_[dy, dx].ravel()])
        total += strain.T @ law @ strain if elastic else np.outer(dx, dx) + np.outer(dy, dy)
    return total / 4


@dataclass
class Layout:
    """`goal` is "response" under a limit on the volume, "volume" under a limit on the response,
    or "sum" of the two with bounds alone. The last two measure against the uniform design."""

    width: int
    height: int
    fill: float
    elastic: bool = True
    goal: str = "response"
    power: float = 3.0
    radius: float = 2.2
    sharpness: float = 0.0  # of a projection toward 0 and 1
    start: float | None = None
    cases: int = 1
    within: float = 0.01  # of the best objective: a good design
    _unit: float = field(default=0.0, init=False)

    def __post_init__(self) -> None:
        shape = self.width + 1, self.height + 1, 1 + self.elastic
        self.loads, self.outputs = np.zeros((2, self.cases, *shape))
        self.springs = np.zeros(shape)  # a support is a very stiff one
        numbers, (i, j) = np.arange(np.prod(shape)).reshape(shape), np.indices(self.shape)
        self._freedoms = np.hstack([numbers[i.ravel() + a, j.ravel() + b] for a, b in CORNERS])
        rows, columns = np.broadcast_arrays(self._freedoms[:, :, None], self._freedoms[:, None])
        self._upper, self._band = rows[0] <= columns[0], (columns - rows).max()
        self._slots = ((self._band + rows - columns) * numbers.size + columns)[:, self._upper]
        self._element = element(self.elastic)
        offsets = np.arange(-int(self.radius), int(self.radius) + 1)
        self._cone = np.maximum(0.0, self.radius - np.hypot(offsets, offsets[:, None]))
        self._weights = self._spread(np.ones(self.shape))
        self.x0 = np.full(self.width * self.height, self.start or self.fill)

    @property
    def shape(self) -> tuple[int, int]:
        return self.width, self.height

    def _spread(self, values: Array) -> Array:
        return ndimage.convolve(values.reshape(self.shape), self._cone, mode="constant").ravel()

    def _respond(self, density: Array) -> tuple[float, Array]:
        stiffness, size = VOID + density**self.power, self.springs.size
        entries = np.outer(stiffness, self._element[self._upper]).ravel()
        band = np.bincount(self._slots.ravel(), entries, (self._band + 1) * size).reshape(-1, size)
        band[-1] += self.springs.ravel()
        forces = np.concatenate([self.loads, self.outputs]).reshape(-1, size)
        states, adjoints = np.split(linalg.solveh_banded(band, forces.T).T, 2)
        work = (adjoints[:, self._freedoms] @ self._element * states[:, self._freedoms]).sum((0, 2))
        slopes = -self.power * density ** (self.power - 1) * work
        return np.vdot(forces[self.cases :], states), slopes

    def simulate(self, x: Array) -> tuple[Array, Array]:
        """The objective, then the row over its limit if there is one; and their gradients."""
        density, chain = self._spread(x) / self._weights, 1 / self._weights
        if self.sharpness:
            step, span = np.tanh(self.sharpness * (density - 0.5)), 2 * np.tanh(self.sharpness / 2)
            density, chain = 0.5 + step / span, chain * self.sharpness * (1 - step**2) / span
        response, slopes = self._respond(np.maximum(density, 0.0))
        values = np.array([response, density.mean() / self.fill])
        gradients = np.array([self._spread(chain * s) for s in (slopes, 1 / (x.size * self.fill))])
        if self.goal == "response":
            return values, gradients
        self._unit = self._unit or self._respond(np.full(x.size, self.fill))[0] / 4
        mix = [[0, 1], [1 / self._unit, 0]] if self.goal == "volume" else [[1 / self._unit, 1]]
        return mix @ values, mix @ gradients

    @property
    def linear(self) -> bool:
        """Whether the row is."""
        return self.goal == "response" and not self.sharpness


SUPPORT = 1e9


def cantilever(random: Any, **changes: Any) -> Layout:
    """Clamped on the left. With two load cases, the second pulls up at the top corner."""
    model = Layout(48, random.integers(20, 28), random.uniform(0.35, 0.5), **changes)
    model.springs[0] = SUPPORT
    model.loads[0, -1, 0, 1] = -1
    model.loads[1:, -1, -1, 1] = 1
    model.outputs = model.loads
    return model


def bridge(random: Any) -> Layout:
    """Half a span, with its load spread along the deck."""
    model = Layout(44, random.integers(20, 28), random.uniform(0.25, 0.4), radius=1.8)
    model.springs[0, :, 0] = model.springs[-1, 0] = SUPPORT
    model.loads[0, :, -1, 1] = -1
    model.outputs = model.loads
    return model


def heat_sink(random: Any) -> Layout:
    """A plate that is heated all over, and cooled on a tenth of one side."""
    side = random.integers(36, 44)
    model = Layout(side, side, random.uniform(0.3, 0.5), elastic=False, radius=1.8)
    model.springs[0, : side // 10] = SUPPORT
    model.loads[:] = 0.01
    model.outputs = model.loads
    return model


def mechanism(random: Any, output: tuple[int, int], **changes: Any) -> Layout:
    """Half of one that is pushed along its axis. `output` is the height and the direction of the
    displacement at the far end that is to be most negative."""
    model = Layout(44, random.integers(20, 25), random.uniform(0.25, 0.35), within=0.02, **changes)
    model.springs[:, 0, 1] = model.springs[0, -2:] = SUPPORT
    model.springs[0, 0, 0] = 10 ** random.uniform(-1, 0)
    model.springs[-1, *output] = 10 ** random.uniform(-2, -1)
    model.loads[0, 0, 0, 0] = model.outputs[0, -1, *output] = 1
    return model


LAYOUTS: dict[str, Callable[[Any], Layout]] = {
    "cantilever": cantilever,
    "two loads": lambda random: cantilever(random, cases=2),
    "from solid": lambda random: cantilever(random, start=1.0),
    "projected": lambda random: cantilever(random, sharpness=6.0, radius=3.0),
    "sheet": lambda random: cantilever(random, power=1.0, radius=1.2, within=1e-3),
    "least volume": lambda random: cantilever(random, goal="volume", start=0.9),
    "priced volume": lambda random: cantilever(random, goal="sum"),
    "bridge": bridge,
    "heat sink": heat_sink,
    "inverter": lambda random: mechanism(random, (0, 0)),
    "projected inverter": lambda random: mechanism(random, (0, 0), sharpness=4.0, radius=2.6),
    "gripper": lambda random: mechanism(random, (6, 1)),
}
