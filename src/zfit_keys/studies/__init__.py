"""Fits, toy studies and template systematics for any zfit model."""

from .. import pdf as _pdf  # noqa: F401
from ..bridge.blinding import blind
from ..inference.result import FitResult
from ..model.profiling.loss import profile_templates
from .budget import Budget, systematics
from .fitter import Fitter, fit
from .toy_results import ToyStudy
from .toy_study import toys
from .zfit_minimizer import Minimizer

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
