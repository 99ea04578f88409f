"""A search: tests of a signal at many masses, and the chance of so large an excess at any of them."""
