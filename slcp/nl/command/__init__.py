"""The `slcp` command: its arguments, and one run of it."""
