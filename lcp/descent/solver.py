"""Python's handle on the compiled state of one linearly constrained problem."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from lcp.compiler.jit import Flags, Indices, Matrix, Vector, kernel
from lcp.core.context import Context, Rules
from lcp.core.oracle import Channel
from lcp.descent import loop
from lcp.descent.memory import Learned, Memory
from lcp.descent.moves import FEW_ROWS, size_if_ranged
from lcp.descent.sparse.review import Review
from lcp.descent.state import State, new_state, restart_metric
from lcp.linalg.polling import no_poller
from lcp.qp.face import Face
from lcp.qp.metric import asymmetries

T = TypeVar("T")

# How many secant pairs to keep, up to so many variables. More pairs save gradients, and each
# iteration costs their number squared times n.
PAIRS = ((100, 24), (500, 16), (np.inf, 8))
COMPARED = 5  # pairs, each with the one before
SPARE_PAIRS = 4  # beyond two for each variable, older pairs would only be stale


@kernel
def _views(state: State) -> tuple[Vector, Vector, Vector, Vector, Flags, Vector]:
    qp, counters = state.qp, state.secant.metric.counters
    return state.point, qp.step, qp.estimate, qp.softness, qp.side, counters


@kernel
def _release_face(state: State) -> tuple[Face, bool]:
    """It polls no more. Also says whether it is whole, which it is not after a refused poll."""
    normal = state.qp.face.normal
    whole, normal.poller = not normal.poller.stopped, no_poller()
    return state.qp.face, whole


@kernel
def _objective(state: State) -> tuple[float, Vector]:
    return state.value, state.qp.g


@kernel
def _read(state: State, gaps: Vector) -> tuple[float, int]:
    """φ, and the number of gaps that `asymmetries` has written."""
    return state.value, asymmetries(state.secant.metric, gaps)


@kernel
def _memory(
    state: State,
) -> tuple[Flags, Vector, Vector, Vector, Vector, Vector, Matrix, Matrix, Matrix, int, float, bool]:
    secant, metric = state.secant, state.secant.metric
    return (
        state.qp.side, metric.diagonal, secant.step_squares, secant.change_squares, secant.prior,
        secant.shape, metric.steps, metric.changes, metric.older, metric.count, secant.score,
        state.moves.opening,
    )  # fmt: skip


@kernel
def _recall(state: State, count: int, score: float) -> None:
    state.secant.metric.count, state.secant.score = count, score


@kernel
def _limit(state: State, longest: Vector, size: float, limited: bool, opening: bool) -> None:
    moves = state.moves
    moves.longest, moves.size, moves.limited, moves.opening = longest, size, limited, opening
    for j in range(moves.poles.size if opening else 0):
        moves.poles[j], moves.last_step[j] = 1.0, 0.0


@kernel
def _replace_face(state: State, other: State) -> None:
    state.qp.face = state.projection.face = other.qp.face
    other.qp.face.metric, other.qp.face.oracle = state.secant.metric, state.oracle


class Solver:
    """Its arrays are views into the state, with the names that they have there.

    x and g are the start and its gradient. `rough` says that the matrix comes from differences.
    `objective` is the factor of `Scales`, which may differ from that of the `memory`.
    With a `context`, whose model it may probe, it can turn to a sparse metric.
    """

    def __init__(
        self, channel: Channel, starts: Indices, columns: Indices, lower: Vector, upper: Vector,
        linear: Flags, weight: float, tol: float, feas_tol: float, x: Vector, g: Vector,
        memory: Memory | None = None, rough: bool = False, objective: float = 1.0,
        context: Context | None = None,
    ) -> None:  # fmt: skip
        self._objective, self._channel = objective, channel
        pairs = min(
            2 * x.size + SPARE_PAIRS, next(count for most, count in PAIRS if x.size <= most)
        )
        self.starts = starts
        self._buffers: tuple[Any, ...] = channel.buffers
        self._rest: tuple[Any, ...] = (
            lower, upper, linear, rough, weight, pairs, tol, feas_tol,
        )  # fmt: skip
        self.state = self._new_state(starts, columns)
        views = _views(self.state)
        self.point, self.step, self.multipliers, self.softness, self.side, self.counters = views
        restart_metric(self.state, g, x, False)
        self._may_open = memory is None or memory.opening
        self._gaps = np.empty(COMPARED)
        self._review = None if context is None else Review(context, self, self.counters, weight)
        if memory is not None and self.memory().learned.take(memory.learned):
            self.memory().learned.magnify(objective / memory.objective)
            _recall(self.state, memory.pairs, memory.score)

    def limit_moves(self, x: Vector, rules: Rules | None, longest: Vector | None = None) -> None:
        """Before the first step, from x. With `rules`, those of `lcp.descent.moves` may apply."""
        size, limited, opening = 0.0, False, False
        if rules is not None and self.softness.size <= FEW_ROWS * x.size:
            size = size_if_ranged(self.state, x)
            limited = size > 0.0 and rules.allow("move limits")
            opening = size > 0.0 and self._may_open and rules.allow("open by ranges")
        if size or longest is not None:
            _limit(self.state, x[:0] if longest is None else longest, size, limited, opening)

    def _new_state(self, starts: Indices, columns: Indices) -> State:
        arguments: tuple[Any, ...] = (*self._buffers, starts, columns, *self._rest)
        return new_state(*arguments)

    def advance(self, task: int, most_steps: int = 0) -> tuple[int, int, float, float]:
        """See `loop.advance`."""
        return self.attend(loop.advance, self.state, task, most_steps)

    def attend(self, entry: Callable[..., T], *arguments: Any) -> T:
        """Call a kernel that may solve this state's programs."""
        channel = self._channel
        channel.helper = None if self._review is None else self._review.answer
        try:
            return entry(*arguments)
        finally:
            channel.helper = None

    def restart(self, g: Vector, x: Vector, own_sizes: bool = False) -> None:
        """Forget the curvature and the multipliers."""
        restart_metric(self.state, g, x, own_sizes)

    def current(self) -> tuple[Vector, float, Vector]:
        """x, φ and ∇φ, as copies."""
        value, g = _objective(self.state)
        return self.point[: g.size].copy(), value, g.copy()

    def value(self) -> float:
        """φ"""
        return _read(self.state, self._gaps[:0])[0]

    def asymmetry(self) -> float:
        """The median of |sᵢᵀyⱼ − sⱼᵀyᵢ| over the latest pairs, each with the next."""
        gaps = sorted(self._gaps[: _read(self.state, self._gaps)[1]].tolist())
        return gaps[len(gaps) // 2] if gaps else np.inf

    def set_pattern(self, starts: Indices, columns: Indices) -> None:
        """Take a matrix with other entries, keeping the working set and the curvature."""
        self.starts = starts
        _replace_face(self.state, self._new_state(starts, columns))
        if self._review is not None:
            self._review.forget_rows()

    def face(self) -> tuple[Face, Indices] | None:
        """For the final check, with the pattern that it was made for. Ask for it last."""
        if self._review is not None:
            self._review.close()
        face, whole = _release_face(self.state)
        return (face, self.starts) if whole else None

    def memory(self) -> Memory:
        """For a later solve. Its arrays are this solver's own, and change with its steps."""
        parts = _memory(self.state)
        return Memory(Learned(*parts[:-3]), *parts[-3:-1], self._objective, parts[-1])
