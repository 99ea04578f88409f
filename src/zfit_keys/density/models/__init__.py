"""Density models: the interface that the rest of the package uses, and the classes that provide it."""
