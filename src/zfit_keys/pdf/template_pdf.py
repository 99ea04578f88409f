"""From a sample or a finished estimate to the PDF that holds it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Protocol, TypeAlias

import numpy as np
import zfit
from numpy.typing import ArrayLike

from .._errors import InputError, warn
from ..bridge.spaces import boxes, hull
from ..density.arrays import Array
from ..density.columns import column_order
from ..density.containers import is_table, unpacked
from ..density.sample import Sample, as_sample
from ..density.settings import Options
from ..density.typing import Chunk, DataFrame, EventsLike, Histogram, SampleLike
from ..estimates.estimate import Estimate, model_of
from ..estimates.estimation import check_finished, check_options, estimate
from ..model.templates.multi_d import JointTemplate
from ..model.templates.one_d import Template
from ..model.templates.pieces import Pieces, in_any_box, separate_boxes

TemplateLike: TypeAlias = SampleLike | Estimate

# Less than this inside the limits is the floor under an estimate, not its sample.
_LEAST_PROBABILITY = 1e-9


class _Template(Protocol):
    def load(self, pieces: Pieces) -> None: ...


class TemplatePDF:
    """A PDF made from one estimate, which a study may exchange for another.

    Attributes:
        axis_order: The estimate's axis for each observable.
        piece_boxes: The ranges in which it is estimated apart, if its sample was cut to a sum of ranges.
    """

    _template: _Template
    axis_order: list[int]
    piece_boxes: Array | None
    # From the zfit PDF that it is mixed with.
    label: str
    obs: tuple[str, ...]
    n_obs: int
    space: zfit.Space
    norm: zfit.Space

    @property
    def estimate(self) -> Estimate:
        """The estimate behind the PDF, before any shift or scale."""
        return self._estimate

    def load(self, shape: Estimate) -> None:
        """Take another estimate with the same bounds. Traced graphs see it at once."""
        self._template.load(Pieces.of(model_of(shape), self.axis_order, self.piece_boxes))
        self._estimate = shape

    def _new_line(self, pieces: Pieces) -> Template:
        return Template(pieces)

    def _new_joint(self, pieces: Pieces, pivot: Sequence[float]) -> JointTemplate:
        return JointTemplate(pieces, pivot)

    def _take_sample(
        self, data: TemplateLike, obs: zfit.Space, weights: ArrayLike | None, options: Options
    ) -> Pieces:
        """A finished estimate as it is, or a sample estimated with the limits of `obs` as its bounds."""
        if isinstance(data, Estimate):
            check_finished("the sample", weights, options)
        else:
            data = _estimated(data, obs, weights, options)
        if data.ndim != obs.n_obs:
            raise InputError(f"the estimate has {data.ndim} dimension(s), but obs has {obs.n_obs}")
        model = model_of(data)
        self._estimate = data
        self.axis_order = column_order(obs.obs, data.names) or list(range(data.ndim))
        limits = boxes(obs)[:, np.argsort(self.axis_order)]
        if not sum(model.probability(box.tolist()) for box in limits) > _LEAST_PROBABILITY:
            raise InputError(f"the estimate has no probability inside the limits of obs, {hull(obs)}")
        self.piece_boxes = separate_boxes(model, limits)
        return Pieces.of(model, self.axis_order, self.piece_boxes)


def _estimated(data: SampleLike, obs: zfit.Space, weights: ArrayLike | None, options: Options) -> Estimate:
    check_options(options)
    options = {"bounds": hull(obs), **options}
    if isinstance(data, Histogram):
        return estimate(_histogram_in_order(data, obs.obs), weights, **options)
    if isinstance(data, Iterator):
        return estimate(_chunks_on(data, obs), weights, **options)  # type: ignore[arg-type]
    return estimate(_sample_on(data, weights, obs), **options)  # type: ignore[arg-type]


def _chunks_on(chunks: Iterator[Chunk], obs: zfit.Space) -> Iterator[Sample]:
    for chunk in chunks:
        events, weights = chunk if isinstance(chunk, tuple) else (chunk, None)
        if np.shape(unpacked(events).values)[:1] != (0,):  # type: ignore[call-overload]
            yield _sample_on(events, weights, obs)


def _sample_on(data: EventsLike, weights: ArrayLike | None, obs: zfit.Space) -> Sample:
    """The columns of the observables in their order, without the events in the gaps of a sum of ranges."""
    if is_table(data):
        contents = unpacked(data, weights)
        names, values = list(contents.names or ()), contents.values
        if (order := column_order(obs.obs, names)) is not None:
            names = [names[place] for place in order]
            values = values[names] if isinstance(values, DataFrame) else np.asarray(values)[:, order]
        sample = replace(as_sample(values, contents.weights), names=tuple(map(str, names)))
    else:
        sample = as_sample(data, weights)
    if sample.ndim != obs.n_obs:
        raise InputError(f"the sample has {sample.ndim} column(s), but obs has {obs.n_obs}")
    return _without_gaps(sample, boxes(obs), np.array([hull(obs)]))


def _without_gaps(sample: Sample, limits: Array, around: Array) -> Sample:
    if len(limits) == 1:
        return sample
    in_gap = in_any_box(sample.values, around) & ~in_any_box(sample.values, limits)
    if not in_gap.any():
        return sample
    warn(
        f"{in_gap.sum()} of {len(in_gap)} events lie between the ranges of obs and were left out. "
        "To keep them, pass the whole range as obs and the sum of ranges as norm"
    )
    weights = None if sample.weights is None else sample.weights[~in_gap]
    return replace(as_sample(sample.values[~in_gap], weights), names=sample.names)


def _histogram_in_order(histogram: Histogram, names: Sequence[str]) -> Histogram:
    """Only the histograms of `hist` have both axes that users name and a way to put them in order."""
    own = [getattr(axis, "name", "") for axis in histogram.axes]
    project = getattr(histogram, "project", None)
    if project is None or not all(own) or len(own) != len(names):
        return histogram
    order = column_order(names, own)
    return histogram if order is None or order == sorted(order) else project(*order)
