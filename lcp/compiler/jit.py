"""How kernels are compiled and cached, and how they hold state.

`@kernel` takes a function's code from disk on first use, or compiles it. `@struct` turns an
annotated class into a mutable record that kernels build and share; Python holds only an opaque
handle to it. Calls between kernels are cheap, and cheapest in a kernel that neither allocates,
stores nor returns an array (see `borrowing`).

With NUMBA_DISABLE_JIT=1 both fall back to plain Python, for debugging. For a Numba that was not
tested, see `internals`.
"""

import functools
import hashlib
import itertools
import re
import sys
from dataclasses import dataclass
from pathlib import Path
from types import UnionType
from typing import Any, TypeVar, cast, dataclass_transform, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba.core import event
from numba.experimental import structref

from lcp.compiler import boxing, clock
from lcp.compiler.internals import TUNED

if TUNED:
    from lcp.compiler.dispatch import Kernel
    from lcp.compiler.linking import Pipeline
    from lcp.compiler.store import misfit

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
_COMPILER = "dispatch", "handles", "simd"  # these, and what they import, shape every kernel


@functools.cache
def _fingerprint(path: str) -> str:
    """A hash of a module and of every project module that it imports with `from a import b`.

    Numba checks only the kernel's own file, so it would reuse code compiled against an old
    callee, or without the bounds checks that were asked for.
    """
    source = Path(path).read_bytes()
    digest = hashlib.sha256(source + b"%d%d" % (bool(numba.config.BOUNDSCHECK), TUNED))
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


def _compile(function: Any, fastmath: Any, from_c: bool = False) -> Any:
    if numba.config.DISABLE_JIT:
        return function
    # Each version of the sources gets its own cache files.
    function.__qualname__ += "_" + _fingerprint(function.__code__.co_filename)
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    if TUNED:
        return Kernel(function, no_cfunc_wrapper=not from_c, **options)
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


def callback_kernel(function: T) -> T:
    """A `void kernel(int64)` that C can call; see `handles.c_address`."""
    return cast(T, _compile(function, False, from_c=True))


def has_handles() -> bool:
    """Whether compiled code can pass structs by address, through `handles`."""
    return TUNED and not numba.config.DISABLE_JIT


@structref.register
class _StructType(numba.types.StructRef):
    """The Numba type behind every struct."""

    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        super().__init__(list(fields.items()))
        self.name = name  # keeps symbols short. Numba interns types by name, as soon as this ends


boxing.define_handles(_StructType)


@dataclass_transform()
def struct(cls: type[T]) -> type[T]:
    """A mutable record. Build it inside a kernel, with every field given in order."""
    fields = {name: _FIELD_TYPES[hint] for name, hint in get_type_hints(cls).items()}
    version = _fingerprint(str(sys.modules[cls.__module__].__file__))
    numba_type = _FIELD_TYPES[cls] = _StructType(f"{cls.__name__}_{version}", fields)
    scope: dict[str, Any] = {"_new": structref.new, "_type": numba_type}
    arguments = ", ".join(fields)
    stores = "".join(f"_s.{name} = {name}; " for name in fields)
    exec(
        f"def _init({arguments}): _s = _new(_type); {stores}return _s\n"
        f"def _typer({arguments}): return _init",
        scope,
    )
    options = {"pipeline_class": Pipeline} if TUNED else {}
    numba.extending.overload(cls, options)(scope["_typer"])
    return dataclass(eq=False, repr=False)(cls)


def numba_type(cls: type) -> Any:
    """The Numba type of a struct."""
    return _FIELD_TYPES[cls]


def signatures_of(compiled: Any) -> list[tuple[Any, ...]]:
    """The Numba types of a kernel's arguments, in each way that its annotations allow."""
    function = compiled.py_func
    hints, code = get_type_hints(function), function.__code__
    choices = [_choices(hints.get(name)) for name in code.co_varnames[: code.co_argcount]]
    return list(itertools.product(*choices))


def _choices(hint: Any) -> list[Any]:
    if isinstance(hint, UnionType):
        return [kind for member in get_args(hint) for kind in _choices(member)]
    if get_origin(hint) is tuple:
        members = itertools.product(*map(_choices, get_args(hint)))
        return [numba.types.BaseTuple.from_types(kinds) for kinds in members]
    if isinstance(hint, type) and issubclass(hint, tuple):  # a NamedTuple
        members = itertools.product(*map(_choices, get_type_hints(hint).values()))
        return [numba.types.BaseTuple.from_types(kinds, hint) for kinds in members]
    return [_FIELD_TYPES[hint]] if hint in _FIELD_TYPES else []


class _ClockStop(event.Listener):
    def on_start(self, locking: Any) -> None:
        clock.pause()

    def on_end(self, locking: Any) -> None:
        clock.resume()


class _CompileNotice(event.Listener):
    """Tells a person at a terminal, once, why the first solve takes a while."""

    told = False

    def on_start(self, compiling: Any) -> None:
        module = compiling.data["dispatcher"].py_func.__module__ or ""
        if not self.told and module.split(".")[0] in ("lcp", "slcp"):
            self.told = True
            if sys.stderr is not None and sys.stderr.isatty():
                cause = f", since {reason}" if TUNED and (reason := misfit()) else ""
                text = f"slcp: compiling kernels{cause}; later runs load them from disk"
                print(text, file=sys.stderr)

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compiler_lock", _ClockStop())
event.register("numba:compile", _CompileNotice())
