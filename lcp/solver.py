"""Python's handle on the compiled state of one linearly constrained problem."""

from typing import Any

import numpy as np

from lcp.jit import Flags, Indices, Matrix, Vector, kernel
from lcp.linalg.dense import largest
from lcp.oracle import Channel
from lcp.state import State, new_state, restart_metric

# How many secant pairs to keep, up to so many variables. More pairs save gradients, and each
# iteration costs their number squared times n.
PAIRS = ((100, 24), (500, 16), (np.inf, 8))
TINY_START = 1e-5  # an x0 that lies wholly below this gives the scale of the variables
MEMORY_FORMAT = 1  # of `memory`, which users store inside results. Other formats are passed over.
_MEMORY = "side", "diagonal", "step_squares", "change_squares", "prior", "shape"
_PAIRS = "steps", "changes", "older"


@kernel
def _views(state: State) -> tuple[Vector, Vector, Vector, Vector, Vector]:
    qp = state.qp
    return state.point, qp.step, qp.estimate, qp.softness, state.row_sizes


@kernel
def _objective(state: State) -> tuple[float, Vector]:
    return state.value, state.qp.g


@kernel
def _memory(
    state: State,
) -> tuple[Flags, Vector, Vector, Vector, Vector, Vector, Matrix, Matrix, Matrix, int, float]:
    secant, metric = state.secant, state.secant.metric
    return (
        state.qp.side, metric.diagonal, secant.step_squares, secant.change_squares, secant.prior,
        secant.shape, metric.steps, metric.changes, metric.older, metric.count, secant.score,
    )  # fmt: skip


@kernel
def _recall(state: State, count: int, score: float) -> None:
    state.secant.metric.count, state.secant.score = count, score


@kernel
def _replace_face(state: State, other: State) -> None:
    state.qp.face = state.projection.face = other.qp.face
    other.qp.face.metric = state.secant.metric


class Solver:
    """`point`, `step`, `multipliers`, `softness` and `row_sizes` are views into the state.

    x and g are the start and its gradient. They set the scales on which the solver stops.
    `rough` says that the matrix comes from differences.
    """

    def __init__(
        self, channel: Channel, starts: Indices, columns: Indices, lower: Vector, upper: Vector,
        linear: Flags, weight: float, tol: float, feas_tol: float, x: Vector, g: Vector,
        memory: dict[str, Any] | None = None, rough: bool = False,
    ) -> None:  # fmt: skip
        if memory is not None and memory.get("format") != MEMORY_FORMAT:
            memory = None
        size = largest(x)
        self.typical = size if 0.0 < size < TINY_START else 1.0
        self.unit = min(1.0, largest(g)) or 1.0
        if memory is not None:  # near a solution, x and g say nothing about scales
            self.typical, self.unit = float(memory["typical"]), float(memory["unit"])
        pairs = min(2 * x.size + 4, next(count for most, count in PAIRS if x.size <= most))
        self.starts = starts
        self._buffers: tuple[Any, ...] = channel.buffers
        self._rest: tuple[Any, ...] = (
            lower, upper, linear, rough, weight, pairs, tol, feas_tol, self.unit, self.typical,
        )  # fmt: skip
        self.state = self._new_state(starts, columns)
        self.point, self.step, self.multipliers, self.softness, self.row_sizes = _views(self.state)
        self.restart(g, x)
        if memory is not None:
            self._recall(memory)

    def _new_state(self, starts: Indices, columns: Indices) -> State:
        arguments: tuple[Any, ...] = (*self._buffers, starts, columns, *self._rest)
        return new_state(*arguments)

    def restart(self, g: Vector, x: Vector, own_sizes: bool = False) -> None:
        """Forget the curvature and the multipliers."""
        restart_metric(self.state, g, x, own_sizes)

    def current(self) -> tuple[Vector, float, Vector]:
        """x, φ and ∇φ, as copies."""
        value, g = _objective(self.state)
        return self.point[: g.size].copy(), value, g.copy()

    def set_pattern(self, starts: Indices, columns: Indices) -> None:
        """Take a matrix with other entries, keeping the working set and the curvature."""
        self.starts = starts
        _replace_face(self.state, self._new_state(starts, columns))

    def memory(self) -> dict[str, Any]:
        """What a warm start needs. The arrays are the state's own, so take them last."""
        *arrays, count, score = _memory(self.state)
        memory: dict[str, Any] = dict(zip(_MEMORY + _PAIRS, arrays, strict=True))
        memory.update(
            format=MEMORY_FORMAT, count=count, score=score, typical=self.typical, unit=self.unit
        )
        return memory

    def _recall(self, memory: dict[str, Any]) -> None:
        """Unless it is from a problem of another size."""
        ours = self.memory()
        if all(np.shape(memory.get(name, ())) == ours[name].shape for name in _MEMORY + _PAIRS):
            for name in _MEMORY + _PAIRS:
                ours[name][:] = memory[name]
            _recall(self.state, max(0, int(memory["count"])), float(memory["score"]))
