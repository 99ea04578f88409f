"""The channels of a fit, and how their predictions move within the errors of the parameters."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import zfit

from ..._errors import InputError
from ...density.arrays import Array
from ...fitting.channel import Channel
from ...fitting.fitted import Fitted
from ...fitting.likelihood import Likelihood
from ...fitting.parameters import guessed_errors, limits_of, values_of
from ...model.data.datasets import InMemory
from .binned import BinnedView
from .unbinned import UnbinnedView
from .view import Cells, Prediction, Region, View

# The step of a derivative, in standard deviations.
_STEP = 1e-4
# Within this many errors of a limit, a parameter is held there and cannot follow the data.
_PINNED = 1e-3
# A picture with this share of the fit's information on a parameter knows it only to a thousand errors.
_HARMLESS = 1e-6


class FittedModel:
    """It may be used only inside `fitted_model`.

    Attributes:
        views: One for each channel.
        has_errors: False for a fit that failed.
    """

    def __init__(
        self,
        views: Sequence[View],
        params: Sequence[zfit.Parameter],
        covariance: Array | None,
        blinded: Collection[str],
    ) -> None:
        self.views, self.has_errors = views, covariance is not None
        covariance = np.zeros((len(params),) * 2) if covariance is None else covariance
        errors, values, (lower, upper) = np.sqrt(np.diag(covariance)), values_of(params), limits_of(params)
        room = np.minimum(values - lower, upper - values)
        free = np.flatnonzero(np.isfinite(errors) & (errors > 0) & (room > _PINNED * errors))
        self._steps = [(params[index], values[index], _STEP * errors[index]) for index in free.tolist()]
        shares, directions = np.linalg.eigh(
            covariance[np.ix_(free, free)] / np.outer(errors[free], errors[free])
        )
        known = np.where(np.isfinite(errors) & (errors > 0), errors, guessed_errors(params, values))
        moved = np.clip(values + known * np.where(upper - values > values - lower, 1, -1), lower, upper)
        self._blinded = [own for own in zip(params, values, moved, strict=True) if own[0].name in blinded]
        self._root = directions * np.sqrt(np.maximum(shares, 0))

    def predicted(self, view: View, cells: Cells, region: Region) -> tuple[Prediction, Array]:
        """Also vectors v over the cells, whose Σ v vᵀ is the covariance of the total."""
        prediction = view.predicted(cells, region)
        total = prediction.parts.sum(axis=0)
        slopes = np.zeros((len(self._steps), *total.shape))
        for slope, (param, value, step) in zip(slopes, self._steps, strict=True):
            with _moved(param, value, value + step):
                slope += (view.predicted(cells, region, param).parts.sum(axis=0) - total) / _STEP
        if not (np.isfinite(total).all() and np.isfinite(slopes).all()):
            raise InputError("the model is NaN or infinite in a part of the fit range")
        return prediction, np.tensordot(self._root, slopes, axes=(0, 0))

    def reveals(self, view: View, cells: Cells, region: Region) -> bool:
        """True if the contents of the cells depend on a blinded parameter."""
        for param, value, other in self._blinded:
            parts = view.predicted(cells, region).parts
            with _moved(param, value, other):
                change = view.predicted(cells, region, param).parts - parts
            if not (change**2 / np.abs(parts).sum(axis=0).clip(np.finfo(float).tiny)).sum() < _HARMLESS:
                return True
        return False


@contextlib.contextmanager
def _moved(param: zfit.Parameter, fitted: float, other: float) -> Iterator[None]:
    param.assign(other)
    try:
        yield
    finally:
        param.assign(fitted)


@contextlib.contextmanager
def fitted_model(fitted: Fitted, covariance: Array | None) -> Iterator[FittedModel]:
    """`covariance` is that of the floating parameters, or None if the fit failed."""
    with fitted.restored() as likelihood:
        yield FittedModel(_views(likelihood, fitted), fitted.floating, covariance, likelihood.blinded)


def _views(likelihood: Likelihood, fitted: Fitted) -> list[View]:
    loss = likelihood.loss
    if likelihood.channels:
        pairs = zip(likelihood.channels, fitted.datasets, strict=True)
        return [UnbinnedView(channel, dataset, loss.is_extended) for channel, dataset in pairs]
    if not loss.model:
        raise InputError(f"a {type(loss).__name__} shows no model and no data that could be compared")
    views: list[View] = []
    for place, (model, data) in enumerate(zip(loss.model, loss.data, strict=True)):
        if isinstance(data, zfit.interface.ZfitBinnedData):
            views.append(BinnedView(model, data, loss.is_extended))
        else:
            channel = Channel(model, data, loss.fit_range[place])
            views.append(UnbinnedView(channel, InMemory(channel.own_events()), loss.is_extended))
    return views
