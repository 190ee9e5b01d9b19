"""How a descent switches to the sparse metric of `lcp.curvature`, maintains it, and leaves it."""
