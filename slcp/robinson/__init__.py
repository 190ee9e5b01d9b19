"""The default method: Robinson's subproblems under a filter."""
