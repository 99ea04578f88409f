"""Folding a true distribution through a response that depends on the true value."""
