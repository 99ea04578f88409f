"""Fits, toy studies and template systematics for any zfit model."""

from ..fitting.fitter import Fitter, fit
from ..fitting.profiling.loss import profile_templates
from ..fitting.result import FitResult
from ..fitting.zfit_minimizer import Minimizer
from ..pdf.blinding import blind
from .budget import Budget, systematics
from .toy_results import ToyStudy
from .toy_study import toys

__all__ = [
    "Budget",
    "FitResult",
    "Fitter",
    "Minimizer",
    "ToyStudy",
    "blind",
    "fit",
    "profile_templates",
    "systematics",
    "toys",
]
