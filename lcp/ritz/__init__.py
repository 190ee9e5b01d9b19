"""Fletcher's subproblem solver: an active set on an updated LU, and sweeps of Ritz steps."""
