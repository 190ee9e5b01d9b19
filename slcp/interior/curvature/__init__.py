"""Where barrier methods get second derivatives."""
