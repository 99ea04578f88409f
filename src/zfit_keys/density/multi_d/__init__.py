"""Estimates in two to six dimensions. Kernels are round in a `Whitening`, where the domain is a polytope."""
