"""The compiled function that answers a kernel's requests from a tape, with no Python between."""

import functools

from lcp.compiler.handles import address_of, c_address, opener
from lcp.compiler.jit import callback_kernel, ix, kernel, numba_type
from lcp.core.oracle import ANSWERED, BUDGET, OBJECTIVE, REQUEST, VALUES, WEIGHT
from slcp.nl.tape.sweeps import Machine, forward, gradient

_machine = opener(numba_type(Machine))


@kernel
def token_of(machine: Machine) -> int:
    return address_of(machine)


@kernel
def _serve(machine: Machine) -> None:
    scalars, c, values = machine.scalars, machine.c, machine.values
    if scalars[REQUEST] == VALUES and machine.counts[0] >= scalars[BUDGET]:
        return
    objective = forward(machine, machine.x)  # Python may have moved the machine since VALUES
    if scalars[REQUEST] == VALUES:
        scalars[OBJECTIVE], first_row = objective, machine.first_row
        for i in range(c.size):
            c[i] = values[ix(first_row + i)]
    else:
        gradient(machine, scalars[WEIGHT], machine.y, machine.g)
    scalars[ANSWERED] = 1.0


@callback_kernel
def _answer(token: int) -> None:
    _serve(_machine(token))


@functools.cache
def door() -> int:
    """The address of the compiled `void answer(int64 token)`."""
    return c_address(_answer)
