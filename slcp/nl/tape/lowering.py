"""From tokens to a graph: fold constants, merge sums, and spell out the compound operators.

An unfinished expression is a run of operands on the graph's stack, and stands for their sum. So
adding two expressions costs nothing, and a sum becomes a node only when something else needs it.
"""

import numpy as np

from lcp.compiler.jit import Flags, Indices, Indices32, Vector, ix, kernel
from slcp.nl.tape.graph import SHORT_SUM, Graph, append, collapse, gather, intern, operate, scale
from slcp.nl.operations import (
    AND, CALL, COUNT, DIVIDE, EQUAL, EXCESS, FIXED_POWER, IF, MAX, MIN, MULTIPLY, NEGATE, NUMBER_OF,
    OR, PIECEWISE, POWER, RECIPROCAL, SQRT, SQUARE, SUBTRACT, SUM, UNEQUAL, UNLESS, WHEN,
    WHOLE_POWER, first_order,
)  # fmt: skip
from slcp.nl.file.segments import ABSENT, CONSTANT, OPERATOR, SPAN

MAX_WHOLE_POWER = 12  # up to here, repeated multiplication is quick and accurate
# (c a) b becomes c (a b), which moves its last bit. With a larger c than this, that bit can show
# after a cancellation or a cosine, so the product is rounded as it was written.
LARGE_FACTOR = 1e5
# For each operand of an operator other than a sum, the most nodes that lowering can make, and
# the most edges beyond one for each token.
NODES_PER_LOAD, EDGES_PER_LOAD = 3, 4


@kernel
def _product(graph: Graph, operation: int, a: int, p: float, b: int, q: float) -> tuple[int, float]:
    """The product or quotient of the operands (a, p) and (b, q)."""
    factor = p / q if operation == DIVIDE else p * q
    if b == CONSTANT:
        return a, factor
    if operation == DIVIDE:
        if a == CONSTANT:
            operation, a, b = RECIPROCAL, b, CONSTANT
    elif a == CONSTANT:
        return b, factor
    elif operation == MULTIPLY and abs(p) > LARGE_FACTOR:
        a, factor = scale(graph, a, p), q
    elif a == b:
        operation, b = SQUARE, CONSTANT
    elif a > b:
        a, b = b, a
    return operate(graph, operation, a, b, 0.0), factor


@kernel
def _function(
    graph: Graph, operation: int, a: int, p: float, b: int, q: float, binary: bool
) -> tuple[int, float]:
    """Any other operation, on one or two operands whose nodes have the factor 1."""
    if a == CONSTANT and b == CONSTANT:
        return CONSTANT, np.sqrt(p) if operation == SQRT else first_order(operation, p, q)[0]
    parameter = 0.0
    if operation == POWER and b == CONSTANT:
        if q == 0.0 or q == 1.0:
            return a if q else CONSTANT, 1.0
        if q == np.floor(q) and abs(q) <= MAX_WHOLE_POWER:
            if q < 0.0:
                a = operate(graph, RECIPROCAL, a, CONSTANT, 0.0)
            if q == -1.0:
                return a, 1.0
            operation, parameter = (SQUARE, 0.0) if abs(q) == 2.0 else (WHOLE_POWER, abs(q))
        else:
            operation, parameter = (SQRT, 0.0) if q == 0.5 else (FIXED_POWER, q)
    elif binary and (a == CONSTANT or b == CONSTANT):
        fixed = operate(graph, SUM, CONSTANT, CONSTANT, p if a == CONSTANT else q)
        a, b = (fixed, b) if a == CONSTANT else (a, fixed)
    return operate(graph, operation, a, b, parameter), 1.0


@kernel
def _compound(graph: Graph, operation: int, first: int, count: int) -> int:
    """Replace `count` single operands on the stack by the result. Returns the new top."""
    nodes, factors = graph.nodes, graph.factors
    a, p, last = nodes[first], factors[first], first + count - 1
    if operation == PIECEWISE:  # the first slope times x, and a hinge at each breakpoint
        x, r, offset, slope = nodes[last], factors[last], 0.0, p
        nodes[first], factors[first] = x, r * slope
        for k in range(first + 1, last, 2):
            corner, change, slope = factors[k], factors[k + 1] - slope, factors[k + 1]
            nodes[k], hinge = _function(graph, EXCESS, x, r, CONSTANT, corner, True)
            factors[k], factors[k + 1] = change * hinge, 0.0
            offset += change * min(corner, 0.0)
        nodes[last], factors[last] = CONSTANT, offset
        return last + 1
    folding = operation == MIN or operation == MAX or operation == AND or operation == OR
    for k in range(first if operation == COUNT else first + 1, last + 1):
        b, q, step = nodes[k], factors[k], operation
        if operation == COUNT:
            step, a, p = UNEQUAL, CONSTANT, 0.0
        elif not folding:
            step = EQUAL if operation == NUMBER_OF else UNLESS if k == last else WHEN
        nodes[k], factors[k] = _function(graph, step, a, p, b, q, True)
        if folding:
            a, p = nodes[k], factors[k]
    if folding:
        nodes[first], factors[first] = a, p
        return first + 1
    if operation != COUNT:
        nodes[first], factors[first] = CONSTANT, 0.0
    return last + 1


@kernel
def _apply(graph: Graph, operation: int, runs: Indices, base: int, count: int) -> int:
    """Apply an operator to the expressions whose runs start at runs[base:]. Returns the top."""
    nodes, factors = graph.nodes, graph.factors
    first, start, top = runs[base], runs[base + count - 1], runs[base + count]
    if operation == NEGATE or operation == SUBTRACT:
        if top - start > SHORT_SUM:
            nodes[start], factors[start] = collapse(graph, start, top, True)
            top = start + 1
        for k in range(start, top):
            factors[k] = -factors[k]
        return top
    if operation == POWER and top == start + 1 and nodes[start] == CONSTANT and factors[start] == 2:
        operation, count = SQUARE, 1
    scalable = operation == MULTIPLY or operation == DIVIDE or operation == SQUARE
    for k in range(count):
        start, stop = runs[base + k], runs[base + k + 1]
        node, factor = nodes[start], factors[start]
        if stop > start + 1 or not (scalable or factor == 1.0 or node == CONSTANT):
            node, factor = collapse(graph, start, stop, scalable)
        if operation == CALL and node == CONSTANT:
            node = operate(graph, SUM, CONSTANT, CONSTANT, factor)
        nodes[first + k], factors[first + k] = node, factor
    a, p = nodes[first], factors[first]
    b, q = nodes[first + count - 1], factors[first + count - 1]
    if scalable:
        nodes[first], factors[first] = _product(graph, operation, a, p, b, q)
    elif operation == CALL:
        edge = 0 + graph.starts[graph.count]
        for k in range(count):
            graph.children[edge + k], graph.weights[edge + k] = nodes[first + k], 0.0
        nodes[first], factors[first] = intern(graph, CALL, 0.0, edge + count), 1.0
    elif (
        operation == IF or operation == PIECEWISE or COUNT <= operation <= NUMBER_OF
        or MIN <= operation <= MAX or OR <= operation <= AND
    ):  # fmt: skip
        return _compound(graph, operation, first, count)
    else:
        b, q = (b, q) if count == 2 else (CONSTANT, 0.0)
        nodes[first], factors[first] = _function(graph, operation, a, p, b, q, count == 2)
    return first + 1


@kernel
def lower(
    n: int, outputs: int, codes: Indices32, numbers: Vector, spans: Indices, order: Indices,
    operations: Flags, parameters: Vector, starts: Indices32, children: Indices32, weights: Vector,
    buckets: Indices32, chain: Indices32, places: Indices32, nodes: Indices, factors: Vector,
    runs: Indices, results: Indices, scales: Vector,
) -> int:  # fmt: skip
    """Build the parts in `order` and return the number of nodes.

    Part k becomes the operand (results[k], scales[k]). Each of the first `outputs` parts, the
    rows and objectives, is a SUM node that nothing else uses.
    """
    graph = Graph(
        n, operations, parameters, starts, children, weights, buckets, chain, places, nodes, factors
    )
    for part in order:
        depth = top = 0
        for span in range(SPAN * part, SPAN * (part + 1), 2):
            if spans[span] == ABSENT:
                continue
            for token in range(ix(spans[span]), ix(spans[span + 1])):
                code, number = int(codes[token]), numbers[token]
                runs[ix(depth)] = top
                if code <= OPERATOR:
                    depth -= int(number)
                    if code != OPERATOR - SUM:
                        top = _apply(graph, OPERATOR - code, runs, depth, int(number))
                else:
                    if code >= n:
                        defined = outputs + code - n
                        code, number = results[defined], number * scales[defined]
                    nodes[ix(top)], factors[ix(top)] = code, number
                    top += 1
                depth += 1
        if part < outputs:
            constant, end = gather(graph, 0, top)
            results[part] = append(graph, SUM, constant, end)
        else:
            results[part], scales[part] = collapse(graph, 0, top, False)
    return graph.count
