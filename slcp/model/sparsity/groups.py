"""The groups of columns of a Jacobian that differences perturb together, in batches."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lcp.compiler.jit import Indices
from lcp.curvature.colouring import group_columns
from slcp.model.arrays import Array, numbers
from slcp.model.sparsity.pattern import Pattern, rows_of

BATCH_ENTRIES = 2**20  # outputs held at once, so that memory follows the nonzeros


def read_sparsity(given: Any, height: int, width: int, what: str) -> tuple[Indices, Indices]:
    """The stored entries of a sparse matrix, or the nonzeros of a dense one."""
    pattern = Pattern(height, width, what)
    if hasattr(given, "tocoo"):
        return pattern.read(given)[:2]
    starts, columns, values = pattern.read(numbers(given, what))
    kept = np.flatnonzero(values)
    return kept.searchsorted(starts), columns[kept]


class Batch(NamedTuple):
    """Some groups. `owners[g, i]` is the column of group g that moves output i, or -1.

    With no pattern, a group is one column, and `owners` has one entry to serve all outputs.
    """

    members: list[Any]  # for each group, an index or an array of them
    owners: Array

    def take(self, chosen: Indices) -> "Batch":
        return Batch([self.members[g] for g in chosen], self.owners[chosen])


class Groups:
    """The wanted columns of a matrix with `height` rows, in batches."""

    def __init__(
        self, wanted: Indices, height: int, width: int, sparsity: tuple[Indices, Indices] | None
    ) -> None:
        self.height, self.width, self.sparse = height, width, sparsity is not None
        self._per_batch = max(1, BATCH_ENTRIES // max(1, height))
        self.wanted = wanted
        self._members: list[Any] = wanted.tolist() if sparsity is None else []
        if sparsity is not None:
            starts, columns = sparsity
            group = group_columns(starts, columns, width, wanted)
            order = np.argsort(group, kind="stable")
            edges = group[order].searchsorted(np.arange(group.max() + 2))
            self._members = np.split(order, edges)[1:-1]
            self._entries = group[columns], rows_of(starts), columns
        self._whole = self._batch(0) if len(self._members) <= self._per_batch else None
        self.count = len(self._members)
        self.one_table = self._whole is not None and not self.sparse

    def __iter__(self) -> Iterator[Batch]:
        if self._whole is not None:
            return iter([self._whole])
        return map(self._batch, range(0, len(self._members), self._per_batch))

    def _batch(self, first: int) -> Batch:
        members = self._members[first : first + self._per_batch]
        if not self.sparse:
            return Batch(members, self.wanted[first : first + len(members), None])
        groups, rows, columns = self._entries
        inside = (first <= groups) & (groups < first + len(members))
        owners = np.full((len(members), self.height), -1)
        owners[groups[inside] - first, rows[inside]] = columns[inside]
        return Batch(members, owners)
