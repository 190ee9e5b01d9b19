"""The square part of the equality rows, in block-triangular order (Dulmage and Mendelsohn).

A matching gives each row a variable. The rows that must be solved together are the strong
components of the graph in which a row points to the owners of its other variables. A component
belongs to the square part unless it depends on a variable that no row owns.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
import scipy

from lcp.compiler.jit import Indices, Vector
from lcp.core.evaluator import Evaluator, Sparse
from lcp.linalg.triangular import block_labels


class Blocks(NamedTuple):
    """Block b has the places starts[b]:starts[b + 1], and depends only on earlier blocks."""

    starts: Indices
    rows: Indices  # this and the next are for each place
    variables: Indices
    entry_starts: Indices  # the blocks' own entries of the Jacobian, in compressed rows of places,
    entry_places: Indices
    entry_sources: Indices  # and where each lies among the Jacobian's values

    @property
    def number(self) -> int:
        return self.starts.size - 1


@runtime_checkable
class Separable(Protocol):
    """An evaluator that can evaluate some rows without the rest."""

    def solve_blocks(
        self, blocks: Blocks, x: Vector, feas_tol: float, proceed: Callable[[], bool]
    ) -> Vector | None:
        """x, with each block solved in turn as far as Newton's method gets. None if it cannot."""


def find_blocks(model: Evaluator, jacobian: Sparse) -> Blocks:
    from scipy.sparse import csgraph  # few solves need it, and it takes time to load

    free, rows = np.flatnonzero(model.xl < model.xu), np.flatnonzero(model.cl == model.cu)
    numbers = np.arange(1, jacobian.columns.size + 1)  # from 1, so that none is dropped as a zero
    whole = scipy.sparse.csr_array((numbers, jacobian.columns, jacobian.starts), (model.m, model.n))
    matrix = whole[rows][:, free]
    owned = csgraph.maximum_bipartite_matching(matrix, "column")
    rows, matrix, owned = rows[owned >= 0], matrix[owned >= 0], owned[owned >= 0]
    graph = matrix[:, owned]
    loose = np.flatnonzero(np.diff(matrix.indptr) > np.diff(graph.indptr))
    determined = np.isinf(csgraph.dijkstra(graph.T, indices=loose, min_only=True, unweighted=True))
    labels = block_labels(graph)
    order = np.flatnonzero(determined)[np.argsort(labels[determined], kind="stable")]
    entries, labels = graph[order][:, order].tocoo(), labels[order]
    own = labels[entries.row] == labels[entries.col]
    parts = (
        np.r_[np.flatnonzero(np.diff(labels, prepend=-1)), order.size], rows[order],
        free[owned[order]], np.r_[0, np.bincount(entries.row[own], minlength=order.size).cumsum()],
        entries.col[own], entries.data[own] - 1,
    )  # fmt: skip
    return Blocks(*(np.ascontiguousarray(part, np.int64) for part in parts))
