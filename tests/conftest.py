import signal
import sys

import pytest

# A shell starts background jobs with Ctrl-C ignored, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def jax_in_its_default_precision():
    """Importing OpenMDAO switches JAX to doubles, which would hide what the tests of JAX check."""
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", False)
