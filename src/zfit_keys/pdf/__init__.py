"""The zfit PDFs."""

from . import hs3 as _hs3
from .convolution import Convolution
from .cp_decay import CPDecay
from .keys import Keys
from .resolution import Resolution

__all__ = ["CPDecay", "Convolution", "Keys", "Resolution"]

_hs3.register(CPDecay, Convolution, Keys, Resolution)
