"""`load`. It lies here because a saved file may hold a discriminant as well as an estimate."""

from __future__ import annotations

from .._files import PathLike
from ..density.models.efficiency import EfficiencyModel
from ..density.models.interface import DensityModel
from ..estimates.efficiencies import Efficiency
from ..estimates.estimate import Estimate
from ..storage import keys_format
from .discriminant import Discriminant


def load(path: PathLike) -> Estimate | Discriminant | Efficiency:
    """Read an estimate, a discriminant or an efficiency that its `save` wrote. Nothing in it is ever run.

    Raises:
        InputError: If the file is missing, damaged, or from a newer version.

    Example:
        >>> import tempfile, numpy as np, zfit_keys as zk
        >>> shape = zk.estimate(np.random.default_rng(1).normal(size=1000))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     shape.save(f"{folder}/shape.keys")
        ...     again = zk.load(f"{folder}/shape.keys")
        >>> again.entries
        1000
    """
    stored = keys_format.read(path)
    if isinstance(stored, DensityModel):
        return Estimate(stored)
    if isinstance(stored, EfficiencyModel):
        return Efficiency(stored)
    return Discriminant(Estimate(stored.signal), Estimate(stored.background), stored.prior)
