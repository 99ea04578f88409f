"""One model of a loss with its data."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import zfit

from .._errors import InputError
from ..bridge.spaces import boxes
from ..density.arrays import Array
from ..model.data.events import Events
from ..model.data.fit_range import FitRange, report_left_out
from .structure import conditioned_on


class Channel:
    """A model, the range in which it is normalised, and the data that came with the loss.

    Args:
        model: An unbinned PDF.
        data: Its data.
        fit_range: The loss's `fit_range`, which takes the place of the model's own normalisation range.
    """

    def __init__(self, model: zfit.pdf.BasePDF, data: zfit.Data, fit_range: zfit.Space | None) -> None:
        conditioned_on(model)
        self.model, self.data = model, data
        self.norm = model.norm if fit_range is None else fit_range
        self.has_own_norm = fit_range is None or fit_range == model.norm
        self._cuts_on_purpose = fit_range is not None
        names = tuple(model.obs)
        regions = (_region(space, names) for space in (model.space, self.norm, data.space))
        self.range = FitRange(names, *regions)

    def own_events(self) -> Events:
        """The loss's data as they are now, inside the fit range."""
        values = np.asarray(self.data.value(), dtype=float).reshape(-1, self.model.n_obs)
        events = Events(values, np.asarray(self.data.weights, dtype=float) if self.data.has_weights else None)
        for name, array in (("events", values), ("weights", events.weights)):
            if array is not None and not np.isfinite(array).all():
                raise InputError(f"the {name} of the loss's data hold NaN or infinity")
        selected = self.range.select(events)
        if not self._cuts_on_purpose:
            report_left_out(len(values), len(selected.values))
        return selected


def _region(space: zfit.Space, names: Sequence[str]) -> Array:
    """The boxes of a space along the named axes, open where it sets no limit."""
    if not space.has_limits:
        return np.tile([-np.inf, np.inf], (1, len(names), 1))
    own = boxes(space)
    region = np.tile([-np.inf, np.inf], (len(own), len(names), 1))
    region[:, [names.index(name) for name in space.obs]] = own
    return region
