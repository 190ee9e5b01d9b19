"""How kernels are compiled and cached, and how they hold state.

`@kernel` compiles a function on first use and keeps the result on disk. `@struct` turns an
annotated class into a mutable record that kernels build and share; Python holds only an opaque
handle to it. With NUMBA_DISABLE_JIT=1 both fall back to plain Python, for debugging.
"""

import functools
import hashlib
import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, cast, dataclass_transform, get_type_hints

import numba
import numpy as np
from numba.core import event
from numba.experimental import structref

from lcp.linking import CalleeCompiler, divert_calls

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
_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(rb"^from (s?lcp\.[\w.]+) import", re.MULTILINE)


@functools.cache
def _fingerprint(path: Path) -> str:
    """A hash of a module and of every project module that it imports with `from a.b import`.

    Numba checks only the kernel's own file, so it would reuse code compiled against an old
    callee, or without the bounds checks that were asked for.
    """
    source = path.read_bytes()
    digest = hashlib.sha256(source + b"%r" % bool(numba.config.BOUNDSCHECK))
    for name in _IMPORT.findall(source):
        imported = _ROOT / (name.decode().replace(".", "/") + ".py")
        if imported.is_file():
            digest.update(_fingerprint(imported).encode())
    return digest.hexdigest()[:10]


def versioned(function: T) -> T:
    """Give each version of the sources its own cache files."""
    target = cast(Any, function)
    target.__qualname__ += "_" + _fingerprint(Path(target.__code__.co_filename))
    return function


def _compile(function: T, fastmath: Any) -> T:
    jit = functools.partial(
        numba.njit, nogil=True, error_model="numpy", fastmath=fastmath, no_cfunc_wrapper=True
    )
    versioned(function)
    try:
        compiled = jit(cache=True)(function)
    except RuntimeError:  # no writable cache directory: compile in every process
        compiled = jit()(function)
    if not numba.config.DISABLE_JIT:
        divert_calls(compiled, jit)
    return cast(T, compiled)


def kernel(function: T) -> T:
    """Compile on first use, with IEEE arithmetic and without the GIL."""
    return _compile(function, False)


def summing_kernel(function: T) -> T:
    """A kernel whose dense sums may be reordered and fused, so that they vectorize."""
    return _compile(function, {"reassoc", "contract"})


@structref.register
class _StructType(numba.types.StructRef):
    """The Numba type behind every struct."""


structref.define_boxing(_StructType, structref.StructRefProxy)


@dataclass_transform()
def struct(cls: type[T]) -> type[T]:
    """A mutable record. Build it inside a kernel, with every field given in order."""
    fields = {name: _FIELD_TYPES[hint] for name, hint in get_type_hints(cls).items()}
    numba_type = _FIELD_TYPES[cls] = cast(Any, _StructType)(list(fields.items()))
    version = _fingerprint(Path(str(sys.modules[cls.__module__].__file__)))
    numba_type.name = f"{cls.__name__}_{version}"  # keeps symbol names short
    scope: dict[str, Any] = {"_new": structref.new, "_type": numba_type}
    arguments = ", ".join(fields)
    stores = "".join(f"_s.{name} = {name}; " for name in fields)
    exec(
        f"def _init({arguments}): _s = _new(_type); {stores}return _s\n"
        f"def _typer({arguments}): return _init",
        scope,
    )
    numba.extending.overload(cls, {"pipeline_class": CalleeCompiler})(scope["_typer"])
    return dataclass(eq=False, repr=False)(cls)


def numba_type(cls: type) -> Any:
    """The Numba type of a struct."""
    return _FIELD_TYPES[cls]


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
