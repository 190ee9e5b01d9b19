"""From tokens to a tape, and from the tape to values and derivatives."""
