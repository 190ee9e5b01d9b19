"""A model that can be inspected, evaluated and solved."""

from slcp.model.evaluator import Evaluator


class Problem:
    _sense = 1.0  # -1 if the objective as written is maximized; evaluators always minimize

    def _evaluator(self) -> Evaluator:
        """A fresh evaluator, for one solve."""
        raise NotImplementedError
