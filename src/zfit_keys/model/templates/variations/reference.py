"""What all the variations of one template are measured against."""

from __future__ import annotations

import functools

import numpy as np

from ....density.arrays import Array
from ....density.models.interface import DensityModel
from ....density.training import Training
from ..cosines import grid_of_sample
from .comparison import Comparison, scaled
from .levelling import Levelling
from .ratio_basis import RatioBasis
from .rounding import dithered

# The cells along an axis, by dimension, and the share of them that is spread evenly.
_CELLS, _EVEN_SHARE = (160, 40, 18), 0.3
_PROBES = 2**14


class Reference:
    """A template's estimate and its nominal sample.

    Attributes:
        grid: The cells of its ratios, unless they need finer ones.
        basis: Their smooth functions.
    """

    def __init__(self, model: DensityModel, nominal: Training) -> None:
        self._model, self.nominal = model, nominal
        box = np.array([model.finite_range(axis) for axis in range(model.ndim)])
        self.grid = grid_of_sample(model, box, _CELLS[model.ndim - 1], _EVEN_SHARE)
        self._levelling = Levelling.of(nominal, self.grid)
        spread = dithered(nominal, box)
        self.basis = RatioBasis(self.grid, scaled(spread, self.factors(spread.values)))

    @property
    def may_move(self) -> bool:
        """False if the template cannot be shifted or scaled."""
        return self._model.settings.region is None and not self._model.settings.constraints

    @functools.cached_property
    def probes(self) -> Array:
        """Points of shape (n, d) that stand for the estimate."""
        if self._model.ndim == 1:
            return self._model.ppf((np.arange(_PROBES) + 0.5) / _PROBES)[:, None]
        return self._model.sample(_PROBES, np.random.default_rng(0))

    def factors(self, values: Array) -> Array:
        """Those that level the weights of events at these values."""
        return np.ones(len(values)) if self._levelling is None else self._levelling(values)

    def levelled(self, comparison: Comparison) -> Comparison:
        return comparison if self._levelling is None else comparison.times(self._levelling)
