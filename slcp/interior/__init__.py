"""The barrier methods: one core, and a module with `minimize` for each method."""
