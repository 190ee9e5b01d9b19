"""The secant subproblem solver: its main loop, line search and learning."""
