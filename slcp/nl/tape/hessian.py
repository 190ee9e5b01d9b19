"""Second derivatives of the Lagrangian from a tape.

Only nonlinear nodes bend, so the Hessian is Gᵀ W G. The rows of G are the gradients of their
arguments, and W holds each node's own second derivatives times its adjoint. A product needs no G:
a forward sweep applies it, and a reverse sweep its transpose.
"""

from typing import NamedTuple

import numpy as np
import scipy

from lcp.compiler.jit import Flags, Indices, Indices32, Vector, ix, kernel
from lcp.core.evaluator import Sparse
from slcp.nl.tape.curvature import STRAIGHT, second_order
from slcp.nl.tape.gradients import Plan, accumulate, plan_gradients
from slcp.nl.operations import CALL, DIVIDE, MULTIPLY
from slcp.nl.tape.sweeps import Machine, gradient, reverse
from slcp.nl.tape.layout import BATCH, Tape

BENDS = 3  # numbers for each curved node with arguments a and b: ∂aa, ∂ab and ∂bb
_IS_CURVED = ~np.isin(np.arange(128), (*STRAIGHT, CALL))  # by operation


class HessianPlan(NamedTuple):
    gradients: Plan  # G
    # Gᵀ W in compressed rows, unsummed: each term is an entry of G times a bend, in some column.
    term_starts: Indices
    term_entries: Indices32
    term_bends: Indices32
    term_columns: Indices32
    starts: Indices  # the pattern of the lower triangle
    columns: Indices


def curved_nodes(tape: Tape) -> Indices:
    """Those whose second derivatives the tape itself knows."""
    return tape.n + _IS_CURVED[tape.operations[tape.n :]].nonzero()[0]


def _couplings(tape: Tape) -> tuple[Indices, Indices, Indices]:
    """The entries of W: the nodes of its row and column, and the bend that it holds."""
    nodes = curved_nodes(tape)
    first, last, operations = tape.starts[nodes], tape.starts[nodes + 1] - 1, tape.operations[nodes]
    a, b, bends = tape.children[first], tape.children[last], BENDS * np.arange(nodes.size)
    binary = last > first
    aa, bb = (operations != MULTIPLY) & (operations != DIVIDE), binary & (operations != MULTIPLY)
    return (
        np.concatenate([a[aa], a[binary], b[binary], b[bb]]),
        np.concatenate([a[aa], b[binary], a[binary], b[bb]]),
        np.concatenate([bends[aa], bends[binary] + 1, bends[binary] + 1, bends[bb] + 2]),
    )


class Outline(NamedTuple):
    """G, and the entries of W by the rows of G. It is about as large as the tape."""

    gradients: Plan
    left: Indices
    right: Indices
    bends: Indices
    work: float  # the products in Gᵀ W G, which also bound its entries


def outline_hessian(tape: Tape, *more: tuple[Indices, Indices, Indices]) -> Outline:
    """`more` are further entries of W, whose bends follow the tape's own."""
    left, right, bends = map(np.concatenate, zip(_couplings(tape), *more, strict=True))
    is_argument = np.zeros(tape.operations.size, bool)
    is_argument[left] = True
    plan, row_of = plan_gradients(tape, np.flatnonzero(is_argument)), np.cumsum(is_argument) - 1
    left, right, sizes = row_of[left], row_of[right], np.diff(plan.starts).astype(float)
    return Outline(plan, left, right, bends, float(sizes[left] @ sizes[right]))


def plan_hessian(tape: Tape, outline: Outline) -> HessianPlan:
    plan, left, right, bends, _ = outline
    sizes, count = np.diff(plan.starts)[left], plan.starts.size - 1
    couplings = np.repeat(np.arange(left.size), sizes)
    entries = (plan.starts[left] - np.cumsum(sizes) + sizes)[couplings] + np.arange(couplings.size)
    rows = plan.columns[entries]
    # A term whose gradient starts to the right of the diagonal adds nothing to the lower triangle.
    leftmost = np.where(np.diff(plan.starts), np.r_[plan.columns, 0][plan.starts[:-1]], tape.n)
    order = np.flatnonzero(leftmost[right[couplings]] <= rows)
    order = order[np.argsort(rows[order], kind="stable")]
    entries, couplings = entries[order], couplings[order]
    term_starts = np.r_[0, np.bincount(rows[order], minlength=tape.n).cumsum()]

    def pattern(columns: Indices, starts: Indices, width: int) -> scipy.sparse.csr_array:
        shape = starts.size - 1, width
        return scipy.sparse.csr_array((np.ones(columns.size, bool), columns, starts), shape)

    terms = pattern(right[couplings], term_starts, count)
    lower = scipy.sparse.tril(terms @ pattern(plan.columns, plan.starts, tape.n), format="csr")
    lower.sort_indices()
    return HessianPlan(
        plan, term_starts, entries.astype(np.int32), bends[couplings].astype(np.int32),
        right[couplings].astype(np.int32), lower.indptr.astype(np.int64),
        lower.indices.astype(np.int64),
    )  # fmt: skip


@kernel
def _weigh(machine: Machine, operations: Flags, curved: Indices, bends: Vector) -> None:
    values, slopes, adjoints = machine.values, machine.slopes, machine.adjoints
    starts, children, parameters = machine.starts, machine.children, machine.parameters
    for k in range(curved.size):
        node = curved[k]
        first, last = ix(starts[ix(node)]), ix(starts[ix(node + 1)] - 1)
        adjoint, aa, ab, bb = adjoints[ix(node)], 0.0, 0.0, 0.0
        if adjoint != 0.0:  # or else the node may be on a branch that was not taken
            a = values[ix(children[first])]
            b = values[ix(children[last])] if last > first else parameters[ix(node)]
            aa, ab, bb = second_order(operations[ix(node)], a, b, values[ix(node)], slopes[first])
        at = BENDS * k
        bends[ix(at)], bends[ix(at + 1)], bends[ix(at + 2)] = (
            adjoint * aa,
            adjoint * ab,
            adjoint * bb,
        )


@kernel
def _assemble(
    gradient_starts: Indices, gradient_columns: Indices, gradients: Vector, bends: Vector,
    term_starts: Indices, term_entries: Indices32, term_bends: Indices32, term_columns: Indices32,
    starts: Indices, columns: Indices, row: Vector, out: Vector,
) -> None:  # fmt: skip
    """The lower triangle of (Gᵀ W) G. `row` is zero before and after."""
    for i in range(row.size):
        for term in range(ix(term_starts[i]), ix(term_starts[i + 1])):
            factor = gradients[ix(term_entries[term])] * bends[ix(term_bends[term])]
            argument = term_columns[term]
            k, end = gradient_starts[ix(argument)], gradient_starts[ix(argument + 1)]
            while k < end and gradient_columns[ix(k)] <= i:
                row[ix(gradient_columns[ix(k)])] += factor * gradients[ix(k)]
                k += 1
        for entry in range(ix(starts[i]), ix(starts[i + 1])):
            out[entry] = row[ix(columns[entry])]
            row[ix(columns[entry])] = 0.0


@kernel
def _multiply(
    machine: Machine, curved: Indices, bends: Vector, tangents: Vector, adjoints: Vector
) -> None:
    """From v in the first n tangents to the Hessian times v in the first n adjoints."""
    starts, children, slopes = machine.starts, machine.children, machine.slopes
    for node in range(adjoints.size):
        adjoints[node] = 0.0
    last_curved = curved[curved.size - 1] if curved.size else 0
    edge = 0
    for node in range(machine.n, last_curved):
        total, end = 0.0, starts[ix(node + 1)]
        while edge < end:
            total += slopes[ix(edge)] * tangents[ix(children[ix(edge)])]
            edge += 1
        tangents[ix(node)] = total
    for k in range(curved.size):
        node, at = curved[k], BENDS * k
        a, b = ix(children[ix(starts[ix(node)])]), ix(children[ix(starts[ix(node + 1)] - 1)])
        adjoints[a] += bends[ix(at)] * tangents[a] + bends[ix(at + 1)] * tangents[b]
        adjoints[b] += bends[ix(at + 1)] * tangents[a] + bends[ix(at + 2)] * tangents[b]
    count = machine.batches.size // BATCH
    while count and machine.batches[BATCH * (count - 1)] > last_curved:
        count -= 1
    reverse(machine, adjoints, count)


class SecondOrder:
    """One evaluator's work arrays for second derivatives, at its machine's current point."""

    def __init__(self, tape: Tape, machine: Machine, slopes: Vector, counts: Indices) -> None:
        self._tape, self._machine, self._slopes, self._counts = tape, machine, slopes, counts
        self._curved = curved_nodes(tape)
        self._bends = np.zeros(BENDS * self._curved.size)
        self._tangents, self._adjoints = np.zeros((2, tape.operations.size))
        self._row = np.zeros(tape.n)
        self._y = np.zeros(tape.operations.size - tape.first_row)
        self._weighed = -1, 0.0  # the number of the point, and the objective's weight

    def weigh(self, weight: float, y: Vector) -> None:
        """Bring W up to date. Conjugate gradients ask for many products with the same one."""
        wanted = int(self._counts[0]), float(weight)
        if wanted != self._weighed or not np.array_equal(y, self._y):
            self._y[:] = y
            gradient(self._machine, float(weight), self._y, self._row[:0])
            self._bend()
            self._weighed = wanted

    def _bend(self) -> None:
        _weigh(self._machine, self._tape.operations, self._curved, self._bends)

    def matrix(self, plan: HessianPlan) -> Sparse:
        inner, values = plan.gradients, np.empty(plan.columns.size)
        slots = inner.constants.copy()
        accumulate(inner.sweep_steps, inner.chain_steps, self._slopes, slots)
        _assemble(inner.starts, inner.columns, slots, self._bends, *plan[1:], self._row, values)
        return Sparse(plan.starts, plan.columns, values)

    def product(self, v: Vector) -> Vector:
        self._tangents[: self._tape.n] = v
        _multiply(self._machine, self._curved, self._bends, self._tangents, self._adjoints)
        return self._adjoints[: self._tape.n].copy()
