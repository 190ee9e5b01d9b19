"""The graph laid out for evaluation.

Nodes are sorted by their height above the variables, and then by operation, so that a sweep runs
one tight loop for each *batch* of like nodes. The order is: variables, what the objective needs,
the objective, what only the rows need, the rows.
"""

from typing import NamedTuple

import numpy as np

from lcp.compiler.jit import Flags, Indices, Indices32, Vector, ix, kernel
from slcp.nl.tape.lowering import EDGES_PER_LOAD, NODES_PER_LOAD, lower
from slcp.nl.operations import OPERATIONS, SELECTING, SUM

MAX_EDGES = 2**31 - 2
UNEVEN = 15  # as a batch's number of children: this many or more, or not all the same
BATCH = 4  # first node, last node + 1, operation, number of children
FOR_OBJECTIVE, FOR_ROWS, UNUSED = 0, 2, 4  # stages; the objective and the rows are 1 and 3


class Tokens(NamedTuple):
    """What the parser leaves; see `slcp.nl.file.segments`."""

    codes: Indices32
    numbers: Vector
    spans: Indices
    order: Indices
    load: int


class Tape(NamedTuple):
    """Never written to, so any number of evaluators share it."""

    n: int
    objective: int  # its node
    first_row: int
    operations: Flags
    parameters: Vector
    starts: Indices32
    children: Indices32
    weights: Vector  # for the edges of sums; an evaluator keeps the other slopes in its own copy
    batches: Indices
    objective_batches: int  # how many batches lead up to the objective, inclusive
    selecting: Flags  # for each node, whether it can ignore a child; empty if none can


def record(tokens: Tokens, n: int, m: int, outputs: int, objective: int, sense: float) -> Tape:
    """The tape of the m rows and of sense × the part `objective`, which may be empty."""
    size, parts = tokens.codes.size, tokens.order.size
    most_nodes = n + parts + NODES_PER_LOAD * tokens.load + 1
    most_edges = size + EDGES_PER_LOAD * tokens.load + 2
    if max(most_nodes, most_edges) > MAX_EDGES:
        raise MemoryError
    # Memory that is never touched costs nothing, so these bounds can be generous.
    operations, parameters = np.zeros(most_nodes, np.int8), np.zeros(most_nodes)
    starts, chain, places = (np.zeros(most_nodes + 1, np.int32) for _ in range(3))
    children, weights = np.empty(most_edges, np.int32), np.empty(most_edges)
    buckets = np.zeros(1 << int(tokens.load // 2 + parts - outputs).bit_length(), np.int32)
    stack = np.empty(size + 1, np.int64), np.empty(size + 1), np.empty(size + 1, np.int64)
    results = np.zeros(tokens.spans.size, np.int64)
    count = lower(
        n, outputs, *tokens[:4], operations, parameters, starts, children, weights, buckets,
        chain, places, *stack, results, np.ones(results.size),
    )  # fmt: skip
    if objective < outputs:
        goal = results[objective]
    else:
        goal, operations[count], starts[count + 1] = count, SUM, starts[count]
        count += 1
    weights[starts[goal] : starts[goal + 1]] *= sense
    parameters[goal] *= sense
    graph = operations[:count], parameters[:count], starts[: count + 1], children, weights
    return _lay_out(n, goal, results[:m], *graph)


@kernel
def _rank(n: int, starts: Indices32, children: Indices32, stages: Flags, heights: Indices) -> None:
    """Hand each output's stage down to the nodes that it needs, and measure heights."""
    for node in range(stages.size - 1, n - 1, -1):
        for edge in range(ix(starts[node]), ix(starts[node + 1])):
            child = ix(children[edge])
            stages[child] = min(stages[child], stages[node] & ~1)
    for node in range(n, stages.size):
        for edge in range(ix(starts[node]), ix(starts[node + 1])):
            heights[node] = max(heights[node], heights[ix(children[edge])] + 1)


def _lay_out(
    n: int, objective: int, rows: Indices, operations: Flags, parameters: Vector,
    starts: Indices32, children: Indices32, weights: Vector,
) -> Tape:  # fmt: skip
    count, sizes = operations.size, np.diff(starts)
    stages, heights = np.full(count, UNUSED, np.int8), np.zeros(count, np.int64)
    stages[objective], stages[rows] = FOR_OBJECTIVE + 1, FOR_ROWS + 1
    _rank(n, starts, children, stages, heights)
    widths = np.minimum(sizes, UNEVEN)
    heights[rows], widths[rows] = 0, UNEVEN
    keys = ((stages * np.int64(count) + heights) * OPERATIONS + operations) * (UNEVEN + 1) + widths
    inner = n + np.flatnonzero(stages[n:] <= FOR_ROWS)
    order = np.concatenate([np.arange(n), inner[np.argsort(keys[inner], kind="stable")], rows])

    places = np.zeros(count, np.int32)
    places[order] = np.arange(order.size)
    new_starts = np.zeros(order.size + 1, np.int32)
    np.cumsum(sizes[order], out=new_starts[1:])
    edges = np.repeat(starts[order] - new_starts[:-1], sizes[order]) + np.arange(new_starts[-1])

    firsts = n + np.flatnonzero(np.diff(keys[order[n:]], prepend=-1))
    leaders = order[firsts]
    batches = np.c_[firsts, np.r_[firsts[1:], order.size], operations[leaders], widths[leaders]]
    selects = np.isin(operations[leaders], SELECTING).any()
    return Tape(
        n, int(places[objective]), order.size - rows.size, operations[order], parameters[order],
        new_starts, places[children[edges]], weights[edges], batches.ravel(),
        int(np.searchsorted(firsts, places[objective], "right")),
        np.isin(operations[order] if selects else [], SELECTING).astype(np.int8),
    )  # fmt: skip
