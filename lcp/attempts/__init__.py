"""The driver, which alone runs a method again, and the policies that need no nonlinear rows."""
