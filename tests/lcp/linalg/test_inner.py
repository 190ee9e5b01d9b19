import sys

import numpy as np

from lcp.jit import Vector, kernel, struct
from lcp.linalg.inner import inner


@struct
class Box:
    content: Vector


@inner
def first(box):
    return box.content[0]


@inner
def swap(box, content):
    box.content = content


@inner
def content_of(box):
    return box.content


@kernel
def read_swap_and_return(old, new):
    box = Box(old)
    value = first(box)
    swap(box, new)
    return value + first(box), content_of(box)


def test_arrays_are_neither_leaked_nor_freed():
    old, new = np.ones(3), np.full(3, 2.0)
    read_swap_and_return(old, new)
    before = sys.getrefcount(old), sys.getrefcount(new)
    for _ in range(10):
        total, content = read_swap_and_return(old, new)
        assert total == 3.0 and (content == 2.0).all()
    del content
    assert (sys.getrefcount(old), sys.getrefcount(new)) == before
