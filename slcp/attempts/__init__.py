"""What a solve tries first, and what follows each kind of ending. Begin with `table`."""
