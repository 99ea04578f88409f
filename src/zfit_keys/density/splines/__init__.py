"""Smooth functions on a region, fitted to the events in its cells: densities and efficiencies."""
