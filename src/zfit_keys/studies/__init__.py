"""Fits, toy studies and template systematics for any zfit model, and the records that they return."""

from ..bridge.blinding import blind
from ..inference.impacts import Impact, Impacts
from ..inference.projection.chi_square import GoodnessOfFit
from ..inference.records import Contour, Scan, UpperLimit
from ..inference.result import FitResult
from ..inference.search.look_elsewhere import GlobalSignificance
from ..inference.search.result import Search
from ..inference.search.spurious import SpuriousSignal
from .budget import Budget, systematics
from .constraints import unit_constraints
from .fitter import Fitter, fit
from .profiling import profile_templates
from .searching import search
from .spurious import spurious_signal
from .toy_results import ToyStudy
from .toy_study import toys
from .zfit_minimizer import Minimizer

__all__ = [
    "Budget",
    "Contour",
    "FitResult",
    "Fitter",
    "GlobalSignificance",
    "GoodnessOfFit",
    "Impact",
    "Impacts",
    "Minimizer",
    "Scan",
    "Search",
    "SpuriousSignal",
    "ToyStudy",
    "UpperLimit",
    "blind",
    "fit",
    "profile_templates",
    "search",
    "spurious_signal",
    "systematics",
    "toys",
    "unit_constraints",
]
