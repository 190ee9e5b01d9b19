"""The compiled function that answers a kernel's requests from a tape, with no Python between."""

import functools
from typing import Any

import numba
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from lcp.jit import Flags, Indices, Indices32, Vector, c_address, ix, kernel, numba_type
from lcp.oracle import ANSWERED, OBJECTIVE, REQUEST, VALUES, WEIGHT
from slcp.nl.sweeps import Machine, forward, gradient


def _token(machine: Machine) -> int:
    """The address of a machine, valid for as long as someone holds the machine."""
    return 0  # without the JIT there is no compiled door


def _machine(token: int) -> Machine:
    raise NotImplementedError("only compiled code can follow an address")


type_callable(_token)(lambda context: lambda machine: numba.int64)
type_callable(_machine)(lambda context: lambda token: numba_type(Machine))


@lower_builtin(_token, numba.types.StructRef)
def _emit_token(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    record = cgutils.create_struct_proxy(signature.args[0])(context, builder, value=values[0])
    return builder.ptrtoint(record.meminfo, context.get_value_type(numba.int64))


@lower_builtin(_machine, numba.int64)
def _emit_machine(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    record = cgutils.create_struct_proxy(signature.return_type)(context, builder)
    record.meminfo = builder.inttoptr(values[0], record.meminfo.type)
    context.nrt.incref(builder, signature.return_type, record._getvalue())
    return record._getvalue()


@kernel
def new_machine(
    n: int, objective: int, first_row: int, parameters: Vector, starts: Indices32,
    children: Indices32, batches: Indices, objective_batches: int, selecting: Flags,
    slopes: Vector, values: Vector, adjoints: Vector, counts: Indices,
    x: Vector, g: Vector, c: Vector, y: Vector, board: Vector,
) -> tuple[Machine, int]:  # fmt: skip
    """A machine and its token."""
    machine = Machine(
        n, objective, first_row, parameters, starts, children, batches, objective_batches,
        selecting, slopes, values, adjoints, counts, False, x, g, c, y, board,
    )  # fmt: skip
    return machine, _token(machine)


@kernel
def _serve(machine: Machine) -> None:
    board, c, values = machine.board, machine.c, machine.values
    objective = forward(machine, machine.x)  # Python may have moved the machine since VALUES
    if board[REQUEST] == VALUES:
        board[OBJECTIVE], first_row = objective, machine.first_row
        for i in range(c.size):
            c[i] = values[ix(first_row + i)]
    else:
        gradient(machine, board[WEIGHT], machine.y, machine.g)
    board[ANSWERED] = 1.0


@kernel
def _answer(token: int) -> None:
    _serve(_machine(token))


@functools.cache
def door() -> int:
    """The address of the compiled `void answer(int64 token)`."""
    return c_address(_answer, numba.void(numba.int64))
