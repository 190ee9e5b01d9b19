"""How barrier methods find a step, and what accepts it."""
