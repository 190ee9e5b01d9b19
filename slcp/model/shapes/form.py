"""The form of x: a matrix, or arrays nested in dicts, tuples, lists and JAX's other pytrees.

The flat vector takes the arrays in the order of `x0`, and each one row by row.
"""

import math
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lcp.compiler.jit import Vector
from slcp.model.arrays import Array, numbers
from slcp.model.bounds import read_point


def _opened(tree: Any) -> tuple[Any, tuple[Any, ...], list[Any]] | None:
    """The kind of a container, the keys of its parts, and the parts. None for an array."""
    if isinstance(tree, Mapping):
        return dict, tuple(tree), list(tree.values())
    if isinstance(tree, list | tuple):
        return type(tree), tuple(range(len(tree))), list(tree)
    if tree is None:
        return None, (), []
    if (jax := sys.modules.get("jax")) is not None and not hasattr(tree, "__array__"):
        parts, kind = jax.tree_util.tree_flatten(tree, is_leaf=lambda part: part is not tree)
        if not (parts and parts[0] is tree):
            return kind, tuple(range(len(parts))), parts
    return None


def is_number(given: Any) -> bool:
    return np.isscalar(given) or getattr(given, "shape", None) == ()


def _is_table(given: Any) -> bool:
    """Whether it is a plain list of numbers, or of such lists."""
    return type(given) is list and all(
        isinstance(item, int | float | np.number) or _is_table(item) for item in given
    )


@dataclass(frozen=True)
class Form:
    """An array if it has a `shape`, and otherwise a container. Equal forms share compiled code."""

    size: int
    shape: tuple[int, ...] | None = None
    kind: Any = None
    keys: tuple[Any, ...] = ()
    parts: tuple["Form", ...] = ()

    @classmethod
    def of(cls, tree: Any, what: str = "x0") -> "Form":
        if _is_table(tree) or (opened := _opened(tree)) is None:
            array = numbers(tree, what)
            return cls(array.size, array.shape)
        kind, keys, items = opened
        parts = tuple(
            cls.of(item, f"{what}[{key!r}]") for key, item in zip(keys, items, strict=True)
        )
        return cls(sum(part.size for part in parts), None, kind, keys, parts)

    def shaped(self, x: Any) -> Any:
        """Views of a flat array, which may be JAX's or PyTorch's."""
        if self.shape is not None:
            return x.reshape(self.shape) if self.shape else x[0]
        items, start = [], 0
        for part in self.parts:
            items.append(part.shaped(x[start : start + part.size]))
            start += part.size
        if self.kind is dict:
            return dict(zip(self.keys, items, strict=True))
        if isinstance(self.kind, type):
            return getattr(self.kind, "_make", self.kind)(items)
        return None if self.kind is None else self.kind.unflatten(items)

    def items(self, tree: Any, what: str, partial: bool = False) -> list[tuple["Form", Any, str]]:
        """Each part of this container, with the same part of `tree` and its name. If `partial`,
        a dict may leave parts out, and they are None."""
        kind, keys, items = _opened(tree) or (type(tree), (None,), [tree])
        given = dict(zip(keys, items, strict=True))
        if set(keys) != set(self.keys) and not (partial and set(keys) < set(self.keys)):
            wanted = (
                f"the keys {list(self.keys)}" if self.kind is dict else f"{len(self.keys)} parts"
            )
            found = list(keys) if kind is dict else f"this {type(tree).__name__}"
            raise ValueError(f"{what} must have {wanted}, as in x0, not {found}")
        pairs = zip(self.keys, self.parts, strict=True)
        return [(part, given.get(key), f"{what}[{key!r}]") for key, part in pairs]

    def _arrays(self, tree: Any, what: str) -> Iterator[tuple["Form", Array, str]]:
        if self.shape is not None:
            yield self, numbers(tree, what), what
        else:
            for part, item, name in self.items(tree, what):
                yield from part._arrays(item, name)

    def is_flat(self, given: Any) -> bool:
        """Whether this stands for the flat vector, or for a matrix with a column for each entry."""
        if self.shape is None and hasattr(given, "shape"):
            return True
        return hasattr(given, "tocoo") or (self.kind is dict and isinstance(given, list | tuple))

    def flat(self, tree: Any, what: str, rows: bool = False) -> Any:
        """The entries of a gradient. With `rows`, each array has leading axes, as in a Jacobian.
        What is flat already comes back as it is."""
        if self.is_flat(tree):
            return tree
        pieces = []
        for part, array, name in self._arrays(tree, what):
            assert part.shape is not None
            lead = array.ndim - len(part.shape) if rows else 0
            if array.shape[max(lead, 0) :] != part.shape:
                lead = array.ndim - 1 if rows else 0
                if (array.shape[max(lead, 0) :] or (1,)) != (part.size,):
                    verb = "end in" if rows else "have"
                    raise ValueError(
                        f"{name} must {verb} the shape {part.shape}, not {array.shape}"
                    )
            leading = (math.prod(array.shape[:lead]),) * rows
            pieces.append(array.reshape(*leading, part.size))
        if len({piece.shape[:-1] for piece in pieces}) > 1:
            raise ValueError(f"the parts of {what} must have the same number of rows")
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces or [np.zeros(0)], axis=-1)

    def point(self, tree: Any, what: str) -> Vector:
        """A finite point, as a fresh vector."""
        if not self.is_flat(tree):
            for _, array, name in self._arrays(tree, what):
                for index in np.argwhere(~np.isfinite(array))[:1].tolist():
                    place, value = f"{name}{index or ''}", array[tuple(index)]
                    raise ValueError(f"{place} is {value}; every entry must be a finite number")
        return read_point(self.flat(tree, what), what, self.size or None)

    def spread(self, given: Any, missing: float, what: str) -> Vector:
        """A number for each entry, from numbers or arrays that serve whole parts. None, or a key
        that is left out, gives `missing`."""
        if given is None or is_number(given):
            return np.full(self.size, missing if given is None else numbers(given, what), float)
        if self.shape is None and not self.is_flat(given):
            items = self.items(given, what, partial=True)
            spread = [part.spread(item, missing, name) for part, item, name in items]
            return np.concatenate(spread or [np.zeros(0)])
        if isinstance(given, list | tuple) or getattr(given, "dtype", None) == "O":
            given = np.array(given, object)
            given = np.where(np.equal(given, np.array(None)), missing, given)
        array, shape = numbers(given, what), self.shape or (self.size,)
        try:
            fitted = array if array.shape == (self.size,) else np.broadcast_to(array, shape)
        except ValueError:
            raise ValueError(f"{what} must fit the shape {shape}, not {array.shape}") from None
        return fitted.astype(float).ravel()


def read_form(x0: Any, for_jax: bool) -> Form | None:
    """None for a vector, which may be a row, a column, or pieces in a list. Under JAX, pieces
    are a pytree."""
    if isinstance(x0, list | tuple):
        pytree = for_jax and (hasattr(x0, "_make") or not all(map(is_number, x0)))
        is_array = _is_table(x0) or not pytree
    else:
        is_array = _opened(x0) is None
    if not is_array:
        return None if x0 is None else Form.of(x0)
    array = numbers(x0, "x0")
    return Form(array.size, array.shape) if array.size > max(array.shape, default=1) else None
