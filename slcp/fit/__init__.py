"""Least squares: SciPy's call, as a problem for the ordinary solver."""
