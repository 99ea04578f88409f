"""Estimates as nodes, and the modifiers that shift, scale and tilt them."""
