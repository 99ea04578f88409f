"""Estimates inside TensorFlow graphs, where they can be shifted, scaled and exchanged."""
