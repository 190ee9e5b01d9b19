"""Derivatives from PyTorch. One graph per point serves the value and every derivative."""

import contextlib
from typing import Any

import numpy as np

from lcp.compiler.jit import Vector
from slcp.model.autodiff.tentative import Tentative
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


def _is_built_in(outputs: Any) -> bool:
    """Whether the graph holds no `autograd.Function`. A backward pass that was written by hand
    often leaves the graph, and a second pass then finds zeros, with no error."""
    seen, waiting = set(), [outputs.grad_fn]
    while waiting:
        if isinstance(node := waiting.pop(), torch.autograd.function.BackwardCFunction):
            return False
        if node is not None and node not in seen:
            seen.add(node)
            waiting += [child for child, _ in node.next_functions]
    return True


def _start(graph: _Graph, x0: Vector) -> Any:
    """Layers with single-precision weights refuse doubles, each with an error of its own."""
    try:
        return graph.value(x0)
    except (RuntimeError, ValueError, TypeError) as error:
        graph.dtype = torch.float32
        try:
            return graph.value(x0)
        except Exception as second:
            if str(second) != str(error):
                error.add_note(f"With x in single precision: {type(second).__name__}: {second}")
        raise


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
    ones, direction = np.ones(len(outputs)), np.ones(x0.size)

    def twice(derivative: Any, *inputs: Vector) -> Tentative:
        """For one that takes a second backward pass, which some operations lack."""
        return Tentative(
            derivative, lambda: _is_built_in(graph.value(x0)) and derivative(x0, *inputs)
        )

    if function.prefix:
        adapted.jac, adapted.vjp = graph.jacobian, adapted.vjp or graph.vjp
        adapted.jvp = twice(graph.jvp, direction)
        product = twice(graph.hessian_product, ones, direction)
    else:
        adapted.jac = lambda x: graph.vjp(x, ones)
        product = twice(lambda x, v: graph.hessian_product(x, ones, v), direction)
    if function.hess is None and function.hessp is None:
        adapted.hessp = product
    return adapted
