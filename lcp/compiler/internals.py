"""Whether this folder may lean on Numba's internals, where a mistake gives wrong code and no error.

With a Numba that was not tested, kernels compile through plain `njit`, lanes become small arrays,
and compiled evaluators give way to Python. That is slower, and gives the same answers up to
rounding.
"""

import warnings

import numba

# Add a release once tests/lcp/compiler passes on it, and widen the range in pyproject.toml.
TESTED = "0.61", "0.62", "0.63", "0.64", "0.65", "0.66", "0.67", "0.68"
TUNED = ".".join(numba.__version__.split(".")[:2]) in TESTED

if not TUNED:
    warnings.warn(
        f"slcp is not tuned for Numba {numba.__version__}, so it will run more slowly. "
        f"Upgrade slcp, or install Numba {TESTED[-1]}.",
        stacklevel=1,
    )
