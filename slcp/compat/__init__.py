"""Other tools' interfaces, on top of `slcp.solve`."""
