"""Variables that are not one vector. Methods see their entries end to end, and nothing else."""
