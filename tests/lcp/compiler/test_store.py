"""Kernels on disk. Each `fresh()` stands for the same kernel in a new process."""

import errno
import os
import signal
import time
from pathlib import Path

import numba
import pytest

import slcp
from lcp.compiler import clock, linking, store
from lcp.compiler.dispatch import Kernel
from tests.slcp.models import hs71

pytestmark = [
    pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled"),
    pytest.mark.filterwarnings("error"),
]


def double(x):
    return 2 * x


def fresh():
    return Kernel(double, no_cfunc_wrapper=True)


def is_loaded():
    kernel = fresh()
    assert kernel(1.5) == 3.0
    return not kernel.stats.cache_misses


@pytest.fixture
def folders(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "SHIPPED", tmp_path / "shipped")
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    store.folders.cache_clear()
    yield store.folders()
    store.folders.cache_clear()


def refuse_writes(monkeypatch, code):
    def refuse(*arguments, **keywords):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(Path, "write_bytes", refuse)


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-9], lambda data: data[:900] + bytes(512) + data[1412:]],
)
def test_a_damaged_file_is_compiled_again_and_replaced(folders, damage):
    assert not is_loaded()
    (path,) = folders[1].iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert not is_loaded() and is_loaded()


def test_a_warm_cache_that_is_read_only_is_used(folders, monkeypatch):
    assert not is_loaded()
    refuse_writes(monkeypatch, errno.EROFS)
    assert is_loaded()


def test_a_full_disk_costs_only_time(folders, monkeypatch):
    refuse_writes(monkeypatch, errno.ENOSPC)
    assert not is_loaded() and not is_loaded() and not any(folders[1].iterdir())


def test_shipped_code_is_used_only_where_it_fits(folders, monkeypatch):
    with monkeypatch.context() as building:
        building.setattr(store, "folders", lambda: (folders[0], folders[0]))
        assert not is_loaded()
    assert is_loaded() and not store.misfit() and not folders[1].exists()
    for home, name, value, reason in (
        (numba.config, "CPU_NAME", "another", "another processor"),
        (numba, "__version__", "0.1.0", f"need Numba {numba.__version__}"),
    ):
        monkeypatch.setattr(home, name, value)
        store.folders.cache_clear()
        assert not is_loaded() and reason in store.misfit()


def test_ctrl_c_while_compiling_comes_out_even_from_a_finalizer(folders, monkeypatch):
    class Pressing:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(linking._Whole, "gather", lambda *given: (Pressing(), gather(*given)))
    gather = linking._Library.gather
    with pytest.raises(KeyboardInterrupt):
        fresh()(1.5)
    assert is_loaded() and signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_compiling_does_not_count_against_maxtime(monkeypatch):
    ticks, real = [0.0], time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: real() + ticks[0])
    monkeypatch.setattr(clock, "_pauses", clock._Pauses())
    problem = hs71()

    def slow_to_compile(x):
        with numba.core.compiler_lock.global_compiler_lock:
            ticks[0] += 1e4
        return problem["fun"](x)

    def slow(x):
        ticks[0] += 1e4
        return problem["fun"](x)

    assert slcp.solve(**problem | {"fun": slow_to_compile}, maxtime=1e3).success
    assert slcp.solve(**problem | {"fun": slow}, maxtime=1e3).status == slcp.Status.TIME_LIMIT
