"""What stands between a solve and the user's functions, under `journal` or `step_back_on`.

Every call passes here, those of differences included. It is answered from the journal if it can be.
An exception of the named classes becomes NaN, in the shape of the answer that was due.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.scales import nearby_point
from slcp.model.arrays import numbers
from slcp.model.failures import is_users
from slcp.model.feasible import admitted
from slcp.model.journal.file import Journal
from slcp.model.journal.records import Failure
from slcp.model.sparsity.pattern import UNDEFINED
from slcp.model.statement import Call, Function, Linear, Statement
from slcp.options import Options

ROLES = "fun", "jac", "vjp", "jvp", "hess", "hessp"
NEARBY = 1e-6, 1e-3, 0.1  # of each variable's size: where to count rows that fail at the start


class Gate:
    def __init__(self, statement: Statement, options: Options) -> None:
        self._statement, self._errors = statement, options.step_back_on or ()
        self.journal = None if options.journal is None else Journal(options.journal, statement)
        self.complaint = ""  # about the latest failure
        self._failed = b""  # the latest point without a value

    def guarded(self, parts: list[Function | Linear]) -> list[Function | Linear]:
        """Copies whose calls pass through the gate."""
        calls: dict[str, Call] = {}
        parts = [p if isinstance(p, Linear) or p.ours else self._guarded(p, calls) for p in parts]
        if self.journal is not None:
            self.journal.verify(calls)
        return parts

    def _guarded(self, function: Function, by_name: dict[str, Call]) -> Function:
        calls: dict[str, Any] = {}
        for role in ROLES:
            if callable(call := getattr(function, role)):
                calls[role] = _Guarded(self, function, role, call)
                by_name[function.prefix + role] = calls[role].ask
        return replace(function, **calls)

    def answer(self, call: "_Guarded", inputs: tuple[Vector, ...]) -> Any:
        """Where one function has no value, the simulator is not run again for the others."""
        if self._failed and inputs[0].tobytes() == self._failed:
            return Failure("")
        if self.journal is None:
            answer = call.ask(*(array.copy() for array in inputs))
        else:
            answer = self.journal.answer(call.name, inputs, call.ask)
        if isinstance(answer, Failure):
            self.complaint = f"The latest call of {call.name} raised {answer.text}"
            self._failed = inputs[0].tobytes() if call.role == "fun" else self._failed
        return answer

    def catching(self, call: Callable[[], Any]) -> Any:
        try:
            return call()
        except self._errors as error:
            if not is_users(error):
                raise
            return Failure(f"{type(error).__name__}: {error}".removesuffix(": "))

    def points_near(self, x: Vector) -> list[Vector]:
        statement: Any = self._statement
        reaches = (size * np.maximum(1.0, abs(x)) for size in NEARBY)
        return [admitted(nearby_point(statement, x, reach), statement) for reach in reaches]


class _Guarded:
    """One of a function's calls. It pickles, so that workers can take it."""

    def __init__(self, gate: Gate, function: Function, role: str, call: Call) -> None:
        self._gate, self._function, self._call = gate, function, call
        self.role, self.name = role, function.prefix + role
        self._args = () if role == "jvp" else function.args
        self._size: int | None = None if function.prefix else 1  # of the value

    def __bool__(self) -> bool:
        return bool(self._call)  # autodiff's may turn out not to exist

    def ask(self, *inputs: Vector) -> Any:
        return self._gate.catching(lambda: self._call(*inputs, *self._args))

    def __call__(self, *arguments: Any) -> Any:
        inputs = arguments[: len(arguments) - len(self._args)]
        answer = self._gate.answer(self, inputs)
        if isinstance(answer, Failure):
            return self._undefined(inputs[0])
        if self._size is None and self.role in ("fun", "jvp"):
            self._size = self._count(answer)
        return answer

    def _count(self, answer: Any) -> int:
        paired = self.role == "fun" and self._function.jac is True
        paired = paired and isinstance(answer, tuple | list) and len(answer) == 2
        return numbers(answer[0] if paired else answer, f"the value of {self.name}").size

    def _undefined(self, x: Vector) -> Any:
        rows = bool(self._function.prefix)
        slopes = UNDEFINED if rows else np.full(x.size, np.nan)
        if self.role in ("jac", "hess"):
            return UNDEFINED if self.role == "hess" else slopes
        if self.role in ("vjp", "hessp"):
            return np.full(x.size, np.nan)
        if self._size is None:
            self._size = self._count_rows(x)
        value = np.full(self._size, np.nan, x.dtype)
        return (value, slopes) if self.role == "fun" and self._function.jac is True else value

    def _count_rows(self, x: Vector) -> int:
        """Of rows that have failed at their first call."""
        function = self._function
        size = max(np.size(function.lower), np.size(function.upper))
        for point in self._gate.points_near(x) if size == 1 and self.role == "fun" else ():
            if not isinstance(answer := self._gate.answer(self, (point,)), Failure):
                return self._count(answer)
        return size
