"""A module with `minimize` for each barrier method."""
