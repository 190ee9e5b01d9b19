"""What every solver shares: the door to the functions, and the measures of success."""
