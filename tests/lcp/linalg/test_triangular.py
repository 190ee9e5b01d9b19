import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import structural_rank

from lcp.linalg.triangular import FREE, match


@pytest.mark.parametrize("shape", [(60, 60), (40, 70), (70, 40)])
@pytest.mark.parametrize("seed", range(5))
def test_a_matching_is_as_large_as_the_structural_rank(seed, shape):
    pattern = sparse.random_array(shape, density=0.04, format="csc", rng=seed)
    earlier = match(pattern[:, :20])
    owned = match(pattern, earlier)
    rows = np.flatnonzero(owned != FREE)
    assert np.unique(owned[rows]).size == rows.size == structural_rank(pattern.tocsr())
    assert pattern.toarray()[rows, owned[rows]].all()
    assert set(earlier) - {FREE} <= set(owned)
