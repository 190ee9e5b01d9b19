"""How kernels are compiled and cached, and how they hold state.

`@kernel` compiles a function on first use and keeps the result on disk. `@struct` turns an
annotated class into a mutable record that kernels build and share; Python holds only an opaque
handle to it. Calls between kernels are cheap, and cheapest in a kernel that neither allocates,
stores nor returns an array (see `borrowing`).

With NUMBA_DISABLE_JIT=1 both fall back to plain Python, for debugging. For a Numba whose internals
have changed, see `internals`.
"""

import functools
import hashlib
import operator
import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, cast, dataclass_transform, get_type_hints

import numba
import numpy as np
from numba.core import event
from numba.experimental import structref

from lcp.compiler.internals import Internals

try:
    from lcp.compiler import handles, simd  # noqa: F401
    from lcp.compiler.linking import Kernel, Pipeline
except Exception as error:  # other internals can fail in any way
    Kernel = Pipeline = None  # type: ignore[assignment, misc]
    Internals.give_up(error)

T = TypeVar("T")
Vector = np.ndarray[tuple[int], np.dtype[np.float64]]
Matrix = np.ndarray[tuple[int, int], np.dtype[np.float64]]
Indices = np.ndarray[tuple[int], np.dtype[np.int64]]
Indices32 = np.ndarray[tuple[int], np.dtype[np.int32]]
Flags = np.ndarray[tuple[int], np.dtype[np.int8]]
Bytes = np.ndarray[tuple[int], np.dtype[np.uint8]]

# An unsigned subscript spares Numba's test for negative indices, which halves the time of a
# sparse gather and lets loops over `range(ix(a), ix(b))` vectorize. Do no arithmetic on the
# result: mixed with a signed integer it changes type.
ix: Any = int if numba.config.DISABLE_JIT else np.uint64

_FIELD_TYPES: dict[Any, Any] = {
    bool: numba.boolean,
    int: numba.int64,
    float: numba.float64,
    Vector: numba.float64[::1],
    Matrix: numba.float64[:, ::1],
    Indices: numba.int64[::1],
    Indices32: numba.int32[::1],
    Flags: numba.int8[::1],
    Bytes: numba.uint8[::1],
}
_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from (s?lcp[\w.]*) import (.*)", re.MULTILINE)
_COMPILER = "handles", "linking", "simd"  # these, and what they import, shape every kernel


@functools.cache
def _fingerprint(path: str) -> str:
    """A hash of a module and of every project module that it imports with `from a import b`.

    Numba checks only the kernel's own file, so it would reuse code compiled against an old
    callee, or without the bounds checks that were asked for.
    """
    source = Path(path).read_bytes()
    digest = hashlib.sha256(source + b"%d%d" % (bool(numba.config.BOUNDSCHECK), Kernel is None))
    needed = [Path(path).with_stem(name) for name in _COMPILER if path == __file__]
    for module, names in _IMPORT.findall(source):
        place = _ROOT.joinpath(*module.decode().split("."))
        if place.is_dir():
            needed += [place / f"{name.split()[0]}.py" for name in names.decode().split(",")]
        else:
            needed.append(place.with_suffix(".py"))
    for imported in filter(Path.is_file, needed):
        digest.update(_fingerprint(str(imported)).encode())
    return digest.hexdigest()[:10]


def _compile(function: Any, fastmath: Any) -> Any:
    if numba.config.DISABLE_JIT:
        return function
    # Each version of the sources gets its own cache files.
    function.__qualname__ += "_" + _fingerprint(function.__code__.co_filename)
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    if Kernel is not None:
        return Kernel(function, no_cfunc_wrapper=True, **options)
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # no writable cache directory: compile in every process
        return numba.njit(function, **options)


def kernel(function: T) -> T:
    """Compile on first use, with IEEE arithmetic and without the GIL."""
    return cast(T, _compile(function, False))


def summing_kernel(function: T) -> T:
    """A kernel whose dense sums may be reordered and fused, so that they vectorize."""
    return cast(T, _compile(function, {"reassoc", "contract"}))


def has_handles() -> bool:
    """Whether compiled code can pass structs by address, through `handles`."""
    return Internals.usable and not numba.config.DISABLE_JIT


@structref.register
class _StructType(numba.types.StructRef):
    """The Numba type behind every struct."""


class _Handle(structref.StructRefProxy):
    """Numba reads the type twice in each call, and its own accessor is a slow Python function."""

    __slots__ = ()
    _numba_type_ = property(operator.attrgetter("_type"))


structref.define_boxing(_StructType, _Handle)


@dataclass_transform()
def struct(cls: type[T]) -> type[T]:
    """A mutable record. Build it inside a kernel, with every field given in order."""
    fields = {name: _FIELD_TYPES[hint] for name, hint in get_type_hints(cls).items()}
    numba_type = _FIELD_TYPES[cls] = cast(Any, _StructType)(list(fields.items()))
    version = _fingerprint(str(sys.modules[cls.__module__].__file__))
    numba_type.name = f"{cls.__name__}_{version}"  # keeps symbol names short
    scope: dict[str, Any] = {"_new": structref.new, "_type": numba_type}
    arguments = ", ".join(fields)
    stores = "".join(f"_s.{name} = {name}; " for name in fields)
    exec(
        f"def _init({arguments}): _s = _new(_type); {stores}return _s\n"
        f"def _typer({arguments}): return _init",
        scope,
    )
    options = {} if Pipeline is None else {"pipeline_class": Pipeline}
    numba.extending.overload(cls, options)(scope["_typer"])
    return dataclass(eq=False, repr=False)(cls)


def numba_type(cls: type) -> Any:
    """The Numba type of a struct."""
    return _FIELD_TYPES[cls]


def signature_of(compiled: Any) -> tuple[Any, ...]:
    """The Numba types of a kernel's arguments, by its annotations."""
    hints = get_type_hints(compiled.py_func)
    return tuple(_FIELD_TYPES[hint] for name, hint in hints.items() if name != "return")


class _CompileNotice(event.Listener):
    """Tells a person at a terminal, once, why the first solve takes a while."""

    told = False

    def on_start(self, compiling: Any) -> None:
        module = compiling.data["dispatcher"].py_func.__module__ or ""
        if not self.told and module.split(".")[0] in ("lcp", "slcp"):
            self.told = True
            if sys.stderr is not None and sys.stderr.isatty():
                print("slcp: compiling kernels; later runs load them from disk", file=sys.stderr)

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
