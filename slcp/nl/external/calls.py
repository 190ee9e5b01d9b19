"""The sweeps over a tape that calls external functions.

A function takes the address of a record (`arglist` in AMPL's funcadd.h), which is written here as
64-bit words. It fills in the derivatives that the record has room for, or leaves a complaint.
"""

import ctypes
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import lower_builtin, type_callable

from lcp.compiler.jit import Flags, Indices, Vector, kernel, struct
from slcp.nl.operations import CALL, SUM
from slcp.nl.tape.batches import Sweep, evaluate_binary, evaluate_sums, evaluate_unary
from slcp.nl.tape.layout import BATCH
from slcp.nl.tape.sweeps import Machine, reverse, silence_unused

COUNTS, PLACES, REALS, STRINGS, SLOPES, BENDS, CONSTANT, PRIVATE, SERVICES = range(9)
COMPLAINT, MEMORY, INPUTS, STRING_INPUTS, WORDS = 11, 12, 14, 15, 16
WORD = 8  # bytes
# Derivatives start from this. It serves as zero, yet shows which ones a function never wrote.
UNTOUCHED = 5e-324
SILENT = -1  # in place of a complaint: the function wrote none of the derivatives asked of it

_C_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64)


def _call(address: int, record: int) -> float:
    return _C_FUNCTION(int(address))(int(record))


type_callable(_call)(lambda context: lambda address, record: numba.float64)


@lower_builtin(_call, numba.int64, numba.int64)
def _emit_call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    function = ir.FunctionType(ir.DoubleType(), [ir.IntType(64)])
    return builder.call(builder.inttoptr(values[0], function.as_pointer()), [values[1]])


@struct
class Caller:
    """See `Sites`. The records point into `reals` and `constant`."""

    nodes: Indices
    addresses: Indices
    records: Indices
    real_starts: Indices
    edges: Indices
    constant: Flags
    reals: Vector
    slopes: Vector
    complaints: Indices  # for each site, the address of its text in the latest sweep, or 0
    records_at: int
    slopes_at: int


@kernel
def new_caller(
    nodes: Indices, addresses: Indices, records: Indices, real_starts: Indices, edges: Indices,
    constant: Flags, reals: Vector, slopes: Vector, complaints: Indices, records_at: int,
    slopes_at: int,
) -> Caller:  # fmt: skip
    return Caller(
        nodes, addresses, records, real_starts, edges, constant, reals, slopes, complaints,
        records_at, slopes_at,
    )  # fmt: skip


@kernel
def _ask(machine: Machine, caller: Caller, site: int, slopes: bool, bends_at: int) -> float:
    """One call. NaN if the function complains, or if an argument is undefined."""
    first, records, record = caller.real_starts[site], caller.records, WORDS * site
    for k in range(first, caller.real_starts[site + 1]):
        caller.reals[k] = machine.values[machine.children[caller.edges[k]]]
        caller.slopes[k] = UNTOUCHED
        if not abs(caller.reals[k]) < np.inf and not caller.constant[k]:
            return np.nan
    records[record + SLOPES] = caller.slopes_at + WORD * first if slopes else 0
    records[record + BENDS], records[record + COMPLAINT] = bends_at, 0
    value = _call(caller.addresses[site], caller.records_at + WORD * record)
    if records[record + COMPLAINT]:
        caller.complaints[site] = records[record + COMPLAINT]
        return np.nan
    return value


@kernel
def _evaluate_site(machine: Machine, caller: Caller, site: int) -> None:
    first, last = caller.real_starts[site], caller.real_starts[site + 1]
    varying = written = caller.complaints[site] = 0
    for k in range(first, last):
        varying += 1 - caller.constant[k]
    value = _ask(machine, caller, site, varying > 0, 0)
    for k in range(first, last):
        written += caller.slopes[k] != UNTOUCHED
    sound = value == value and written > 0
    if varying and caller.complaints[site]:  # perhaps only the derivatives were at fault
        value = _ask(machine, caller, site, False, 0)
    elif varying and value == value and not written:
        caller.complaints[site] = SILENT
    machine.values[caller.nodes[site]] = value
    for k in range(first, last):
        if not caller.constant[k]:
            slope = 0.0 if caller.slopes[k] == UNTOUCHED else caller.slopes[k]
            machine.slopes[caller.edges[k]] = slope if sound else np.nan


@kernel
def forward_with_calls(machine: Machine, caller: Caller, x: Vector) -> None:
    """Move to x. The plain sweep is kept apart, so that other models never compile this one."""
    values, batches, site = machine.values, machine.batches, 0
    for j in range(x.size):
        values[j] = x[j]
    machine.counts[0] += 1
    machine.differentiated = False
    sweep = Sweep(machine.parameters, machine.starts, machine.children, machine.slopes, values)
    for at in range(0, batches.size, BATCH):
        first, last, operation = batches[at], batches[at + 1], batches[at + 2]
        if operation == CALL:
            while site < caller.nodes.size and caller.nodes[site] < last:
                _evaluate_site(machine, caller, site)
                site += 1
        elif operation == SUM:
            evaluate_sums(sweep, first, last, batches[at + 3])
        elif batches[at + 3] == 1:
            evaluate_unary(sweep, first, last, operation)
        else:
            evaluate_binary(sweep, first, last, operation)
    if machine.selecting.size:
        silence_unused(machine)


@kernel
def bend_sites(
    machine: Machine, caller: Caller, weights: Vector, starts: Indices, bends: Vector, bends_at: int
) -> None:
    """Each site's second derivatives at the current point, times its weight."""
    for site in range(weights.size):
        for k in range(starts[site], starts[site + 1]):
            bends[k] = UNTOUCHED if weights[site] != 0.0 else 0.0
        if weights[site] == 0.0:  # the site may be on a branch that was not taken
            continue
        value = _ask(machine, caller, site, True, bends_at + WORD * starts[site])
        written = 0
        for k in range(starts[site], starts[site + 1]):
            written += bends[k] != UNTOUCHED
            bends[k] = 0.0 if bends[k] == UNTOUCHED else weights[site] * bends[k]
            if value != value:
                bends[k] = np.nan
        if value == value and not written:
            caller.complaints[site] = SILENT


@kernel
def multiply_sites(
    machine: Machine, left: Indices, right: Indices, places: Indices, bends: Vector,
    tangents: Vector, adjoints: Vector,
) -> None:  # fmt: skip
    """From v in the first n tangents to the sites' part of the Hessian times v, in the adjoints."""
    for node in range(adjoints.size):
        adjoints[node] = 0.0
    for node in range(machine.n, machine.first_row):
        total = 0.0
        for edge in range(machine.starts[node], machine.starts[node + 1]):
            total += machine.slopes[edge] * tangents[machine.children[edge]]
        tangents[node] = total
    for k in range(left.size):
        adjoints[left[k]] += bends[places[k]] * tangents[right[k]]
    reverse(machine, adjoints, machine.batches.size // BATCH)
