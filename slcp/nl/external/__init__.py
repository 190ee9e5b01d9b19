"""Functions in shared libraries that a model calls. Loaded only for a model that has them."""
