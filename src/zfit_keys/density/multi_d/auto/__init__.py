"""The automatic estimate in two to six dimensions: its tuning parameters, chosen by cross-validation."""
