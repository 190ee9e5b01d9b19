"""Step lengths from Ritz values (Fletcher, *A limited memory steepest descent method*, 2012).

The latest steps S, which are multiples of the reduced gradients, and the changes Y of the gradient
along them give the Hessian's restriction to their span. With SᵀS = RᵀR in the free variables, it
is T = R⁻ᵀ SᵀY R⁻¹. Only the lower triangle is formed, and mirrored: while the working set holds,
that is Fletcher's tridiagonal matrix. Its eigenvalues are the Ritz values, and their reciprocals
are the step lengths of the next *sweep*, the shortest first.
"""

import numpy as np

from lcp.compiler.jit import Indices32, Matrix, Vector, kernel, struct
from lcp.linalg.dense import dot
from lcp.linalg.lu.storage import zeros
from lcp.linalg.ordering import NONE

MEMORY = 6  # steps kept; more are too nearly dependent to add anything
DEPENDENT = 1e-6  # a step is dropped if less than this fraction of its square is new
DIAGONAL = 1e-10  # an off-diagonal entry whose square is this small relative to its diagonals is 0
ROTATION_ROUNDS = 12  # Jacobi's method needs about five


@struct
class Sweep:
    steps: Matrix  # a ring buffer of rows, as is `changes`
    changes: Matrix
    newest: int
    count: int
    unseen: int  # the newest pairs, whose products have yet to be formed
    gram: Matrix  # SᵀS and SᵀY, by places in the ring
    cross: Matrix
    values: Vector  # in rising order, and used from the top; 0 stands for any that is not positive
    left: int
    largest: float  # of the latest values
    repeated: bool  # the last sweep gave up its long step, to repeat its short ones
    factor: Matrix  # scratch: Rᵀ, T and one step
    small: Matrix
    masked: Vector


@kernel
def _matrix(rows: int, columns: int) -> Matrix:
    return np.empty((rows, columns), np.float64)


@kernel
def new_sweep(n: int, values: Vector) -> Sweep:
    size = values.size
    return Sweep(
        _matrix(size, n), _matrix(size, n), 0, 0, 0, _matrix(size, size), _matrix(size, size),
        values, 0, 0.0, False, _matrix(size, size), _matrix(size, size), zeros(n),
    )  # fmt: skip


@kernel
def next_place(sweep: Sweep) -> int:
    """The row of `steps` and `changes` that the caller must fill with a new pair."""
    size = sweep.values.size
    sweep.newest, sweep.count = (sweep.newest + 1) % size, min(sweep.count + 1, size)
    sweep.unseen = min(sweep.unseen + 1, size)
    return sweep.newest


@kernel
def remeasure(sweep: Sweep) -> None:
    """Mark all products for recomputing: after a basis change, other variables are free."""
    sweep.unseen = sweep.count


@kernel
def discard(sweep: Sweep) -> None:
    sweep.count = sweep.unseen = sweep.left = 0


@kernel
def _place(sweep: Sweep, age: int) -> int:
    return (sweep.newest - age) % sweep.values.size


@kernel
def _form_products(sweep: Sweep, position: Indices32, shape: Vector) -> None:
    steps, changes, masked = sweep.steps, sweep.changes, sweep.masked
    for age in range(sweep.unseen):
        new = _place(sweep, age)
        step = steps[new]
        for j in range(masked.size):
            masked[j] = step[j] / shape[j] if position[j] == NONE else 0.0
        for older in range(age, sweep.count):
            old = _place(sweep, older)
            sweep.gram[new, old] = dot(masked, steps[old])
            sweep.cross[new, old] = dot(step, changes[old])
            if older > age:
                sweep.cross[old, new] = dot(steps[old], changes[new])
    sweep.unseen = 0


@kernel
def _factorize(sweep: Sweep) -> bool:
    """Cholesky's factor, oldest step first. False if the steps are dependent."""
    factor, last = sweep.factor, sweep.count - 1
    for i in range(sweep.count):
        row = sweep.gram[_place(sweep, last - i)]
        for j in range(i + 1):
            whole = rest = row[_place(sweep, last - j)]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            if j == i and not DEPENDENT * whole < rest < np.inf:
                return False
            factor[i, j] = rest / factor[j, j] if j < i else rest**0.5
    return True


@kernel
def _restrict(sweep: Sweep) -> None:
    """T, from its lower triangle."""
    factor, small, last = sweep.factor, sweep.small, sweep.count - 1
    for i in range(sweep.count):
        for j in range(sweep.count):
            rest = sweep.cross[_place(sweep, last - i), _place(sweep, last - j)]
            for k in range(i):
                rest -= factor[i, k] * small[k, j]
            small[i, j] = rest / factor[i, i]
    for i in range(sweep.count):
        for j in range(i + 1):
            rest = small[i, j]
            for k in range(j):
                rest -= factor[j, k] * small[i, k]
            small[i, j] = small[j, i] = rest / factor[j, j]


@kernel
def _diagonalize(a: Matrix, size: int) -> None:
    """By Jacobi's rotations, which find small eigenvalues to their own precision."""
    for _ in range(ROTATION_ROUNDS):
        rotated = False
        for p in range(size):
            for q in range(p):
                if not a[p, q] ** 2 > DIAGONAL * abs(a[p, p] * a[q, q]):
                    continue
                rotated, half = True, 0.5 * (a[q, q] - a[p, p]) / a[p, q]
                tangent = (1.0 if half >= 0.0 else -1.0) / (abs(half) + (half * half + 1.0) ** 0.5)
                cosine = 1.0 / (tangent * tangent + 1.0) ** 0.5
                a[p, p], a[q, q] = a[p, p] - tangent * a[p, q], a[q, q] + tangent * a[p, q]
                a[p, q] = a[q, p] = 0.0
                for k in range(size):
                    if k != p and k != q:
                        first, second = a[k, p], a[k, q]
                        a[k, p] = a[p, k] = cosine * (first - tangent * second)
                        a[k, q] = a[q, k] = cosine * (second + tangent * first)
        if not rotated:
            return


@kernel
def compute_values(sweep: Sweep, position: Indices32, shape: Vector) -> None:
    """Replace the unused Ritz values. `position` is NONE for the variables outside the basis,
    and each counts in SᵀS by the reciprocal of its `shape`."""
    _form_products(sweep, position, shape)
    while not _factorize(sweep):
        sweep.count -= 1
    if sweep.count == 0:
        return
    _restrict(sweep)
    _diagonalize(sweep.small, sweep.count)
    values, sweep.left = sweep.values, 0
    for i in range(sweep.count):
        value, place = max(sweep.small[i, i], 0.0), sweep.left
        if value < np.inf:
            while place > 0 and values[place - 1] > value:
                values[place], place = values[place - 1], place - 1
            values[place], sweep.left = value, sweep.left + 1
    sweep.largest = values[sweep.left - 1] if sweep.left > 0 else 0.0
