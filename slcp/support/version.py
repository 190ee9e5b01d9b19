"""The release, where any layer can read it."""

VERSION = "0.1.0"
