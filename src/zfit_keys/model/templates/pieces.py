"""An estimate on a sum of ranges, such as sidebands, where every edge is a bound."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._errors import about
from ...density.arrays import Array
from ...density.models.interface import DensityModel
from ..cells import in_any_box

# In a large sample's summary, an entry that merges events from both sides of a gap lies inside it.
_MOST_IN_EMPTY_GAPS = 1e-3


@dataclass(frozen=True)
class Pieces:
    """One model for each range, or a single one for them all.

    Attributes:
        models: Each is zero outside its piece bounds.
        shares: Of the whole probability.
    """

    models: Sequence[DensityModel]
    shares: Sequence[float]

    @classmethod
    def of(cls, model: DensityModel, limits: Array | None) -> Pieces:
        """With `limits`, of shape (boxes, axes, 2), the model's sample is estimated anew in each box."""
        if limits is None:
            return cls([model], [1.0])
        models = []
        for box in sorted(limits.tolist()):
            with about("in the range " + " × ".join(f"({lo:g}, {hi:g})" for lo, hi in box)):
                models.append(model.restricted(box))
        sums = np.array([piece.info.sum_of_weights for piece in models])
        return cls(models, (sums / sums.sum()).tolist())


def separate_boxes(model: DensityModel, limits: Array) -> Array | None:
    """The boxes that hold events, if the sample was cut to them: an estimate across them would droop."""
    if len(limits) == 1 or model.source is not model or model.training is None:
        return None
    counts, values = model.training.counts, model.training.values
    around = np.stack([limits[:, :, 0].min(axis=0), limits[:, :, 1].max(axis=0)], axis=1)
    in_gap = in_any_box(values, around[None]) & ~in_any_box(values, limits)
    if counts[in_gap].sum() > _MOST_IN_EMPTY_GAPS * counts.sum():
        return None
    filled = limits[[in_any_box(values, box[None]).any() for box in limits]]
    return filled if len(filled) else None
