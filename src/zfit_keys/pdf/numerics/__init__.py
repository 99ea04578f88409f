"""Curves and integrals in TensorFlow."""
