"""What the Gauss-Newton matrix leaves out of the Lagrangian's Hessian, learned by secant pairs.

That remainder S holds the residuals' own curvature, and the rows'. It may be indefinite, and it
shrinks with the residuals. The update is that of Dennis, Gay and Welsch (NL2SOL, 1981), in limited
memory: S = Σ ±uuᵀ keeps its largest eigenvalues, as measured by a diagonal D.
"""

import numpy as np

from lcp.compiler.jit import Matrix, Vector

RANK = 16  # the most terms


class Remainder:
    """The positive `terms` come first."""

    def __init__(self, n: int) -> None:
        self.terms: Matrix = np.zeros((0, n))
        self.signs: Vector = np.zeros(0)

    def times(self, s: Vector) -> Vector:
        return (self.signs * (self.terms @ s)) @ self.terms

    def learn(self, s: Vector, z: Vector, y: Vector, diagonal: Vector) -> None:
        """Make S s = z, by the least change in the norm of the whole Hessian, which maps s to y."""
        image, terms = self.times(s), self.terms
        if (expected := abs(s @ image)) > (found := abs(s @ z)):
            terms, image = terms * np.sqrt(found / expected), image * (found / expected)
        y = y if y @ s > 0.0 else diagonal * s
        a = y / (y @ s)
        b = z - image - 0.5 * ((z - image) @ s) * a  # the change is abᵀ + baᵀ
        roots = np.sqrt(diagonal)
        a, b = a / roots, b / roots
        balance = ((b @ b) / (a @ a)) ** 0.25
        a, b = a * (balance * 0.5**0.5), b / (balance * 2.0**0.5)
        if np.isfinite(a @ a + b @ b):
            self._compress(np.vstack((terms / roots, a + b, a - b)), np.append(self.signs, (1, -1)))
            self.terms *= roots

    def _compress(self, terms: Matrix, signs: Vector) -> None:
        basis, triangle = np.linalg.qr(terms.T)
        values, vectors = np.linalg.eigh((triangle * signs) @ triangle.T)
        kept = np.sort(np.argsort(-abs(values))[:RANK])[::-1]
        self.terms = (vectors[:, kept] * np.sqrt(abs(values[kept]))).T @ basis.T
        self.signs = np.copysign(1.0, values[kept])
