"""Newton's method on the equality rows, where they leave little or no freedom."""
