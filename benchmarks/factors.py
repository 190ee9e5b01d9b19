"""The sparse factors and the pivoting method against SciPy's SuperLU and HiGHS, in CPU time.

Run `python benchmarks/factors.py`. A ratio above 1 means that lcp is ahead.
"""

import time

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import splu

from lcp.compiler.jit import kernel
from lcp.linalg.lu import factors as lu
from lcp.linalg.symmetric import ldl
from lcp.simplex.driver import linear_program


@kernel
def entries(factor):
    return factor.nonzeros


def timed(function, *arguments, **keywords):
    """The result, and the least time of three calls."""
    times = []
    for _ in range(3):
        start = time.process_time()
        result = function(*arguments, **keywords)
        times.append(time.process_time() - start)
    return result, min(times)


def compressed(matrix):
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data


def laplacian(*sides):
    matrix = sparse.csr_array([[0.1]])
    for side in sides:
        path = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
        matrix = sparse.kronsum(matrix, path, format="csc")
    return matrix


def compare_factors(name, matrix):
    n = matrix.shape[0]
    peer, peer_time = timed(splu, matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.1)
    starts, columns, values = compressed(sparse.tril(matrix, format="csr"))
    factor, analysis = timed(ldl.analyze, starts, columns, 0)
    _, numeric = timed(ldl.factorize, factor, values, np.zeros(n), np.zeros(n))
    basis = np.arange(n)
    general, search = timed(lu.factorize, *compressed(matrix), np.arange(n), basis, lu.THRESHOLD)
    print(
        f"{name:16} LDL: time {peer_time / (analysis + numeric):5.1f}, "
        f"again {peer_time / numeric:5.1f}, fill {peer.L.nnz / entries(factor):.2f}   "
        f"LU: time {peer_time / search:5.2f}, "
        f"fill {(peer.L.nnz + peer.U.nnz - n) / entries(general):.2f}"
    )


def compare_programs(name, matrix, rhs, cost):
    """Minimize cost · x subject to A x = rhs and 0 ≤ x ≤ 2."""
    n, options = cost.size, {"presolve": False}
    peer, peer_time = timed(linprog, cost, A_eq=matrix, b_eq=rhs, bounds=(0, 2), options=options)
    lower, upper = np.r_[np.zeros(n), rhs], np.r_[np.full(n, 2.0), rhs]
    ours, our_time = timed(
        linear_program, *compressed(matrix.tocsr()), lower, upper, cost, np.zeros(n)
    )
    print(
        f"{name:16} LP: time {peer_time / our_time:5.2f}, steps {peer.nit / ours.iterations:.2f}, "
        f"objectives differ by {abs(ours.objective - peer.fun):.0e}"
    )


def main():
    rng = np.random.default_rng(0)
    compare_factors("path 200,000", laplacian(200_000))
    compare_factors("grid 150²", laplacian(150, 150))
    compare_factors("grid 16³", laplacian(16, 16, 16))
    square = rng.normal(size=(600, 600))
    compare_factors("dense 600", sparse.csc_array(square @ square.T + 600 * np.eye(600)))
    ones, identity = np.ones((1, 150)), sparse.eye_array(150)
    assignment = sparse.vstack([sparse.kron(ones, identity), sparse.kron(identity, ones)])
    compare_programs("assignment 150", assignment, np.ones(300), rng.random(150 * 150))
    path, identity = sparse.eye_array(59, 60) - sparse.eye_array(59, 60, k=1), sparse.eye_array(60)
    network = sparse.vstack([sparse.kron(path, identity), sparse.kron(identity, path)]).T
    scattered = sparse.csr_array(rng.normal(size=(400, 1000)) * (rng.random((400, 1000)) < 0.01))
    dense = sparse.csr_array(rng.normal(size=(100, 300)))
    for name, matrix in (
        ("flow 60²", network),
        ("sparse 400×1000", scattered),
        ("dense 100×300", dense),
    ):
        n = matrix.shape[1]
        compare_programs(name, matrix, matrix @ rng.random(n), rng.normal(size=n))


if __name__ == "__main__":
    main()
