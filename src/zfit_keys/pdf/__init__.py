"""The zfit PDFs."""

from . import hs3 as _hs3
from .acceptances import TabulatedAcceptance as _TabulatedAcceptance
from .conditional import Conditional
from .convolution import Convolution
from .cp_decay import CPDecay
from .interpolation import Interpolation
from .keys import Keys
from .lifetime import Decay
from .morph import Morph
from .projection import Projection as _Projection
from .resolution import Resolution
from .response import Response
from .simulated_acceptance import KernelAcceptance as _KernelAcceptance
from .simulated_acceptance import kernel_acceptance
from .smooth_background import SmoothBackground
from .spline_acceptance import SplineAcceptance
from .variation import Variation
from .with_efficiency import WithEfficiency

__all__ = [
    "CPDecay",
    "Conditional",
    "Convolution",
    "Decay",
    "Interpolation",
    "Keys",
    "Morph",
    "Resolution",
    "Response",
    "SmoothBackground",
    "SplineAcceptance",
    "Variation",
    "WithEfficiency",
    "kernel_acceptance",
]

_public_classes = [globals()[name] for name in __all__ if hasattr(globals()[name], "translated")]
_hs3.register(_KernelAcceptance, _Projection, _TabulatedAcceptance, *_public_classes)
