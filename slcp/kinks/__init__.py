"""Going on where a slope jumps."""
