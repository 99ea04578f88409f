"""The automatic one-dimensional estimate: local likelihood with widths chosen by cross-validation."""
