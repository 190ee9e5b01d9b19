"""Finding a Hessian's pattern from probes alone.

First a guess: bands, grids and blocks have their entries on a few diagonals, which a few columns
reveal. A probe of scattered columns then either confirms the guess or names a column to add.

Failing that, a survey, for any shape. It keeps, for each row, the blocks of columns that may hold
its entries. Each round splits the blocks, drops those that symmetry rules out, and probes together
those that share no row. A few long rows, the *hubs*, would keep all blocks apart, so each is probed
by its own column instead.

A search is a generator, so that it can be put aside and go on at another point. It yields how many
probes it wants next, and is sent the `Probes` to make them with.
"""

from collections.abc import Generator
from typing import Any

import numpy as np
from scipy import sparse

from lcp.compiler.jit import Indices
from lcp.curvature.colouring import by_colour, group_columns, longest_rows
from lcp.curvature.probes import Probes
from lcp.linalg.dense import irregular

FEW = 8  # with no more variables than this, the pattern is taken as dense without a probe
SAMPLES, DENSE = 3, 0.3  # the matrix is dense if most of SAMPLES columns are over DENSE full
MOST_SAMPLES = 10  # the most columns that one guess looks at
SPARE_DIAGONALS = 2  # a guess may have this many more diagonals than its longest column has entries
CONFIRMING = 12  # a guess stands after explaining this many rows without a miss, or a third of all
ROUND_COST = 2  # probes in a round of the survey, for each entry of a column
SPLIT = 4  # parts of a block: as few probes as halving takes, in half the rounds
MOST_ENTRIES, MOST_PER_ROW = 6_000_000, 150  # a pattern beyond both takes too much memory

Search = Generator[int, Probes, Any]  # returns a sparse array, or None if it is too large


def most_entries(n: int) -> int:
    return max(MOST_ENTRIES, MOST_PER_ROW * n)


def search(n: int, known: Any = None, suspect: int | None = None, guesses: bool = True) -> Search:
    """Find a symmetric pattern with its diagonal. It extends the `known` one, which is missing an
    entry in the column `suspect`."""
    found = _ones(np.arange(n), np.arange(n), n, n) if known is None else known
    if n > FEW:
        guess = (yield from _guess(n, found, suspect)) if guesses else found.nnz // n
        if guess is not None:
            more = (yield from _survey(n, guess)) if isinstance(guess, int) else guess
            return None if more is None else found + more + more.T
    if n * n > most_entries(n):
        return None
    yield n * (n > FEW)  # ask for n probes, so that it is built only if it is affordable
    return sparse.csr_array(np.ones((n, n), bool))


def _ones(rows: Any, columns: Any, height: int, width: int) -> Any:
    return sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), (height, width))


def _joined(rows: list[Indices], columns: list[Indices], hubs: dict[int, Indices], n: int) -> Any:
    own = [np.full(entries.size, j) for j, entries in hubs.items()]
    return _ones(np.concatenate([*rows, *hubs.values()]), np.concatenate([*columns, *own]), n, n)


def _guess(n: int, known: Any, suspect: int | None) -> Search:
    """A pattern of a few diagonals. None if the matrix is dense; if neither, a column's length."""
    probes = yield SAMPLES
    movable = np.flatnonzero(probes.steps)
    if movable.size == 0:
        return known
    spread = movable[(2 * np.arange(SAMPLES) + 1) * movable.size // (2 * SAMPLES)].tolist()
    j = spread[1] if suspect is None else suspect
    hubs: dict[int, Indices] = {}
    samples: dict[int, Indices] = {}
    confirmed, longest = 0, 1
    for turn in range(MOST_SAMPLES):
        if j not in samples and j not in hubs:
            if (rows := probes.touched(np.array([j]))) is None:
                break
            (hubs if rows.size > max(DENSE * movable.size, SAMPLES) else samples)[j] = rows
        # A vote, since even a dense matrix may have a column that is lost in rounding.
        if 2 * sum(j in hubs for j in spread) > SAMPLES:
            return None
        rest = [j for j in spread if j not in hubs and j not in samples]
        if hubs and rest and 2 * len(samples) < SAMPLES:
            j = rest[0]
            continue
        plain = [rows[~np.isin(rows, list(hubs))] - j for j, rows in samples.items()]
        offsets = np.unique(abs(np.concatenate([*plain, [0]])))
        longest = max(1, *map(len, plain))
        if offsets.size > longest + SPARE_DIAGONALS or offsets.size * n > most_entries(n):
            break
        # So few columns that most rows should stay untouched.
        density = 0.5 / max(2 * offsets.size - 1, known.nnz / n)
        chosen = (np.arccos(irregular(n + turn)[turn:]) < np.pi * density) & (probes.steps != 0.0)
        chosen[list(hubs)] = False
        explained = known @ chosen
        explained[list(hubs)] = True
        for offset in offsets.tolist():
            explained[offset:] |= chosen[: n - offset]
            explained[: n - offset] |= chosen[offset:]
        if (rows := probes.touched(np.flatnonzero(chosen))) is None:
            break
        strays = rows[~explained[rows]]
        confirmed = 0 if strays.size else confirmed + max(rows.size, chosen.sum())
        if confirmed >= min(CONFIRMING, movable.size / 3):
            diagonals = [np.arange(offset, n) for offset in offsets]
            return _joined(diagonals, [np.arange(n - offset) for offset in offsets], hubs, n)
        j, probes = int(strays[strays.size // 2]) if strays.size else j, (yield 2)
    return longest


def _survey(n: int, length: int) -> Search:
    """Find a pattern of any shape, whose columns have about `length` entries."""
    rounds = int(np.ceil(np.log(n) / np.log(SPLIT) - 1e-9))
    yield min(n, ROUND_COST * length * rounds)  # ask for all at once: half a survey is of no use
    width = SPLIT**rounds
    blocks, every = _ones(np.arange(n), np.zeros(n, int), n, 1), np.arange(n)
    hubs: dict[int, Indices] = {}
    while 2 * blocks.nnz <= most_entries(n):
        width //= SPLIT
        owner, parts = every // width, np.arange((n - 1) // width + 1)
        blocks = blocks @ _ones(parts // SPLIT, parts, blocks.shape[1], parts.size)
        gather = _ones(every, owner, n, parts.size)
        blocks = sparse.csr_array(blocks.multiply(gather @ (blocks.T @ gather)))
        starts, columns = blocks.indptr.astype(np.int64), blocks.indices.astype(np.int64)
        lengths = np.diff(starts)
        yield int(lengths.max())  # a lower bound first, since a large colouring takes long
        colours = group_columns(starts, columns, parts.size, np.unique(columns))
        count = int(colours.max()) + 1
        probes = yield count
        of_variable = np.where(probes.steps != 0.0, colours[owner], -1)
        of_variable[list(hubs)] = -1
        rows, found = np.repeat(every, lengths), np.zeros(columns.size, bool)
        groups = by_colour(of_variable, count), by_colour(colours[columns], count)
        for members, places in zip(*groups, strict=True):
            if members.size:
                touched, marks = probes.touched(members), np.zeros(n, bool)
                marks[slice(None) if touched is None else touched] = True
                found[places] = marks[rows[places]]
        rows, columns = rows[found], columns[found]
        if width == 1:
            return _joined([rows], [columns], hubs, n)
        longest = longest_rows(np.bincount(rows, minlength=n), SPLIT)[0]
        probes = yield longest.size
        for j in longest.tolist():
            touched = probes.touched(np.array([j]))
            hubs[j] = every if touched is None else touched
        plain = ~np.isin(rows, longest)
        blocks = _ones(rows[plain], columns[plain], *blocks.shape)
    return None
