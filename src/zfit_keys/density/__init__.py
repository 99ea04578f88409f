"""Samples, domains, kernels, bandwidths, exact sums and tables. No TensorFlow here."""
