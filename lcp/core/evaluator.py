"""What every method sees of a model: minimize f(x) with xl <= x <= xu and cl <= c(x) <= cu.

An evaluator belongs to one solve. It may return NaN or infinity, which methods read as "step
back". Methods pass it only points inside the bounds.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from lcp.compiler.jit import Flags, Indices, Vector
from lcp.core.oracle import OBJECTIVE, VALUES, WEIGHT, Channel
from lcp.linalg.sparse import add_transposed

CALL_WORK, ENTRY_WORK = 3e4, 100.0  # arithmetic per Python call, and per variable or row


class Sparse(NamedTuple):
    """Compressed sparse rows, without duplicates. `starts` and `columns` are the very same
    objects from call to call while the pattern holds; a pattern only ever grows."""

    starts: Indices
    columns: Indices
    values: Vector


class Factors(NamedTuple):
    """Scales that the user gave: each, times its quantity, should be near 1. NaN is none given."""

    objective: float
    variables: Vector
    rows: Vector


class Evaluator(ABC):
    """Arrays that it returns are the caller's to keep, and are never written to again."""

    def __init__(
        self, x0: Vector, xl: Vector, xu: Vector, cl: Vector, cu: Vector, linear: Flags
    ) -> None:
        self.n, self.m = x0.size, cl.size
        self.x0 = x0  # inside the bounds
        self.xl, self.xu, self.cl, self.cu = xl, xu, cl, cu
        self.linear = linear  # 1 for each row that is known to be linear
        self.keep_feasible: Flags = np.zeros(self.m, np.int8)  # linear rows that must always hold
        self.channel = Channel(self.n, self.m)
        # Points at which values, and any derivative, were evaluated. A point that is asked for
        # twice running is evaluated and counted once.
        self.counts = np.zeros(2, np.int64)

    @property
    def keeps_rows(self) -> bool:
        return bool(np.count_nonzero(self.keep_feasible))

    def admitted(self, x: Vector) -> Vector:
        """The nearest point that keeps the `keep_feasible` rows, for one inside the bounds."""
        return x

    @abstractmethod
    def values(self, x: Vector) -> tuple[float, Vector]:
        """f(x) and c(x)."""

    @abstractmethod
    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        """∇f(x) and the Jacobian of c."""

    def lagrangian_gradient(self, x: Vector, weight: float, y: Vector) -> Vector:
        """weight ∇f(x) − J(x)ᵀy. An evaluator that can do so avoids forming J."""
        gradient, jacobian = self.derivatives(x)
        result = weight * gradient
        add_transposed(*jacobian, -1.0, y, result)
        return result

    # Whether the derivatives were written by hand, so that a stalled solve should suspect them.
    hand_written = False
    gradient_cost = 0  # the evaluations that `derivatives` spends on differences, at the least
    counts_differences = True  # whether `counts` has those evaluations

    @property
    def gradient_work(self) -> float:
        """The arithmetic that a value and a gradient are taken to cost."""
        return CALL_WORK + ENTRY_WORK * (self.n + self.m)

    objective_differenced = False
    smooth = False  # it is known to have no noise, and no operation with a kink

    factors: Factors | None = None
    max_step: Vector | None = None  # the longest move of each variable that a method may aim for

    def hessian_pattern(self, most: float) -> tuple[Indices, Indices] | float | None:
        """The pattern of the lower triangle, as in `Sparse`; None if the model does not know it.

        If finding it would take more than `most` operations, returns an estimate of their number.
        """
        return None

    hessian_given = False  # by the user, who then expects it to be used
    hessian_is_cheap = False  # it comes from compiled code, as the gradient does
    hessian_by_products = False  # the matrix can only be assembled from Hessian-vector products
    has_hessian = False

    def hessian(self, x: Vector, weight: float, y: Vector) -> Sparse:
        """The lower triangle of weight ∇²f − Σ yᵢ∇²cᵢ, if `has_hessian`."""
        raise NotImplementedError

    has_hessian_product = False

    def hessian_product(self, x: Vector, weight: float, y: Vector, v: Vector) -> Vector:
        """The Lagrangian's Hessian times v, if `has_hessian_product`."""
        raise NotImplementedError

    has_residuals = False  # f is Σ φᵢ(rᵢ(x)), where each φᵢ is like a square, plus linear terms
    fit_given = False  # the user has written it so

    def residuals(self, x: Vector) -> Vector:
        """r(x), if `has_residuals`. It costs no evaluation at the latest point."""
        raise NotImplementedError

    def residual_slopes(self, x: Vector) -> tuple[Sparse, Vector, Vector]:
        """The Jacobian of r, each φᵢ′, and a positive stand-in for each φᵢ″. They come with the
        gradient."""
        raise NotImplementedError

    def curvature_roots(self, x: Vector) -> Vector | None:
        """Of the diagonal of ∇²f, roughly, if the gradient at x has told them."""
        return None

    def sharpen(self) -> bool:
        """Make approximate derivatives more accurate from now on; False if they cannot be.

        A method calls this before it stops, and goes on with fresh derivatives if it is True.
        """
        return False

    def adopt(self, sizes: Vector, level: float) -> None:  # noqa: B027
        """Take note of the variables' sizes and the objective's, for choosing difference steps."""

    def allow_for(self, noise: float) -> bool:
        """Take note of the noise in f. True if that changes the difference steps from now on."""
        return False

    def uncertainty(self, y: Vector) -> Vector | None:
        """The likely error in each entry of ∇f − Jᵀy, as of the latest `sharpen`; None if exact."""
        return None

    def native(self) -> tuple[int, int] | None:
        """The (address, token) of compiled code that answers on `channel` and keeps `counts`."""
        return None

    def polled(self) -> None:  # noqa: B027
        """Called at each poll, so that compiled code can judge how often to make one."""

    def answer(self, request: int) -> None:
        """Answer a kernel's VALUES or GRADIENT request through Python."""
        channel = self.channel
        if request == VALUES:
            channel.scalars[OBJECTIVE], channel.c[:] = self.values(channel.x)
        else:
            channel.g[:] = self.lagrangian_gradient(channel.x, channel.scalars[WEIGHT], channel.y)

    def latest_failure(self) -> str:
        """For a message: the latest exception that was taken to mean NaN, if any."""
        return ""

    def row_name(self, i: int) -> str:
        """How messages refer to a row."""
        return f"row {i}"

    def close(self) -> None:  # noqa: B027
        """Release what the solve held, such as worker processes."""
