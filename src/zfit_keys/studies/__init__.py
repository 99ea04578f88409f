"""Fits, toy studies and template systematics for any zfit model."""

from .fitting import FitResult, Fitter, fit

__all__ = ["FitResult", "Fitter", "fit"]
