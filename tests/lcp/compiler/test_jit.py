import itertools
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from lcp.compiler.jit import Indices, Vector, kernel, signatures_of, struct
from lcp.compiler.lanes import WIDTH, fma, load, splat, total

compiled_only = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="about compiled code")


@struct
class Box:
    content: Vector
    other: Indices


@struct
class Shelf:
    box: Box


@kernel
def new_shelf(content, other):
    return Shelf(Box(content, other))


@kernel
def through_views(shelf, square):
    content = shelf.box.content
    pair = content[1:], square[1]
    total = pair[0][-1] + pair[1][0] + square[:, 1][0] + content.view(np.int64).size
    for k, (a, b) in enumerate(zip(content, shelf.box.other)):  # noqa: B905
        total += k * a * b
    return total


@kernel
def through_copies(shelf):
    box = shelf.box
    return box.content[box.other][0]


@kernel
def refill(box, value):
    box.content = np.full(box.content.size, value)


@kernel
def refill_twice(shelf):
    refill(shelf.box, -1.0)
    refill(shelf.box, -2.0)  # is likely to get the memory that the first call freed


@kernel
def read_after_refill(shelf):
    content = shelf.box.content
    refill_twice(shelf)
    return content[content.size - 1]


@kernel
def read_again_after_refill(shelf):
    before = shelf.box.content[0]
    refill_twice(shelf)
    return before + shelf.box.content[0]


@kernel
def read_in_the_next_round(shelf):
    total, kept = 0.0, shelf.box.content[1:]
    for _ in range(2):
        total += kept[0]
        refill_twice(shelf)
    return total


@kernel
def tail(shelf):
    return shelf.box.content[1:]


@kernel
def everything(content, other, square):
    shelf = new_shelf(content, other)
    total, kept = through_views(shelf, square) + through_copies(shelf), tail(shelf)
    refill(shelf.box, 7.0)
    return total, read_after_refill(shelf), kept


@kernel
def element(array, index):
    return array[index]


def arguments():
    return np.array([1.0, 2.0, 3.0]), np.array([2, 1, 1]), np.array([[0.0, 10.0], [20.0, 0.0]])


def test_an_array_outlives_its_replacement_while_a_caller_reads_it():
    total, old, kept = everything(*arguments())
    assert (total, old, list(kept)) == (3 + 20 + 10 + 3 + 2 + 6 + 3, 7.0, [2.0, 3.0])


def test_arguments_are_neither_leaked_nor_freed():
    given = arguments()
    everything(*given)
    before = [sys.getrefcount(array) for array in given]
    for _ in range(10):
        everything(*given)
        through_views(new_shelf(*given[:2]), given[2])
    assert [sys.getrefcount(array) for array in given] == before


@compiled_only
def test_every_allocation_is_freed():
    runtime = numba.core.runtime._nrt_python
    everything(*arguments())
    runtime.memsys_enable_stats()
    try:
        made, freed = runtime.memsys_get_stats_mi_alloc(), runtime.memsys_get_stats_mi_free()
        everything(*arguments())
        made = runtime.memsys_get_stats_mi_alloc() - made
        assert runtime.memsys_get_stats_mi_free() - freed == made > 0
    finally:
        runtime.memsys_disable_stats()


@compiled_only
def test_a_kernel_that_only_borrows_counts_no_references():
    def counts(function, *values):
        types = tuple(map(numba.typeof, values))
        function._twin.compile(types)
        return "NRT_incref" in function._twin.overloads[types].library.get_llvm_str()

    content, other, square = arguments()
    assert not counts(through_views, new_shelf(content, other), square)
    assert not counts(read_again_after_refill, new_shelf(content, other))
    assert counts(read_after_refill, new_shelf(content, other))
    assert counts(read_in_the_next_round, new_shelf(content, other))


def test_negative_indices_count_from_the_end():
    assert [element(np.arange(4.0), index) for index in (-4, -1, 0, 3)] == [0.0, 3.0, 0.0, 3.0]


def test_plain_numba_functions_can_call_kernels():
    caller = numba.njit(lambda content, other: through_copies(new_shelf(content, other)))
    assert caller(*arguments()[:2]) == 3.0


@kernel
def sum_by_lanes(array):
    return total(fma(load(array, 0), splat(2.0), load(array, WIDTH)))


def survive():
    assert everything(*arguments())[1] == 7.0 and sum_by_lanes(np.arange(16.0)) == 148.0


def run_with_an_untested_numba(program, cache):
    folders = os.pathsep.join(str(Path(__file__).parents[k]) for k in (0, 3))
    settings = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": folders, "NUMBA_OPT": "0"}
    program = f"import numba; numba.__version__ = '9.0.0'; {program}"
    command = [sys.executable, "-W", "always::UserWarning", "-c", program]
    run = subprocess.run(command, env=settings, capture_output=True, text=True)
    assert run.returncode == 0 and run.stderr.count("not tuned for Numba") == 1, run.stderr


@compiled_only
def test_an_untested_numba_draws_one_warning_and_is_used_as_documented(tmp_path):
    untouched = "assert 'lcp.compiler.linking' not in sys.modules"
    run_with_an_untested_numba(f"import sys, test_jit; test_jit.survive(); {untouched}", tmp_path)


@compiled_only
def test_a_whole_solve_works_through_plain_njit(tmp_path):
    program = (
        "import slcp; from tests.slcp.models import hs71, HS71_F; result = slcp.solve(**hs71()); "
        "assert result.success and abs(result.fun - HS71_F) < 1e-5"
    )
    run_with_an_untested_numba(program, tmp_path)


@kernel
def opened(shelf: Shelf):
    return shelf.box, shelf.box.content[1:]


@compiled_only
def test_a_call_runs_no_python_code_in_which_ctrl_c_could_be_lost():
    """Nor does it come back to the compiler, after being compiled from its annotations."""
    opened.compile(*signatures_of(opened))
    shelf, called = new_shelf(*arguments()[:2]), []
    opened(shelf)
    sys.setprofile(lambda frame, event, _: event == "call" and called.append(frame.f_code))
    try:
        opened(shelf)
    finally:
        sys.setprofile(None)
    assert set(called) <= {opened.py_func.__code__}


@kernel
def part(array, start, stop):
    return array[start:stop]


@kernel
def walk(start, stop, step, out):
    out[:] = -1
    for k in range(start, stop):
        out[0] += k
    for k in range(start, stop, step):
        out[1] += k
    for k in range(stop):
        out[2] += k
    return out


@kernel
def extremes(a, b, whole):
    return max(a, b), min(a, b), max(whole, a, b), min(whole, 2)


def test_shortcuts_mean_what_python_means():
    array, ends = np.arange(4.0), range(-6, 7)
    for start, stop in itertools.product(ends, ends):
        assert list(part(array, start, stop)) == list(array[start:stop])
        for step in -2, 1, 3:
            spans = range(start, stop), range(start, stop, step), range(stop)
            assert list(walk(start, stop, step, np.empty(3))) == [sum(s) - 1 for s in spans]
    for a, b in itertools.product([np.nan, -np.inf, 0.5, 7.0], repeat=2):
        expected = max(a, b), min(a, b), max(3, a, b), 2
        assert np.array_equal(extremes(a, b, 3), expected, equal_nan=True)


@kernel
def add_up(unused, array):
    result = 0.0
    for value in array:
        result += value
    return result


@kernel
def add_up_twice(array):
    return add_up(array, array) + add_up(array, array[1:])


def test_other_code_is_not_linked_to_a_copy_whose_arguments_were_optimized_away():
    array = np.arange(4.0)
    assert add_up_twice(array) == 12
    assert numba.njit(lambda a, b: add_up(a, b))(np.ones(9), array) == 6
