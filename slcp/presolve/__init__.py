"""A smaller model, and the way back from it."""
