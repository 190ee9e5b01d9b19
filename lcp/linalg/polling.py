"""How a long ordering or factorization lets Python see the clock and Ctrl-C."""

import numpy as np

from lcp.compiler.foreign import call
from lcp.compiler.jit import Indices, Vector, kernel, struct

POLL_WORK = 2e6  # arithmetic operations between polls: a few milliseconds


@struct
class Poller:
    """Views of a channel's buffers; see `lcp.core.oracle.new_poller`."""

    address: Indices  # of the C function to call; with none, or with 0, the work just goes on
    message: Vector  # the request, then the answer
    request: int
    work: float  # since the last poll
    stopped: bool  # for good: whatever was being computed is void


@kernel
def no_poller() -> Poller:
    return Poller(np.empty(0, np.int64), np.empty(0), 0, 0.0, False)


@kernel
def goes_on(poller: Poller, work: float) -> bool:
    """Count work, and poll now and then."""
    poller.work += work
    if poller.work >= POLL_WORK:
        poller.work = 0.0
        if poller.address.size and poller.address[0] and not poller.stopped:
            poller.message[0], poller.message[1] = poller.request, 0.0
            call(poller.address[0], 0)
            poller.stopped = poller.message[1] == 0.0
    return not poller.stopped
