"""The .nl file as tokens, and the .sol file."""
