"""The evaluator's home is `lcp.core.evaluator`."""

from lcp.core.evaluator import Evaluator, Factors, Sparse

__all__ = ["Evaluator", "Factors", "Sparse"]
