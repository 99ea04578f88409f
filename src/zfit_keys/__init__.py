"""Kernel density estimates for particle physics, and zfit PDFs made from them.

The public interface is what `__all__` lists here and in `pdf`, `studies` and `report`, with `fit` and
`KeysClassifier`.
Those load on first use, so importing this package does not load TensorFlow.
"""

from __future__ import annotations

import importlib
import sys
from typing import TYPE_CHECKING, Any

from . import _old_pickles  # noqa: F401 (first, so that its hook sees every other import)
from ._errors import InputError, KeysWarning
from .analysis.confidence_levels import ConfidenceLevels, confidence_levels
from .analysis.cuts import Cut, optimize_cut
from .analysis.discriminant import Discriminant
from .analysis.kolmogorov_smirnov import KSResult, ks_test
from .analysis.loading import load
from .analysis.posterior import posterior
from .analysis.posterior_result import Posterior
from .analysis.roc import ROC
from .density.geometry.dalitz import dalitz_region
from .density.kernels import Kernel
from .density.one_d.bandwidth_rules import rho_from_local_scale
from .estimates.baselines import averaged_shifted_histogram, paw_smooth
from .estimates.efficiencies import Efficiency, efficiency
from .estimates.estimate import Estimate
from .estimates.estimation import estimate
from .estimates.families import Family, family
from .estimates.merging import merge_samples
from .reading.reader import read, read_chunks

if TYPE_CHECKING:
    from . import pdf, report, studies  # noqa: F401
    from .analysis.classifier import KeysClassifier  # noqa: F401
    from .studies import fit  # noqa: F401

__version__ = "0.2.0"
__all__ = [
    "ROC",
    "ConfidenceLevels",
    "Cut",
    "Discriminant",
    "Efficiency",
    "Estimate",
    "Family",
    "InputError",
    "KSResult",
    "Kernel",
    "KeysWarning",
    "Posterior",
    "averaged_shifted_histogram",
    "confidence_levels",
    "dalitz_region",
    "efficiency",
    "estimate",
    "family",
    "ks_test",
    "load",
    "merge_samples",
    "optimize_cut",
    "paw_smooth",
    "posterior",
    "read",
    "read_chunks",
    "rho_from_local_scale",
]
_LOADED_ON_USE = ("pdf", "report", "studies")


def __getattr__(name: str) -> Any:
    if name in _LOADED_ON_USE:
        return importlib.import_module(f".{name}", __name__)
    if name == "fit":
        return importlib.import_module(".studies", __name__).fit
    if name == "KeysClassifier":
        try:
            return importlib.import_module(".analysis.classifier", __name__).KeysClassifier
        except ImportError as error:
            raise ImportError("KeysClassifier needs scikit-learn 1.6: install the extra [sklearn]") from error
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


if hasattr(sys.modules.get("zfit"), "hs3"):
    # With zfit loaded this is free, and zfit.hs3 can then read our PDFs before the program has made one.
    importlib.import_module(".pdf", __name__)
