"""Ways to look round a point: its free directions, and values and curvature along them."""
