"""Projection onto sparse rows, through the normal equations."""
