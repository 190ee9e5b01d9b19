"""A graph of expressions in which no node occurs twice.

Nodes 0 to n − 1 are the variables, and every other node comes after its children. A SUM node is
its parameter plus a weighted sum of its children. An *operand* is a pair (node, factor) that stands
for their product, or for the factor alone if the node is CONSTANT.
"""

import numpy as np

from lcp.compiler.jit import Flags, Indices, Indices32, Vector, ix, kernel, struct
from slcp.nl.operations import SUM
from slcp.nl.file.segments import CONSTANT

SHORT_SUM = 16  # sums up to this length are sorted, so that their order does not hide a repeat
MAX_PROBES = 32  # of a chain in the hash table: a missed repeat does no harm, a long search does
MIXER = 0x2545F4914F6CDD1D  # any odd number with irregular bits


@struct
class Graph:
    count: int
    operations: Flags
    parameters: Vector
    starts: Indices32  # a node's edges; those of a candidate for the next node follow the last
    children: Indices32
    weights: Vector
    buckets: Indices32  # a hash table of nodes, chained through `chain`; 0 ends a chain
    chain: Indices32
    places: Indices32  # the edge that last pointed to each node
    nodes: Indices  # a stack of operands
    factors: Vector


@kernel
def _next_edge(graph: Graph) -> int:
    return 0 + graph.starts[graph.count]  # widened, or callees would be compiled for two types


@kernel
def append(graph: Graph, operation: int, parameter: float, end: int) -> int:
    """Make a node of the candidate edges, which stop at `end`."""
    node = graph.count
    graph.operations[node], graph.parameters[node] = operation, parameter
    graph.starts[node + 1], graph.places[node] = end, 0
    graph.count = node + 1
    return node


@kernel
def intern(graph: Graph, operation: int, parameter: float, end: int) -> int:
    """Like `append`, unless an equal node exists."""
    starts, children, weights = graph.starts, graph.children, graph.weights
    first = starts[graph.count]
    # Nodes of one shape on neighbouring children get neighbouring buckets, which are in cache.
    anchor = children[first] if end > first else 0
    key = operation + int(np.float64(parameter).view(np.int64))
    for edge in range(ix(first), ix(end)):
        key = (key ^ (key >> 32)) * MIXER + int(children[edge] - anchor)
        key += int(np.float64(weights[edge]).view(np.int64))
    bucket = ((((key ^ (key >> 32)) * MIXER) >> 32) + int(anchor)) & (graph.buckets.size - 1)
    node, probes = int(graph.buckets[bucket]), 0
    while node and probes < MAX_PROBES:
        shift, probes = starts[node] - first, probes + 1
        if starts[node + 1] == end + shift and graph.operations[node] == operation:
            at = first
            while at < end and children[at] == children[at + shift]:
                if weights[at] != weights[at + shift]:
                    break
                at += 1
            if at == end and graph.parameters[node] == parameter:
                return node
        node = graph.chain[node]
    graph.chain[graph.count], graph.buckets[bucket] = graph.buckets[bucket], graph.count
    return append(graph, operation, parameter, end)


@kernel
def gather(graph: Graph, first: int, last: int) -> tuple[float, int]:
    """Turn a sum of stacked operands into candidate edges. Returns its constant and their end."""
    children, weights, places = graph.children, graph.weights, graph.places
    start = end = _next_edge(graph)
    constant = 0.0
    for k in range(ix(first), ix(last)):
        node, factor = graph.nodes[k], graph.factors[k]
        if node == CONSTANT:
            constant += factor
        elif start <= places[node] < end and children[places[node]] == node:
            weights[places[node]] += factor
        elif factor != 0.0:
            children[end], weights[end], places[node] = node, factor, end
            end += 1
    if end - start <= SHORT_SUM:
        for edge in range(start + 1, end):
            node, factor, at = children[edge], weights[edge], edge
            while at > start and children[at - 1] > node:
                children[at], weights[at] = children[at - 1], weights[at - 1]
                at -= 1
            children[at], weights[at] = node, factor
    return constant, end


@kernel
def collapse(graph: Graph, first: int, last: int, scalable: bool) -> tuple[int, float]:
    """A sum of stacked operands as one operand. Unless `scalable`, a node has the factor 1.

    Factors are never multiplied into a sum: that would change how its terms cancel.
    """
    constant, end = gather(graph, first, last)
    start, weights = graph.starts[graph.count], graph.weights
    if end == start:
        return CONSTANT, constant
    if end == start + 1 and constant == 0.0 and (scalable or weights[start] == 1.0):
        return graph.children[start], weights[start]
    sign = -1.0 if scalable and weights[start] < 0.0 else 1.0  # (a − b)² and (b − a)² are one node
    for edge in range(start, end):
        weights[edge] *= sign
    return intern(graph, SUM, sign * constant + 0.0, end), sign


@kernel
def scale(graph: Graph, node: int, factor: float) -> int:
    """The node for an operand."""
    edge = _next_edge(graph)
    graph.children[edge], graph.weights[edge] = node, factor
    return intern(graph, SUM, 0.0, edge + 1)


@kernel
def operate(graph: Graph, operation: int, a: int, b: int, parameter: float) -> int:
    """The node for an operation on the nodes a and b. Trailing arguments may be CONSTANT: none."""
    end = _next_edge(graph)
    for child in (a, b):
        if child != CONSTANT:
            graph.children[end], graph.weights[end] = child, 0.0
            end += 1
    return intern(graph, operation, parameter, end)
