"""Estimates in one dimension: the choice of bandwidths, the kernel sum and its table."""
