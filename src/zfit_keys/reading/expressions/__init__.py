"""Columns, weights and cuts as arithmetic, which is never run as Python."""
