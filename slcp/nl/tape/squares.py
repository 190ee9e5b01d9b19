"""Whether a tape's objective is Σ ½ wᵢ rᵢ(x)², with each wᵢ positive, apart from linear terms."""

from typing import NamedTuple

import numpy as np

from lcp.compiler.jit import Indices, Vector
from slcp.nl.operations import SQUARE, SUM
from slcp.nl.tape.layout import Tape

DEEPEST = 8  # levels of sums within sums; modelling tools write two or three


class Squares(NamedTuple):
    nodes: Indices  # of the residuals, in ascending order
    weights: Vector


def _terms(tape: Tape, sums: Indices, factors: Vector) -> tuple[Indices, Vector]:
    """The children of these sums that are not variables, each once, with their whole factors."""
    first = tape.starts[sums]
    sizes = tape.starts[sums + 1] - first
    edges = np.repeat(first - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())
    totals = np.bincount(tape.children[edges], np.repeat(factors, sizes) * tape.weights[edges])
    nodes = tape.n + np.flatnonzero(totals[tape.n :]).astype(np.int64)
    return nodes, totals[nodes].astype(float)


def find_squares(tape: Tape) -> Squares | None:
    nodes, factors, weights = np.array([tape.objective]), np.ones(1), np.zeros(tape.objective)
    for _ in range(DEEPEST):
        squared, summed = tape.operations[nodes] == SQUARE, tape.operations[nodes] == SUM
        if not (squared | summed).all():
            return None
        weights[tape.children[tape.starts[nodes[squared]]]] += 2.0 * factors[squared]
        if not summed.any():
            found = np.flatnonzero(weights)
            return Squares(found, weights[found]) if found.size and weights.min() >= 0.0 else None
        nodes, factors = _terms(tape, nodes[summed], factors[summed])
    return None
