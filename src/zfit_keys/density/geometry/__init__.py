"""Regions with curved edges and holes: from a function that says what is inside, to data."""
