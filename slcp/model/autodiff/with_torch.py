"""Derivatives from PyTorch. One graph per point serves the value and every derivative."""

import contextlib
from typing import Any

import numpy as np

from lcp.compiler.jit import Vector
from slcp.model.statement import Function
from slcp.support.extras import require

torch: Any = require("torch", 'jac="torch"')


def flattened(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return torch.cat([flattened(item) for item in value])
    exact = torch.float64 if isinstance(value, float | int) else None
    return torch.as_tensor(value, dtype=exact).reshape(-1)


def pulled_back(outputs: Any, inputs: Any, weights: Any, again: bool = False) -> Any:
    """weightsᵀ ∂outputs/∂inputs. With `again`, the answer can itself be differentiated."""
    if not outputs.requires_grad:
        return torch.zeros_like(inputs)
    weights = torch.as_tensor(weights).to(outputs)
    return torch.autograd.grad(
        outputs, inputs, weights, retain_graph=True, create_graph=again, materialize_grads=True
    )[0]


class _Graph:
    def __init__(self, function: Function) -> None:
        self._fun, self._args = function.fun, function.args
        self.dtype = torch.float64
        self._key = self._pull_key = b""

    def at(self, x: Vector) -> tuple[Any, Any]:
        """The outputs and the inputs."""
        if (key := x.tobytes()) != self._key:
            with torch.enable_grad():
                inputs = torch.tensor(x, dtype=self.dtype, requires_grad=True)
                self._ends = flattened(self._fun(inputs.clone(), *self._args)), inputs
            self._key = key
        return self._ends

    def _pull(self, x: Vector, weights: Vector) -> tuple[Any, Any]:
        """Jᵀ weights as a graph, and the weights in it."""
        if (key := x.tobytes() + weights.tobytes()) != self._pull_key or x.tobytes() != self._key:
            outputs, inputs = self.at(x)
            with torch.enable_grad():
                factors = torch.tensor(weights).to(outputs).detach().requires_grad_()
                self._pulled = pulled_back(outputs, inputs, factors, True), factors
            self._pull_key = key
        return self._pulled

    def value(self, x: Vector) -> Any:
        return self.at(x)[0]

    def vjp(self, x: Vector, weights: Vector) -> Any:
        return pulled_back(*self.at(x), weights)

    def jacobian(self, x: Vector) -> Any:
        return torch.stack([self.vjp(x, row) for row in np.eye(len(self.at(x)[0]))])

    def jvp(self, x: Vector, v: Vector) -> Any:
        """Jᵀw is linear in w, so a second backward pass gives J v."""
        return pulled_back(*self._pull(x, np.ones(len(self.at(x)[0]))), v)

    def hessian_product(self, x: Vector, weights: Vector, v: Vector) -> Any:
        return pulled_back(self._pull(x, weights)[0], self.at(x)[1], v)


def is_about_types(error: RuntimeError) -> bool:
    return any(word in str(error).lower() for word in ("dtype", "scalar type"))


def _start(graph: _Graph, x0: Vector) -> Any:
    try:
        return graph.value(x0)
    except RuntimeError as error:
        if not is_about_types(error):
            raise
    graph.dtype = torch.float32  # the function holds single-precision weights
    return graph.value(x0)


def adapt(function: Function, x0: Vector, certain: bool) -> Function:
    """If not `certain` that the function is written for PyTorch, one that takes arrays is left
    alone: a tensor that passes through `math.exp` loses its derivative without any error."""
    if not certain:
        with contextlib.suppress(Exception):
            function.fun(x0.copy(), *function.args)
            return function
    graph = _Graph(function)
    outputs = _start(graph, x0)
    adapted = function.with_args_bound(graph.value)
    if not outputs.requires_grad:  # constant, or cut off from x: differences will tell which
        return adapted
    exact = function.hess is None and function.hessp is None
    if function.prefix:
        adapted.jac, adapted.jvp, adapted.vjp = graph.jacobian, graph.jvp, adapted.vjp or graph.vjp
        adapted.hessp = graph.hessian_product if exact else None
    else:
        adapted.jac = lambda x: graph.vjp(x, np.ones(1))
        if exact:
            adapted.hessp = lambda x, v: graph.hessian_product(x, np.ones(1), v)
    return adapted
