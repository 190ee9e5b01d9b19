"""Every call of the user's functions, kept on disk. docs/simulators.md gives the format."""
