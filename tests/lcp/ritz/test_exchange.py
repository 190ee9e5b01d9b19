"""The basis follows the rows as they turn."""

import numpy as np
from scipy import sparse

from lcp.core.oracle import Channel, served
from lcp.ritz.solver import Solver


def test_a_basis_that_new_rows_spoil_is_chosen_afresh():
    """Each row ties two variables, and the one with the larger entry should be basic."""
    m, channel = 50, Channel(100, 50)
    limits = np.r_[np.full(2 * m, np.inf), np.zeros(m)]
    solver = Solver(channel, -limits, limits, np.zeros(m, np.int8), 1.0, 1e-6)
    pattern, x = sparse.csr_array(sparse.kron(sparse.eye_array(m), [[1, 1]])), np.zeros(2 * m)
    pattern.eliminate_zeros()
    starts, columns = pattern.indptr.astype(np.int64), pattern.indices.astype(np.int64)
    with served(channel, lambda _: True):
        for entries, basic in ([1, 1e-3], 0), ([1, 0.7], 0), ([0.7, 1], 0), ([1e-3, 1], 1):
            solver.linearize(x, 0.0, np.zeros(m), x, starts, columns, np.tile(entries, m))
            solver.bound(1.0)
            solver.reach()
            assert sorted(solver.basis) == list(range(basic, 2 * m, 2))
