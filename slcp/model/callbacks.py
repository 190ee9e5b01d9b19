"""The evaluator of a problem that is written as Python functions."""

import importlib
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from lcp.compiler.jit import Vector, has_handles
from lcp.core.evaluator import Evaluator, Sparse
from lcp.core.oracle import PAIRED
from lcp.linalg.sparse import add_transposed
from slcp.model.arrays import key_of
from slcp.model.calls import Caller, LinearRows, Objective, Rows
from slcp.model.differences.supply import Supply
from slcp.model.feasible import admitted
from slcp.model.hessians import Hessians
from slcp.model.recent import Recent
from slcp.model.sparsity.pattern import Stack
from slcp.model.statement import Function, Linear, Statement
from slcp.options import LIBRARIES, SCHEMES, Options

if TYPE_CHECKING:
    from slcp.model.gate import Gate
    from slcp.model.native import Bridge


def _joined(parts: Sequence[Vector]) -> Vector:
    return parts[0] if len(parts) == 1 else np.concatenate(parts) if parts else np.zeros(0)


def _size(derivatives: list[Any]) -> int:
    return sum((d.values if type(d) is Sparse else d).size for d in derivatives if d is not None)


def _adapted(function: Function, fallback: str | None, x0: Vector) -> Function:
    """With derivatives from autodiff, if it asks for them or has none and the solve does."""
    bare = function.jac is None and function.vjp is None
    library = fallback if bare else function.jac
    if not isinstance(library, str) or library not in LIBRARIES:
        return function
    adapt = importlib.import_module(f"slcp.model.autodiff.with_{library}").adapt
    return adapt(function, x0, certain=not (bare and function.prefix))


class CallbackEvaluator(Evaluator):
    """Points are recognized by their bytes, since callers reuse the arrays that hold them."""

    def __init__(self, statement: Statement, x0: Vector, options: Options) -> None:
        self._call_first(statement, x0, options)
        lower = _joined([block.lower for block in self.blocks])
        upper = _joined([block.upper for block in self.blocks])
        super().__init__(x0, statement.xl, statement.xu, lower, upper, np.zeros(lower.size, "i1"))
        self.callers: list[Caller] = [self.objective]
        for block in self.blocks:
            if isinstance(block, LinearRows):
                self.linear[block.span] = 1
                self.keep_feasible[block.span] = block.function.keep_feasible
            elif block.size:
                self.callers.append(block)
        ways = [caller.jac for caller in self.callers]
        self._paired = True in ways
        self.channel.scalars[PAIRED] = self._paired
        self._has_vjp = any(block.vjp for block in self.blocks)
        self._stack, self._statement = Stack(), statement
        self._supply: Supply | None = None
        if differenced := [caller for caller in self.callers if isinstance(caller.jac, str)]:
            self._supply = Supply(differenced, statement, x0, options, self.counts)
            self.gradient_cost = self._supply.cost
            self.objective_differenced = self.objective in differenced
        self._maxfev = options.maxfev
        self._bridge: Bridge | None = None
        self._values_key = x0.tobytes()
        self._gradient_key = self._jacobian_key = b""
        self._counted_key = self._values_key if self._paired else b""
        self.counts[:] = 1, self._paired
        self._known_values, self._known_slopes = Recent(), Recent()
        self._keep_values()

    def _call_first(self, statement: Statement, x0: Vector, options: Options) -> None:
        """The first evaluation, which also tells the number of rows."""
        fallback = options.derivatives
        # A complex step is not inherited: it is silently wrong on a function not made for it.
        if fallback is None and statement.objective.jac in ("3-point", *LIBRARIES):
            fallback = statement.objective.jac
        scheme = fallback if fallback in SCHEMES else "2-point"
        parts = [
            given if isinstance(given, Linear) else _adapted(given, fallback, x0)
            for given in (statement.objective, *statement.blocks)
        ]
        self._gate: Gate | None = None
        if options.step_back_on or options.journal is not None:
            from slcp.model import gate

            self._gate = gate.Gate(statement, options)
            parts = self._gate.guarded(parts)
        assert isinstance(parts[0], Function)
        self.objective = Objective(parts[0], scheme, x0.size)
        f, m = self.objective.value(x0), 0
        self.blocks: list[Rows | LinearRows] = []
        for given in parts[1:]:
            if isinstance(given, Linear):
                block: Rows | LinearRows = LinearRows(given, x0, m)
            else:
                block = Rows(given, scheme, x0, m)
            if block.size:
                self.blocks.append(block)
                m += block.size
        self._values = f, _joined([block.first for block in self.blocks])

    def admitted(self, x: Vector) -> Vector:
        return admitted(x, self._statement)

    def _count_derivatives(self, key: bytes) -> None:
        if key != self._counted_key:
            self._counted_key = key
            self.counts[1] += 1

    def values(self, x: Vector) -> tuple[float, Vector]:
        key = key_of(x, self._values_key)
        if key != self._values_key and not self._recall_values(key):
            self.counts[0] += 1
            f, c = self.objective.value(x), np.empty(self.m)
            for block in self.blocks:
                block.write(x, c)
            self._values_key, self._values = key, (f, c)
            if self._paired:
                self._count_derivatives(key)
            self._keep_values()
        return self._values

    def _keep_values(self) -> None:
        delivered = [c.delivered for c in self.callers] if self._paired else []
        size = self.n + self.m + _size(delivered) if delivered else self.n + self.m
        self._known_values.put(self._values_key, (self._values, delivered), size)

    def _recall_values(self, key: bytes) -> bool:
        if (known := self._known_values.get(key)) is None:
            return False
        self._values_key, (self._values, delivered) = key, known
        for caller, derivative in zip(self.callers, delivered, strict=False):
            if caller.jac is True:
                caller.delivered, self._counted_key = caller.renewed(derivative), key
        return True

    def _recall_slopes(self, key: bytes) -> bool:
        if (known := self._known_slopes.get(key)) is None:
            return False
        self._gradient: Vector = known[0]
        parts = zip(known[1], self.blocks, strict=True)
        self._parts: list[Any] = [part and block.renewed(part) for part, block in parts]
        self._gradient_key, self._jacobian_key = key, b""
        return True

    def _differentiate(self, x: Vector, whole: bool) -> None:
        """Find the gradient and each block's Jacobian; unless `whole`, not those with a `vjp`."""
        key = key_of(x, self._values_key, self._gradient_key)
        if key != self._gradient_key and not self._recall_slopes(key):
            if self._supply is not None:
                self._supply.deliver(x, *self.values(x))
            elif self._paired:
                self.values(x)
            self._count_derivatives(key)
            self._gradient = self.objective.derivative(x)
            self._parts = [None if block.vjp else block.derivative(x) for block in self.blocks]
            self._gradient_key, self._jacobian_key = key, b""
            if self._supply is None:  # differences change their steps as they learn
                size = 2 * self.n + _size(self._parts)
                self._known_slopes.put(key, (self._gradient, self._parts), size)
        if whole and not self._jacobian_key:
            if self._has_vjp:
                if self._paired:
                    self.values(x)
                self._parts[:] = [
                    part or block.derivative(x)
                    for part, block in zip(self._parts, self.blocks, strict=True)
                ]
            self._jacobian, self._jacobian_key = self._stack.join(self._parts), key

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        self._differentiate(x, True)
        return self._gradient, self._jacobian

    def lagrangian_gradient(self, x: Vector, weight: float, y: Vector) -> Vector:
        self._differentiate(x, False)
        result = weight * self._gradient if weight else np.zeros(self.n)
        for part, block in zip(self._parts, self.blocks, strict=True):
            if part is not None:
                add_transposed(part.starts, part.columns, part.values, -1.0, y[block.span], result)
            elif isinstance(block, Rows) and y[block.span].any():
                product = block.pull_back(x, y[block.span])
                with np.errstate(invalid="ignore"):
                    result -= product
        return result

    def sharpen(self) -> bool:
        if sharper := self._supply is not None and self._supply.sharpen():
            self._gradient_key = b""
        return sharper

    def adopt(self, sizes: Vector, level: float) -> None:
        if self._supply is not None:
            self._supply.adopt(sizes, level)

    def allow_for(self, noise: float) -> bool:
        if changed := self._supply is not None and self._supply.allow_for(noise):
            self._gradient_key = b""
        return changed

    def uncertainty(self, y: Vector) -> Vector | None:
        return None if self._supply is None else self._supply.uncertainty(y)

    @cached_property
    def hand_written(self) -> bool:  # type: ignore[override]
        given = [self._statement.objective, *self._statement.blocks]
        functions = [f for f in given if isinstance(f, Function) and not f.ours]
        return any(f.jac in (True, "cs") or callable(f.jac) or f.vjp for f in functions)

    @cached_property
    def hessian_given(self) -> bool:  # type: ignore[override]
        """Whether the user wrote one. Autodiff's second derivatives do not count."""
        given = [self._statement.objective, *self._statement.blocks]
        return any(f.hess or f.hessp for f in given if isinstance(f, Function))

    @cached_property
    def hessian_by_products(self) -> bool:  # type: ignore[override]
        return self.has_hessian_product and self._hessians.needs_products(self.x0)

    @cached_property
    def _hessians(self) -> Hessians:
        return Hessians(self.callers, self.n, self.m)

    @cached_property
    def has_hessian_product(self) -> bool:  # type: ignore[override]
        return all(caller.function.hess or caller.function.hessp for caller in self.callers)

    @cached_property
    def has_hessian(self) -> bool:  # type: ignore[override]
        return self.has_hessian_product and self._hessians.affords_matrix(self.x0)

    def hessian(self, x: Vector, weight: float, y: Vector) -> Sparse:
        self._count_derivatives(key_of(x, self._counted_key))
        return self._hessians.matrix(x, weight, y)

    def hessian_product(self, x: Vector, weight: float, y: Vector, v: Vector) -> Vector:
        self._count_derivatives(key_of(x, self._counted_key))
        return self._hessians.product(x, weight, y, v)

    def native(self) -> tuple[int, int] | None:
        if self._bridge is None and hasattr(self.objective.fun, "py_func") and has_handles():
            from slcp.model.native import bridge

            self._bridge = bridge(self, self.objective, self.blocks, self._maxfev)
        return None if self._bridge is None else self._bridge.entry

    def polled(self) -> None:
        if self._bridge is not None:
            self._bridge.pace()

    def latest_failure(self) -> str:
        return "" if self._gate is None else self._gate.complaint

    def row_name(self, i: int) -> str:
        block = next(block for block in self.blocks if i < block.span.stop)
        name = block.function.prefix[:-1]
        return name if block.size == 1 else f"{name} row {i - block.span.start}"

    def close(self) -> None:
        if self._supply is not None:
            self._supply.close()
