"""The cost ½ C² Σ ρ(rᵢ² / C²) of residuals r, where C is `f_scale`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lcp.compiler.jit import Vector
from slcp.model.arrays import numbers, real
from slcp.options.fields import check_positive, checked

Rho = Callable[[Vector], Any]  # from z to ρ(z), ρ′(z) and ρ″(z)


def _soft_l1(z: Vector) -> Any:
    root = np.sqrt(1 + z)
    return 2 * z / (1 + root), 1 / root, -0.5 / root**3


def _huber(z: Vector) -> Any:
    root = np.sqrt(np.maximum(z, 1))
    return np.where(z > 1, 2 * root - 1, z), 1 / root, np.where(z > 1, -0.5 / root**3, 0.0)


def _cauchy(z: Vector) -> Any:
    return np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2


def _arctan(z: Vector) -> Any:
    return np.arctan(z), 1 / (1 + z * z), -2 * z / (1 + z * z) ** 2


LOSSES: dict[str, Rho | None] = {
    "linear": None, "soft_l1": _soft_l1, "huber": _huber, "cauchy": _cauchy, "arctan": _arctan,
}  # fmt: skip


class Terms(NamedTuple):
    """The cost, and for each residual r the derivatives of its term."""

    cost: float
    slopes: Vector
    secants: Vector  # slope / r: the weights of iteratively reweighted least squares
    curvatures: Vector  # these may be negative


class Loss:
    def __init__(self, loss: Any, f_scale: Any) -> None:
        if not (callable(loss) or (isinstance(loss, str) and loss in LOSSES)):
            names = ", ".join(map(repr, LOSSES))
            raise ValueError(f"loss must be one of {names} or a function, not {loss!r}")
        self._rho = loss if callable(loss) else LOSSES[loss]
        self._scale = checked("f_scale", f_scale, {"check": check_positive})
        self.is_linear = self._rho is None

    @np.errstate(all="ignore")
    def terms(self, r: Vector) -> Terms:
        """A residual that is not finite makes the cost so, even under a bounded loss."""
        if self._rho is None or not np.isfinite(r).all():
            ones = np.ones(r.size)
            return Terms(0.5 * float(r @ r), r, ones, ones)
        z = (r / self._scale) ** 2
        rho = real(numbers(self._rho(z.copy()), "the value of loss"))
        if rho.shape != (3, r.size):
            raise ValueError(
                f"loss must return ρ, ρ′ and ρ″ for each residual, in shape {(3, r.size)}, "
                f"not {rho.shape}"
            )
        cost = 0.5 * self._scale**2 * float(rho[0].sum())
        return Terms(cost, rho[1] * r, rho[1], rho[1] + 2 * z * rho[2])
