"""The functions of a CasADi model, evaluated in place on NumPy arrays."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from lcp.compiler.jit import Indices, Vector
from lcp.core.evaluator import Sparse
from slcp.compat.compiled import Functions
from slcp.support.extras import require

casadi: Any = require("casadi", "slcp.compat.casadi")

CHEAP = 2.0  # a Jacobian that costs fewer products than this serves for them, and is then at hand


def _oracle(nlp: Any) -> Any:
    """The function from (x, p) to (f, g)."""
    if isinstance(nlp, casadi.Function) and (nlp.n_in(), nlp.n_out()) == (2, 2):
        return nlp
    if not isinstance(nlp, Mapping) or "x" not in nlp or nlp.keys() - set("xpfg"):
        raise TypeError("nlp must be a dict of x, p, f and g, or a Function from (x, p) to (f, g)")
    return casadi.Function("nlp", dict(nlp), ["x", "p"], ["f", "g"])


def _pattern(columns: Any) -> tuple[Indices, Indices]:
    """CasADi's compressed columns are the compressed rows of the transpose."""
    sparsity = columns.sparsity()
    return np.array(sparsity.colind(), np.int64), np.array(sparsity.row(), np.int64)


def _expressions(oracle: Any) -> tuple[Any, Any, Any, Any]:
    """x, p, f and g, in fresh symbols. The last two are dense."""
    if oracle.has_free():
        raise ValueError(f"nlp depends on {oracle.get_free()}, which is in neither x nor p")
    kind = casadi.SX if oracle.is_a("SXFunction") else casadi.MX
    x, p = (kind.sym(name, oracle.sparsity_in(k)) for k, name in enumerate("xp"))
    f, g = oracle.call([x, p], oracle.is_a("MXFunction"), False)
    if not (x.is_dense() and x.is_column() and x.numel()) or f.numel() > 1:
        raise ValueError(f"nlp needs a dense column x and one f, not {x.dim()} and {f.dim()}")
    return x, p, casadi.densify(f) if f.numel() else kind(0), casadi.densify(casadi.vec(g))


class _Buffered:
    """A function of the model's arrays. Its outputs are good until the next call."""

    def __init__(self, function: Any, inputs: list[Vector], complaints: list[str]) -> None:
        self.function, self._complaints = function, complaints
        self._buffer, self._evaluate = function.buffer()
        self._outputs = [np.zeros(function.nnz_out(k)) for k in range(function.n_out())]
        for k, array in enumerate(inputs):
            self._buffer.set_arg(k, array.data)
        for k, array in enumerate(self._outputs):
            self._buffer.set_res(k, array.data)

    def __call__(self) -> list[Vector]:
        """As in CasADi's own solvers, a failure means "step back"."""
        try:
            self._evaluate()
            if not self._buffer.ret():
                return self._outputs
        except RuntimeError as error:
            if "KeyboardInterrupt" in str(error):  # CasADi turns every exception into text
                raise KeyboardInterrupt from None
            self._complaints[:] = [f"CasADi said: {str(error).strip().splitlines()[-1]}"]
        return [np.full(array.size, np.nan) for array in self._outputs]


class Model:
    """All its functions read the arrays `x`, `p`, `weight`, `y` and `v`."""

    def __init__(self, nlp: Any, expand: bool, compiling: Mapping[str, Any], hessian: bool) -> None:
        x, p, f, g = _expressions(_oracle(nlp).expand() if expand else _oracle(nlp))
        weight, y = x.sym("weight"), x.sym("y", g.numel())
        self._symbols = [x, p, weight, y, x.sym("v", x.numel())]
        self._inputs = [np.zeros(symbol.nnz()) for symbol in self._symbols]
        self.x, self.p, self.weight, self.y, self.v = self._inputs
        self._compiling, self.p_shape = dict(compiling), p.shape
        self.complaints: list[str] = []  # the latest one

        lagrangian, transposed = weight * f - casadi.dot(y, g), casadi.jacobian(g, x).T
        gradient, slopes = (casadi.densify(casadi.gradient(e, x)) for e in (f, lagrangian))
        self.jacobian_pattern = _pattern(transposed)
        self._values = self._buffered("values", f, g)
        self._derivatives = self._buffered("derivatives", gradient, transposed)
        self._slopes = self._buffered("slopes", slopes)
        by_p = casadi.project(casadi.gradient(lagrangian, p), p.sparsity())
        self.p_slopes = self._buffered("p_slopes", by_p)

        curved = casadi.which_depends(g, x, 2, True) if g.numel() else []
        linear = np.logical_not(curved).astype(np.int8)
        self.single_rows = np.flatnonzero(linear & (np.diff(self.jacobian_pattern[0]) == 1))
        rows = g[self.single_rows.tolist(), 0] if self.single_rows.size else type(x)(0, 1)
        factors = casadi.densify(casadi.jtimes(rows, x, x.ones(x.shape)))
        self.singles = self._buffered("singles", factors, rows)  # a and a xⱼ + b

        direct = None if self._jacobian_is_cheap() else self.lagrangian_gradient
        self.functions = Functions(linear, self.values, self.derivatives, direct)
        if hessian:
            self._add_hessian(slopes, x)

    def _buffered(self, name: str, *outputs: Any) -> _Buffered:
        function = casadi.Function(name, self._symbols, outputs, self._compiling)
        return _Buffered(function, self._inputs, self.complaints)

    def _jacobian_is_cheap(self) -> bool:
        whole, product = self._derivatives.function, self._slopes.function
        return (
            whole.is_a("SXFunction") and whole.n_instructions() < CHEAP * product.n_instructions()
        )

    def _add_hessian(self, slopes: Any, x: Any) -> None:
        with contextlib.suppress(RuntimeError):  # a callback may have no second derivatives
            upper = casadi.triu(casadi.jacobian(slopes, x, {"symmetric": True}))
            self._hessian = self._buffered("curvature", upper)
            product = casadi.densify(casadi.jtimes(slopes, x, self._symbols[-1]))
            self._product = self._buffered("product", product)
            self.functions = self.functions._replace(
                hessian=self.hessian, hessian_pattern=_pattern(upper), hessian_product=self.product
            )

    def values(self, x: Vector) -> tuple[float, Vector]:
        self.x[:] = x
        f, g = self._values()
        return f.item(), g.copy()

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        self.x[:] = x
        gradient, entries = self._derivatives()
        return gradient.copy(), Sparse(*self.jacobian_pattern, entries.copy())

    def lagrangian_gradient(self, x: Vector, weight: float, y: Vector) -> Vector:
        self.x[:], self.weight[0], self.y[:] = x, weight, y
        return self._slopes()[0].copy()

    def hessian(self, x: Vector, weight: float, y: Vector) -> Vector:
        self.x[:], self.weight[0], self.y[:] = x, weight, y
        return self._hessian()[0].copy()

    def product(self, x: Vector, weight: float, y: Vector, v: Vector) -> Vector:
        self.x[:], self.weight[0], self.y[:], self.v[:] = x, weight, y, v
        return self._product()[0].copy()
