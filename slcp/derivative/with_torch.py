"""A parametric solve as an operation of PyTorch's autograd. It runs in double precision."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lcp.compiler.jit import Vector
from slcp.derivative.parametric import Parametric, Solved
from slcp.derivative.refusal import ONLY_FIRST
from slcp.model.statement import Call
from slcp.support.extras import require

torch: Any = require("torch", 'library="torch"')

from slcp.model.autodiff.with_torch import flattened, pulled_back  # noqa: E402


def _mapped(change: Call, tree: Any) -> Any:
    """A copy of nested tuples, lists and dicts, with each real tensor changed."""
    if isinstance(tree, Mapping):
        return {name: _mapped(change, item) for name, item in tree.items()}
    if isinstance(tree, tuple | list):
        items = [_mapped(change, item) for item in tree]
        return getattr(tree, "_make", type(tree))(items)
    return change(tree) if torch.is_tensor(tree) and tree.is_floating_point() else tree


class _Promoting(torch.overrides.TorchFunctionMode):
    """Operations that refuse mixed precisions, as `@` does, are repeated in double."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        try:
            return func(*args, **(kwargs or {}))
        except RuntimeError:
            name = getattr(func, "__name__", "")
            in_place = name.endswith("_") and not name.endswith("matmul__")
            if in_place or "out" in (kwargs or {}):
                raise
        return func(
            *_mapped(torch.Tensor.double, args), **_mapped(torch.Tensor.double, kwargs or {})
        )


class _InDoubles:
    """A function that may hold single-precision data. Only if it does is it slowed down."""

    def __init__(self, fun: Call) -> None:
        self._fun, self._mixed = fun, False

    def __call__(self, x: Any, p: Any) -> Any:
        if not self._mixed:
            try:
                return self._fun(x.clone(), p)
            except RuntimeError:  # if precision is not the cause, it comes again below
                pass
        with _Promoting():
            value = self._fun(x.double(), p)
        self._mixed = True
        return value


class _Mixed:
    def __init__(self, functions: list[Call], rebuild: Call, p: Vector) -> None:
        self._functions, self._rebuild, self._p = functions, rebuild, p

    def _pulled(self, x: Vector, weight: float, y: Vector, uv: Any, again: bool) -> tuple[Any, Any]:
        at, flat = (torch.tensor(array, requires_grad=True) for array in (x, self._p))
        p = self._rebuild(flat)
        values = torch.cat([flattened(fun(at, p)).double() for fun in self._functions])
        gradient = pulled_back(values, at, np.append(weight, -y), True)
        return pulled_back(torch.cat([gradient, values[1:]]), flat, uv, again), flat

    def pull(self, x: Vector, weight: float, y: Vector, u: Vector, v: Vector) -> Vector:
        with torch.enable_grad():
            return self._pulled(x, weight, y, np.append(u, v), False)[0].numpy()

    def push(self, x: Vector, weight: float, y: Vector, dp: Vector) -> tuple[Vector, Vector]:
        """`pull` is linear in its weights, so one more backward pass transposes it."""
        with torch.enable_grad():
            uv = torch.ones(x.size + y.size, dtype=torch.float64, requires_grad=True)
            both = pulled_back(self._pulled(x, weight, y, uv, True)[0], uv, dp).numpy()
        return both[: x.size], both[x.size :]


def _numbers(tensor: Any) -> Vector:
    return np.array(tensor.detach().cpu().double().numpy())


class _Call:
    """One call of the layer. It has one solve, or under `vmap` one for each of the batch."""

    def __init__(self, parametric: Parametric, p: Any) -> None:
        self._parametric, self._p = parametric, _mapped(lambda leaf: leaf, p)
        self._solves: dict[bytes, Solved] = {}

    def _rebuild(self, flat: Any) -> Any:
        start = 0

        def take(leaf: Any) -> Any:
            nonlocal start
            start += leaf.numel()
            return flat[start - leaf.numel() : start].reshape(leaf.shape)

        return _mapped(take, self._p)

    def solved(self, flat: Any) -> Solved:
        p = _numbers(flat)
        if (key := p.tobytes()) not in self._solves:
            functions, given = self._parametric.functions, self._rebuild(torch.tensor(p))
            mixed = _Mixed(functions, self._rebuild, p)
            self._refuse_captured(given)
            self._solves[key] = Solved(self._parametric, given, p.size, mixed)
        return self._solves[key]

    def _refuse_captured(self, p: Any) -> None:
        start = torch.tensor(self._parametric.problem(p).x0)
        with torch.enable_grad():
            if any(flattened(fun(start, p)).requires_grad for fun in self._parametric.functions):
                raise ValueError(
                    "a function uses a tensor that requires a gradient but is not part of p, so "
                    "that gradient would be lost; pass the tensor in p, or detach it"
                )


def _one_by_one(operation: Any, info: Any, axes: Any, *inputs: Any) -> tuple[Any, int]:
    def case(k: int) -> list[Any]:
        pairs = zip(inputs, axes, strict=True)
        return [item if axis is None else item.select(axis, k) for item, axis in pairs]

    return torch.stack([operation.apply(*case(k)) for k in range(info.batch_size)]), 0


class _Operation(torch.autograd.Function):
    """Its inputs begin with the call and the flat parameters."""

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        ctx.call, ctx.more = inputs[0], inputs[2:3]
        ctx.save_for_backward(inputs[1])
        ctx.save_for_forward(inputs[1])

    @classmethod
    def vmap(cls, info: Any, axes: Any, *inputs: Any) -> tuple[Any, int]:
        return _one_by_one(cls, info, axes, *inputs)


def _product(ctx: Any, transposed: bool, vector: Any) -> Any:
    """Linear in the vector. `_Trap` raises if it is differentiated by the parameters."""
    flat = ctx.saved_tensors[0]
    return _Product.apply(ctx.call, flat.detach(), transposed, vector) + _Trap.apply(None, flat)


class _Solution(_Operation):
    @staticmethod
    def forward(call: _Call, flat: Any) -> Any:
        return flat.new_tensor(call.solved(flat).x)

    @staticmethod
    def backward(ctx: Any, slope: Any) -> Any:
        return None, _product(ctx, True, slope)

    @staticmethod
    def jvp(ctx: Any, _: None, change: Any) -> Any:
        return _product(ctx, False, change)


class _Product(_Operation):
    @staticmethod
    def forward(call: _Call, flat: Any, transposed: bool, vector: Any) -> Any:
        return flat.new_tensor(call.solved(flat).apply(_numbers(vector), transposed))

    @staticmethod
    def backward(ctx: Any, slope: Any) -> Any:
        return None, None, None, _product(ctx, not ctx.more[0], slope)

    @staticmethod
    def jvp(ctx: Any, *changes: Any) -> Any:
        return _product(ctx, ctx.more[0], changes[3])


class _Trap(_Operation):
    @staticmethod
    def forward(_: None, flat: Any) -> Any:
        return flat.new_zeros(())

    @staticmethod
    def backward(ctx: Any, *_: Any) -> Any:
        raise NotImplementedError(ONLY_FIRST)

    jvp = backward


def layer(parametric: Parametric) -> Callable[[Any], Any]:
    parametric = parametric.wrapped(_InDoubles)

    def solution(p: Any) -> Any:
        p = torch.tensor(p) if isinstance(p, np.ndarray) else p
        leaves: list[Any] = []
        _mapped(leaves.append, p)
        parts = [leaf.reshape(-1) for leaf in leaves] or [torch.zeros(0, dtype=torch.float64)]
        dtype = functools.reduce(torch.promote_types, [part.dtype for part in parts])
        return _Solution.apply(_Call(parametric, p), torch.cat([part.to(dtype) for part in parts]))

    return solution
