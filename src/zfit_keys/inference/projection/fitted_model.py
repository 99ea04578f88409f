"""The channels of a fit, and how their predictions move within the errors of the parameters."""

from __future__ import annotations

import numpy as np

from ..._errors import InputError
from ..._progress import tick
from ...density.arrays import Array
from ..fitted import Fitted
from .binned import BinnedView
from .unbinned import UnbinnedView
from .view import Prediction, Region, View, ViewCells

# The step of a derivative, in standard deviations.
_STEP = 1e-4
# Within this many errors of a limit, a parameter is held there and cannot follow the data.
_PINNED = 1e-3
# A picture with this share of the fit's information on a parameter knows it only to a thousand errors.
_HARMLESS = 1e-6


class FittedModel:
    """`covariance` is that of the floating parameters, or None if the fit failed.

    Attributes:
        views: One for each channel.
        has_errors: False for a fit that failed.
    """

    def __init__(self, fitted: Fitted, covariance: Array | None) -> None:
        model, row, floating = fitted.model, fitted.row, np.array(fitted.model.floating)
        if not model.channels:
            raise InputError(f"a {model.kind} shows no model and no data that could be compared")
        self.views: list[View] = [
            (UnbinnedView if channel.edges is None else BinnedView)(channel, dataset, row)
            for channel, dataset in zip(model.channels, fitted.data.datasets, strict=True)
        ]
        self.has_errors, self._row = covariance is not None, row
        covariance = np.zeros((len(floating),) * 2) if covariance is None else covariance
        errors, values, (lower, upper) = (
            np.sqrt(np.diag(covariance)),
            row[floating],
            model.limits[:, floating],
        )
        is_known = np.isfinite(errors) & (errors > 0)
        free = np.flatnonzero(is_known & (np.minimum(values - lower, upper - values) > _PINNED * errors))
        self._steps = dict(zip(floating[free].tolist(), _STEP * errors[free], strict=True))
        shares, directions = np.linalg.eigh(
            covariance[np.ix_(free, free)] / np.outer(errors[free], errors[free])
        )
        self._root = directions * np.sqrt(np.maximum(shares, 0))
        lengths = np.where(is_known, errors, model.guessed_errors(row)[floating])
        moved = np.clip(values + lengths * np.where(upper - values > values - lower, 1, -1), lower, upper)
        self._blinded = {
            place: value
            for place, value in zip(floating, moved, strict=True)
            if model.settings[place].is_blind
        }

    def predicted(self, view: View, cells: ViewCells, region: Region) -> tuple[Prediction, Array]:
        """Also vectors v over the cells, whose Σ v vᵀ is the covariance of the total."""
        prediction = view.predicted(cells, region)
        total, used = prediction.parts.sum(axis=0), set(view.channel.places)
        slopes = np.zeros((len(self._steps), *total.shape))
        for slope, (place, step) in zip(slopes, self._steps.items(), strict=True):
            if place in used:
                tick()
                row = self._moved(place, self._row[place] + step)
                slope += (view.predicted(cells, region, row).parts.sum(axis=0) - total) / _STEP
        if not (np.isfinite(total).all() and np.isfinite(slopes).all()):
            raise InputError("the model is NaN or infinite in a part of the fit range")
        return prediction, np.tensordot(self._root, slopes, axes=(0, 0))

    def reveals(self, view: View, cells: ViewCells, region: Region) -> bool:
        """True if the contents of the cells depend on a blinded parameter."""
        for place, other in self._blinded.items():
            parts = view.predicted(cells, region).parts
            change = view.predicted(cells, region, self._moved(place, other)).parts - parts
            if not (change**2 / np.abs(parts).sum(axis=0).clip(np.finfo(float).tiny)).sum() < _HARMLESS:
                return True
        return False

    def _moved(self, place: int, value: float) -> Array:
        row = self._row.copy()
        row[place] = value
        return row
