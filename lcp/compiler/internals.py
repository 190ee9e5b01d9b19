"""Whether Numba's internals are as the rest of this folder expects.

If they are not, kernels compile through plain `njit`, lanes become small arrays, and compiled
evaluators give way to Python. That is slower, and gives the same answers up to rounding.
"""

import warnings

import numba


class Internals:
    usable = True

    @classmethod
    def give_up(cls, cause: Exception) -> None:
        """From now on, with one warning."""
        cls.usable = False
        warnings.warn(
            f"slcp is not tuned for Numba {numba.__version__}, so it will run more slowly: "
            f"{cause!r}. Upgrade slcp, or install an earlier Numba.",
            stacklevel=2,
        )
