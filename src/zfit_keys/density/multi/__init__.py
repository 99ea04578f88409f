"""Estimates in two to six dimensions. Kernels are round in a `Frame`, where the domain is a polytope."""
