"""The only interface from compiled code to the functions of a model.

A kernel writes its question into buffers that it shares with a `Channel`, and calls a C function
pointer. Behind the pointer is either Python (`served`) or a compiled evaluator that holds the same
buffers. No exception ever unwinds through a kernel: a refused request makes it return a status.
"""

import ctypes
from collections.abc import Callable, Generator
from types import TracebackType

import numpy as np

from lcp.compiler.foreign import C_FUNCTION, call
from lcp.compiler.jit import Indices, Vector, kernel, struct
from lcp.linalg.polling import POLL_WORK, Poller

# Requests.
VALUES = 0  # at x, write f to scalars[OBJECTIVE] and the rows to c
GRADIENT = 1  # at the x of the last VALUES, write scalars[WEIGHT] ∇f − Jᵀy to g
POLL = 2  # only asks whether to go on; always goes to Python
# These go to Python too, where the channel's `helper` answers them.
REVIEW, APPRAISE = 3, 4  # before and after a quadratic program: either may change the metric
FACTOR_FACE, SOLVE_FACE, CONVEXIFY = 5, 6, 7  # in a sparse metric; the last precedes a crash

# Slots of `scalars`. The server sets ANSWERED to 1 unless the solve must stop.
# Unless FACTOR is 0, kernels see FACTOR times f, and each variable over its entry from SIZES on.
# PAIRED says that each value brings its gradient. Compiled servers give no more than BUDGET values.
REQUEST, ANSWERED, OBJECTIVE, WEIGHT, PAIRED, BUDGET, FACTOR, SIZES = range(8)
# Slots of the wiring: the function that evaluates, its one argument, and the one that polls.
FUNCTION, TOKEN, POLLER = range(3)

Buffers = tuple[Vector, Vector, Vector, Vector, Vector, Indices]


class Channel:
    """Python's side of the shared buffers, for n variables and m rows."""

    def __init__(self, n: int, m: int) -> None:
        self.x, self.g = np.zeros(n), np.zeros(n)
        self.c, self.y = np.zeros(m), np.zeros(m)
        self.scalars = np.zeros(SIZES + n)
        self.scalars[BUDGET] = np.inf
        self.wiring = np.zeros(3, np.int64)
        self.buffers = self.x, self.g, self.c, self.y, self.scalars, self.wiring
        self.helper: Callable[[int], bool] | None = None  # set by the solver that is running


class served:
    """While this context is open, `answer(request)` serves the channel; False stops the kernel.

    `native` is the (address, token) of a compiled `void f(int64 token)` that takes over VALUES
    and GRADIENT. An exception in `answer`, Ctrl-C included, stops the kernel and is raised again
    by `check` or on leaving the context.
    """

    def __init__(
        self, channel: Channel, answer: Callable[[int], bool], native: tuple[int, int] | None = None
    ) -> None:
        self._errors: list[BaseException] = []
        self._server = _serve(channel, answer, self._errors)
        next(self._server)
        self._function = C_FUNCTION(self._server.send)
        address = ctypes.c_void_p.from_buffer(self._function).value or 0
        channel.wiring[:] = *(native or (address, 0)), address

    def check(self) -> None:
        if self._errors:
            raise self._errors.pop()

    def __enter__(self) -> "served":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._server.close()
        self.check()


def _serve(
    channel: Channel, answer: Callable[[int], bool], errors: list[BaseException]
) -> Generator[None, int, None]:
    # A generator resumes inside its try block. An ordinary function would get Ctrl-C on entry,
    # before its try block, and ctypes would discard it.
    scalars = channel.scalars
    try:
        while True:
            yield
            if (request := int(scalars.item(REQUEST))) <= POLL:
                scalars[ANSWERED] = answer(request)
            else:
                scalars[ANSWERED] = channel.helper is None or channel.helper(request)
    except GeneratorExit:
        return
    except BaseException as error:
        scalars[ANSWERED] = 0.0
        errors.append(error)
    while True:
        yield


@struct
class Oracle:
    """The kernels' side of the shared buffers."""

    x: Vector
    g: Vector
    c: Vector
    y: Vector
    scalars: Vector
    wiring: Indices
    work: float  # arithmetic operations since the last poll
    stopped: bool  # a request was refused, and so will every later one be


@kernel
def new_oracle(
    x: Vector, g: Vector, c: Vector, y: Vector, scalars: Vector, wiring: Indices
) -> Oracle:
    """From `Channel.buffers`."""
    return Oracle(x, g, c, y, scalars, wiring, 0.0, False)


@kernel
def new_poller(oracle: Oracle) -> Poller:
    """For the linear algebra, which knows nothing of models."""
    return Poller(oracle.wiring[POLLER:], oracle.scalars[REQUEST : ANSWERED + 1], POLL, 0.0, False)


@kernel
def _convert(oracle: Oracle, request: int, outward: bool) -> None:
    """Into the server's units and back, exactly, since all scales are powers of two."""
    scalars, x, g, sizes = oracle.scalars, oracle.x, oracle.g, oracle.scalars[SIZES:]
    factor = scalars[FACTOR] if outward else 1.0 / scalars[FACTOR]
    scalars[WEIGHT] *= factor
    scalars[OBJECTIVE] /= factor
    if request < POLL:
        for j in range(x.size):
            x[j] = x[j] * sizes[j] if outward else x[j] / sizes[j]
    if request == GRADIENT and not outward:
        for j in range(x.size):
            g[j] *= sizes[j]


@kernel
def ask(oracle: Oracle, request: int) -> bool:
    """False means stop: return a status up the call chain."""
    if not oracle.stopped:
        oracle.scalars[REQUEST], oracle.scalars[ANSWERED] = request, 0.0
        if oracle.scalars[FACTOR]:
            _convert(oracle, request, True)
        call(oracle.wiring[POLLER if request >= POLL else FUNCTION], oracle.wiring[TOKEN])
        if oracle.scalars[FACTOR]:
            _convert(oracle, request, False)
        oracle.stopped = oracle.scalars[ANSWERED] == 0.0
    return not oracle.stopped


@kernel
def may_continue(oracle: Oracle, work: float) -> bool:
    """Count work, and now and then let Python see the clock and Ctrl-C."""
    oracle.work += work
    if oracle.work >= POLL_WORK:
        oracle.work = 0.0
        ask(oracle, POLL)
    return not oracle.stopped
