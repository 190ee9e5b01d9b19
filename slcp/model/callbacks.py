"""The evaluator of a problem that is written as Python functions."""

from collections.abc import Sequence

import numpy as np

from lcp.jit import Vector
from slcp.model.calls import LinearRows, Objective, Rows
from slcp.model.evaluator import Evaluator, Sparse
from slcp.model.pattern import Stack
from slcp.model.statement import Linear, Statement
from slcp.options import Options


def _joined(parts: Sequence[Vector]) -> Vector:
    return parts[0] if len(parts) == 1 else np.concatenate(parts) if parts else np.zeros(0)


class CallbackEvaluator(Evaluator):
    """Points are recognized by their bytes, since callers reuse the arrays that hold them."""

    def __init__(self, statement: Statement, x0: Vector, options: Options) -> None:
        self.objective = Objective(statement.objective, x0.size)
        self.blocks: list[Rows | LinearRows] = []
        m = 0
        for given in statement.blocks:
            block = LinearRows(given, x0, m) if isinstance(given, Linear) else Rows(given, x0, m)
            self.blocks.append(block)
            m += block.size
        lower = _joined([block.lower for block in self.blocks])
        upper = _joined([block.upper for block in self.blocks])
        super().__init__(x0, statement.xl, statement.xu, lower, upper, np.zeros(m, np.int8))
        self._paired = self.objective.jac is True
        for block in self.blocks:
            if isinstance(block, LinearRows):
                self.linear[block.span] = 1
                self.keep_feasible[block.span] = block.function.keep_feasible
            else:
                self._paired |= block.jac is True
        self._stack = Stack()
        self._values_key = x0.tobytes()
        self._values = self.objective.value(x0), _joined([block.first for block in self.blocks])
        self.counts[0] = 1
        self._derivatives_key = self._counted_key = b""
        self._derivatives: tuple[Vector, Sparse]
        if self._paired:
            self._count_derivatives(self._values_key)

    def _count_derivatives(self, key: bytes) -> None:
        if key != self._counted_key:
            self._counted_key = key
            self.counts[1] += 1

    def values(self, x: Vector) -> tuple[float, Vector]:
        key = x.tobytes()
        if key != self._values_key:
            self.counts[0] += 1
            f, c = self.objective.value(x), np.empty(self.m)
            for block in self.blocks:
                block.write(x, c)
            self._values_key, self._values = key, (f, c)
            if self._paired:
                self._count_derivatives(key)
        return self._values

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        key = x.tobytes()
        if key != self._derivatives_key:
            if self._paired:
                self.values(x)
            self._count_derivatives(key)
            gradient = self.objective.derivative(x)
            jacobian = self._stack.join([block.derivative(x) for block in self.blocks])
            self._derivatives_key, self._derivatives = key, (gradient, jacobian)
        return self._derivatives

    def row_name(self, i: int) -> str:
        block = next(block for block in self.blocks if i < block.span.stop)
        name = block.function.prefix[:-1]
        return name if block.size == 1 else f"{name} row {i - block.span.start}"
