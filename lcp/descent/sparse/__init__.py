"""How a descent takes up the sparse metric of `lcp.curvature`, keeps it fit, and gives it up."""
