"""The libraries that the environment names, and the functions that they offer.

A library exports `funcadd_ASL`, which is handed a table of services (`AmplExports` in AMPL's
funcadd.h) and registers its functions through one of them. Nothing in a model names a library.
"""

import atexit
import ctypes
import functools
import os
import re
import sys
import threading
from ctypes import CFUNCTYPE, c_char_p, c_int, c_size_t, c_ulong, c_void_p
from typing import Any, NamedTuple

VARIABLES = "ampl_funclibs", "AMPLFUNC"  # AMPL's load command sets the first
IN_A_FOLDER = "amplfunc.dll"  # the library that a folder stands for, on every system
INTERFACE_DATE = 20160307  # tells a library that the table is complete
SEED = 1
TAKES_STRINGS, NOT_A_REAL_FUNCTION = 1, 6  # bits of a function's kind

# The table's entries, each the size of a pointer. Those in lower case are the C library's own.
_SERVICES = """
StdErr Addfunc ASLdate fprintf printf sprintf vfprintf vsprintf strtod Crypto Asl AtExit AtReset
Tempmem Add_table_handler Private Qsortv StdIn StdOut clearerr fclose fdopen feof ferror fflush
fgetc fgets fileno fopen fputc fputs fread freopen fscanf fseek ftell fwrite pclose perror popen
puts rewind scanf setbuf setvbuf sscanf tempnam tmpfile tmpnam ungetc AuxInfo getenv Breakfunc
Breakarg snprintf vsnprintf Addrand Addrandinit
"""
_ENTRY = re.compile(r""""([^"]+)"|'([^']+)'|(\S[^\t\r\n]*)""")

# Libraries keep static data, so only one thread at a time may be inside any of them.
LOCK = threading.RLock()


class Function(NamedTuple):
    address: int
    kind: int
    arguments: int  # exactly this many, or if negative at least −1 − this
    private: int  # handed back to it in each call


def named_libraries() -> tuple[str, ...]:
    """One to a line, or each in quotes. A relative path starts at the current folder."""
    entries = _ENTRY.findall("\n".join(os.environ.get(name, "") for name in VARIABLES))
    paths = (os.path.abspath("".join(entry).strip()) for entry in entries)
    return tuple(dict.fromkeys(paths))


class _Services:
    """The one table that all libraries share. They keep its address for good."""

    def __init__(self) -> None:
        self._libc = ctypes.CDLL("msvcrt" if sys.platform == "win32" else None)
        self._kept: list[Any] = []
        self.registered: dict[bytes, Function] = {}
        self.scratch: list[Any] = []  # memory that a function asked for, good until it returns
        pointer, nothing = c_void_p, self._callback(lambda: None, c_void_p)
        leaving = self._callback(self._at_exit, None, pointer, CFUNCTYPE(None, pointer), pointer)
        compare = CFUNCTYPE(c_int, pointer, pointer, pointer)
        sort = self._callback(self._sort, None, pointer, c_size_t, c_size_t, compare, pointer)
        seeder = CFUNCTYPE(None, pointer, c_ulong)
        own = {
            "StdIn": self._stream(0, b"r"), "StdOut": self._stream(1, b"w"),
            "StdErr": self._stream(2, b"w"), "ASLdate": INTERFACE_DATE,
            "Addfunc": self._callback(self._add, None, c_char_p, pointer, c_int, c_int, pointer),
            "Tempmem": self._callback(self._allocate, pointer, pointer, c_size_t),
            "Addrandinit": self._callback(self._seed, None, pointer, seeder, pointer),
            "AtExit": leaving, "AtReset": leaving, "Qsortv": sort,
            "Crypto": nothing, "Add_table_handler": nothing, "Addrand": nothing,
        }  # fmt: skip
        names = _SERVICES.split()
        entries = (self._standard(name) if name.islower() else own.get(name) for name in names)
        self._table = (c_void_p * len(names))(*entries)
        self.address = ctypes.addressof(self._table)

    def _standard(self, name: str) -> int | None:
        function = getattr(self._libc, name, None) or getattr(self._libc, "_" + name, None)
        return ctypes.cast(function, c_void_p).value if function else None

    def _callback(self, function: Any, result: Any, *arguments: Any) -> int | None:
        self._kept.append(CFUNCTYPE(result, *arguments)(function))
        return ctypes.cast(self._kept[-1], c_void_p).value

    def _stream(self, descriptor: int, mode: bytes) -> int | None:
        fdopen = CFUNCTYPE(c_void_p, c_int, c_char_p)(self._standard("fdopen") or 0)
        if stream := fdopen(descriptor, mode):
            self._libc.setbuf(c_void_p(stream), None)
        return stream

    def _add(self, name: bytes, address: int, kind: int, arguments: int, private: int) -> None:
        self.registered.setdefault(name, Function(address, kind, arguments, private or 0))

    def _allocate(self, _: int, size: int) -> int:
        self.scratch.append(
            (ctypes.c_longdouble * (size // ctypes.sizeof(ctypes.c_longdouble) + 1))()
        )
        return ctypes.addressof(self.scratch[-1])

    def _sort(self, base: int, count: int, size: int, compare: Any, context: int) -> None:
        plain = CFUNCTYPE(c_int, c_void_p, c_void_p)(lambda a, b: compare(a, b, context))
        self._libc.qsort(c_void_p(base), c_size_t(count), c_size_t(size), plain)

    def _seed(self, _: int, setter: Any, context: int) -> None:
        setter(context, SEED)

    def _at_exit(self, _: int, function: Any, context: int) -> None:
        atexit.register(function, context)


services = functools.cache(_Services)


@functools.cache
def _functions_in(path: str) -> dict[bytes, Function]:
    """Raises OSError. A library stays loaded for the life of the process."""
    library = ctypes.CDLL(os.path.join(path, IN_A_FOLDER) if os.path.isdir(path) else path)
    register = getattr(library, "funcadd_ASL", None) or getattr(library, "funcadd", None)
    if register is None:
        raise OSError(f"{path} has no funcadd_ASL, so it is not a library of AMPL functions")
    table = services()
    table.registered = {}
    register(c_void_p(table.address))
    return table.registered


def find(name: bytes, libraries: tuple[str, ...]) -> Function:
    """From the first library that has it. Raises LookupError with the reason."""
    failures = []
    with LOCK:
        for path in libraries:
            try:
                if function := _functions_in(path).get(name):
                    return function
            except OSError as error:
                failures.append(f"; cannot load a library: {error}")
    if not libraries:
        raise LookupError("needs a library; name it in the environment variable AMPLFUNC")
    named = ", ".join(libraries)
    raise LookupError(
        f"is in none of the libraries that AMPLFUNC names ({named})" + "".join(failures)
    )
