"""Telling people what happened: the log, the messages and the plot."""
