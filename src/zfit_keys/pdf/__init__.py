"""The zfit PDFs."""

from . import hs3 as _hs3
from .conditional import Conditional
from .convolution import Convolution
from .cp_decay import CPDecay
from .interpolation import Interpolation
from .keys import Keys
from .morph import Morph
from .projection import Projection as _Projection
from .resolution import Resolution

__all__ = ["CPDecay", "Conditional", "Convolution", "Interpolation", "Keys", "Morph", "Resolution"]

_hs3.register(_Projection, *(globals()[name] for name in __all__))
