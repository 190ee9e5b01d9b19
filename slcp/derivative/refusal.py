"""Why a solution has no derivative that can be trusted."""

AGREEMENT = 1e-3  # two estimates of a derivative that differ by more than this are not believed

NOT_ISOLATED = (
    "the solution is degenerate or not an isolated minimum, since the Hessian is not positive "
    "definite where no multiplier holds it; fix or regularize what the model does not determine"
)
ONLY_FIRST = "slcp.differentiable gives first derivatives of the solution, and no higher ones"


class NoDerivative(ValueError):
    """Its text is a clause that names the cause."""
