"""The `.keys` format, and export for other programs."""
