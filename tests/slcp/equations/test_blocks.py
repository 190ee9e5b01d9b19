"""The block-triangular order, and the solve of one block after another on a tape."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.sparse import csr_array

import slcp
from lcp.core.evaluator import Sparse
from slcp.equations.blocks import find_blocks
from tests.slcp.nl.files import nl


@pytest.mark.parametrize("seed", range(8))
def test_a_shuffled_triangle_of_blocks_is_found_again(seed):
    generator = np.random.default_rng(seed)
    sizes = generator.integers(1, 5, 7)
    block = np.repeat(np.arange(sizes.size), sizes)
    n = block.size
    square = (block[:, None] == block) | (block[:, None] > block) & (generator.random((n, n)) < 0.3)
    # One more row has two variables of its own, so it is no part of the square.
    whole = np.block([[square, np.zeros((n, 2))], [np.ones((1, n + 2))]])
    rows, columns = generator.permutation(n + 1), generator.permutation(n + 2)
    dense = whole[rows][:, columns] * generator.uniform(1, 2, whole.shape)
    matrix, zeros = csr_array(dense), np.zeros(n + 2)
    model = SimpleNamespace(n=n + 2, m=n + 1, xl=zeros, xu=zeros + 1, cl=zeros[1:], cu=zeros[1:])
    blocks = find_blocks(model, Sparse(matrix.indptr, matrix.indices, matrix.data))
    assert sorted(np.diff(blocks.starts)) == sorted(sizes) and n not in rows[blocks.rows]
    ordered = dense[blocks.rows][:, blocks.variables]
    own = csr_array((matrix.data[blocks.entry_sources], blocks.entry_places, blocks.entry_starts))
    for a, b in itertools.pairwise(blocks.starts):
        assert not ordered[a:b, b:].any() and (own.toarray()[a:b, a:b] == ordered[a:b, a:b]).all()


def test_a_tape_is_solved_block_by_block(tmp_path):
    """exp x₀ = 5, then x₁x₂ = 6x₀ with x₁ − x₂ = 1, and then x₃² = x₁."""
    rows = [(1, (77, "v3"), "v1"), (1, "v1", "v2"), (44, "v0"), (1, (2, "v1", "v2"), (2, 6, "v0"))]
    pattern = {0: {1: 0, 3: 0}, 1: {1: 0, 2: 0}, 2: {0: 0}, 3: {0: 0, 1: 0, 2: 0}}
    levels = [(level, level) for level in (0, 1, 5, 0)]
    (path := tmp_path / "model.nl").write_bytes(nl(4, [0], rows, linear=pattern, row_bounds=levels))
    model, x = slcp.read_nl(path)._evaluator(), np.ones(4)
    blocks = find_blocks(model, model.derivatives(x)[1])
    assert np.diff(blocks.starts).tolist() == [1, 2, 1]
    x1 = (1 + np.sqrt(1 + 24 * np.log(5))) / 2
    expected = [np.log(5), x1, x1 - 1, np.sqrt(x1)]
    assert model.solve_blocks(blocks, x, 1e-6, lambda: True) == pytest.approx(expected, rel=1e-6)
