"""The options, under their own names, SciPy's and Ipopt's. Imports neither NumPy nor Numba."""

from slcp.options.fields import DEFAULTS, LIBRARIES, NAMES, SCHEMES, Options, check_workers

__all__ = ["DEFAULTS", "LIBRARIES", "NAMES", "SCHEMES", "Options", "check_workers"]
