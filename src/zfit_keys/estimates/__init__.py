"""What users call: `Estimate`, `estimate`, `family` and `load`."""
