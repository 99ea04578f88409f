"""Likelihoods of zfit models, their minima and their errors."""
