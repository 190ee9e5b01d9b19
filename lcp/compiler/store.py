"""Machine code on disk: what came with the wheel, and what was compiled here since.

A folder's name stands for all that its code depends on besides the sources: Numba, Python, the
platform and the processor. It holds one file for each version of a kernel. A file opens with a
checksum, since damaged code would crash. One that fails the check is as good as absent.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import threading
from collections.abc import Iterator
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import llvmlite
import numba
from llvmlite import binding
from numba.core import codegen, config
from numba.misc.appdirs import user_cache_dir

SHIPPED = Path(__file__).with_name("shipped")
_X86_64_V3 = "+avx,+avx2,+bmi,+bmi2,+f16c,+fma,+lzcnt,+movbe,+popcnt,+sse4.2,+xsave"
_CHECKSUM = hashlib.sha256().digest_size


def common_processor() -> tuple[str, str]:
    """The name and features of a processor that this one, and most of its kind, can stand for."""
    if set(_X86_64_V3.split(",")) <= set(codegen.get_host_cpu_features().split(",")):
        return "x86-64-v3", _X86_64_V3
    return "generic", ""


def _folder_name(processor: tuple[str, str]) -> str:
    platform = EXTENSION_SUFFIXES[0], binding.get_process_triple().partition("-")[0]
    settings = int(config.OPT), config.DEBUGINFO_DEFAULT, getattr(config, "USING_SVML", False)
    facts = repr((llvmlite.__version__, platform, processor, settings))
    return f"slcp-numba-{numba.__version__}-{hashlib.sha256(facts.encode()).hexdigest()[:8]}"


@functools.cache
def folders() -> tuple[Path, ...]:
    """The wheel's, and then the caches, of which the first that can be written is."""
    name, features = config.CPU_NAME, config.CPU_FEATURES
    own = (
        name or binding.get_host_cpu_name(),
        codegen.get_host_cpu_features() if features is None else features,
    )
    shipped = common_processor() if name is None and features is None else own
    caches = [Path(__file__).with_name("__pycache__"), Path(user_cache_dir("numba", False))]
    if config.CACHE_DIR:
        caches = [Path(config.CACHE_DIR).absolute()]
    return SHIPPED / _folder_name(shipped), *(cache / _folder_name(own) for cache in caches)


def misfit() -> str:
    """Why the wheel's code cannot be used, if there is some and it cannot."""
    built = next(SHIPPED.glob("slcp-numba-*"), None)
    if built is None or os.path.isdir(folders()[0]):
        return ""
    if (version := built.name.split("-")[2]) != numba.__version__:
        return f"the installed ones need Numba {version}"
    return "the installed ones are for another processor or Python"


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(f"{path.parent.name}/{path.name}".encode() + content).digest()


def _read(path: Path) -> dict[str, bytes]:
    try:
        data = path.read_bytes()
    except OSError:
        return {}
    checksum, content = data[:_CHECKSUM], data[_CHECKSUM:]
    return pickle.loads(content) if checksum == _checksum(path, content) else {}


def stored(name: str) -> Iterator[dict[str, bytes]]:
    """A kernel's code by the types of its arguments, from each folder in turn."""
    return (_read(folder / name) for folder in folders())


def save(name: str, signature: str, code: bytes) -> None:
    """If no cache takes it, the next process compiles it again."""
    for folder in folders()[1:]:
        path = folder / name
        content = pickle.dumps(_read(path) | {signature: code})
        draft = folder / f"{os.getpid()}-{threading.get_ident()}.tmp"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_checksum(path, content) + content)
            draft.replace(path)
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()
        else:
            return
