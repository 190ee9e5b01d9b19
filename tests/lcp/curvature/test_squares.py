"""The Gauss-Newton matrix and its secant remainder, against dense algebra."""

import numpy as np
import pytest
from scipy import sparse

from lcp.core.evaluator import Sparse
from lcp.curvature.gram import Gram
from lcp.curvature.remainder import RANK, Remainder


@pytest.mark.parametrize("density", [0.03, 0.5, 1.0])
def test_the_matrix_is_the_weighted_product(density):
    random = np.random.default_rng(0)
    dense = random.standard_normal((70, 50)) * (random.random((70, 50)) < density)
    matrix, weights = sparse.csr_array(dense), random.standard_normal(70)
    gram = Gram(Sparse(matrix.indptr.astype(int), matrix.indices.astype(int), matrix.data), 50)
    found = sparse.csr_array((gram.values(matrix.data, weights), *gram.pattern[::-1]), (50, 50))
    assert found.toarray() == pytest.approx(np.tril(dense.T * weights @ dense))


def test_the_remainder_meets_each_secant_condition_in_limited_memory():
    random, remainder = np.random.default_rng(0), Remainder(40)
    true = np.diag(np.linspace(-1, 2, 40))
    for count in range(1, 30):
        s = random.standard_normal(40)
        remainder.learn(s, true @ s, true @ s + 3 * s, np.linspace(1, 2, 40))
        assert remainder.signs.size <= RANK and (np.diff(remainder.signs) <= 0).all()
        if 2 * count <= RANK:
            assert remainder.times(s) == pytest.approx(true @ s)
