"""The quadratic program for one step: the working set, the crash and the faces."""
