"""Pause the garbage collector while imports and compiling make millions of long-lived objects."""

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
            gc.freeze()  # with `unfreeze`, moves them to the oldest generation without a scan
            gc.unfreeze()
        if enabled:
            gc.enable()
