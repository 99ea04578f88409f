"""Fits, toy studies and template systematics for any zfit model."""

from .budget import Budget, systematics
from .fitting import FitResult, Fitter, fit
from .toy_results import ToyStudy
from .toy_study import toys

__all__ = ["Budget", "FitResult", "Fitter", "ToyStudy", "fit", "systematics", "toys"]
