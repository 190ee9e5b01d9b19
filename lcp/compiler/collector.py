"""Importing and compiling make millions of objects that live on, and the collector visits each."""

import contextlib
import gc
from collections.abc import Iterator

MANY_OBJECTS = 10_000


@contextlib.contextmanager
def no_collection() -> Iterator[None]:
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled and gc.get_count()[0] > MANY_OBJECTS and not gc.get_freeze_count():
            gc.freeze()  # this pair makes them all old, with no visit
            gc.unfreeze()
        if enabled:
            gc.enable()
