"""From a sample or a finished estimate to the PDF that holds it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import zfit
from numpy.typing import ArrayLike
from zfit.interface import ZfitParameter

from .._errors import InputError, warn
from ..bridge.parameters import ListedOnce, Quantity
from ..bridge.spaces import boxes, frame_of, hull, labels_of, region
from ..bridge.translation import Translator, given_label
from ..density.arrays import Array
from ..density.columns import column_order
from ..density.containers import is_table, unpacked
from ..density.sample import Sample, as_sample
from ..density.settings import Options
from ..density.training import Training
from ..density.typing import Chunk, DataFrame, EventsLike, Histogram, SampleLike
from ..estimates.estimate import Estimate, model_of
from ..estimates.estimation import check_finished, check_options, estimate
from ..model.cells import in_any_box
from ..model.templates.base_density import Source
from ..model.templates.multi_d import JointTemplate
from ..model.templates.one_d import LineTemplate
from ..model.templates.pieces import separate_boxes
from ..model.templates.template import Move, Template
from ..model.templates.varied_template import with_variations
from .base import Extended, Norm
from .measured_variation import MeasuredVariation, Measurer
from .variation import Variation, VariedSample
from .varied_yield import VariedYield

TemplateLike: TypeAlias = SampleLike | Estimate
Variations: TypeAlias = Sequence[Variation] | None

# Less than this inside the limits is the floor under an estimate, not its sample.
_LEAST_PROBABILITY = 1e-9


class TemplatePDF(ListedOnce):
    """A PDF that is made from one estimate."""

    # From the zfit PDF that it is mixed with.
    obs: tuple[str, ...]
    space: zfit.Space

    measured_variations: Sequence[MeasuredVariation] = ()

    @property
    def estimate(self) -> Estimate:
        """The estimate behind the PDF, before any shift or scale."""
        return self._source.estimate

    def get_params(self, *filters: bool | None, **options: bool | None) -> set[ZfitParameter]:  # type: ignore[override]
        """HS3 stores only the parameters that are listed directly, so the nominal yield is listed."""
        params = super().get_params(*filters, **options)
        return type(params)(param.nominal if isinstance(param, VariedYield) else param for param in params)

    def set_yield(self, value: Quantity) -> None:
        """The variations' rates act on a yield that is given later, too."""
        super().set_yield(self._varied_yield(value))  # type: ignore[misc]

    def _template(self, translator: Translator, moves: Sequence[Move], is_anonymous: bool = True) -> Template:
        """With a move for each observable."""
        names = [self.obs[index] for index in np.argsort(self._axis_order)]
        labels, kind = labels_of(self.space), LineTemplate if len(names) == 1 else JointTemplate
        template = kind(
            frame=frame_of(self).along(names),
            source=self._source,
            moves=tuple(moves[self.obs.index(name)] for name in names),
            axis_labels=tuple(labels[name] for name in names),
            is_anonymous=is_anonymous and not given_label(self),
        )
        return with_variations(
            template, [variation.translated(translator) for variation in self.measured_variations]
        )

    def _take_variations(
        self,
        variations: Variations,
        data: TemplateLike,
        obs: zfit.Space,
        weights: ArrayLike | None,
        norm: Norm,
    ) -> dict[str, ZfitParameter]:
        """After `_take_sample`. Gives their parameters, as zfit's constructor wants them."""
        if isinstance(variations, Variation):
            variations = [variations]
        if not isinstance(variations, list | tuple | None):
            raise InputError(
                f"variations must be a list of zk.pdf.Variation, not a {type(variations).__name__}"
            )
        if variations:
            measurer = measurer_of(self.estimate, data, weights, obs, norm)
            self.measured_variations = list(map(measurer, variations))
        params = dict.fromkeys(
            param for variation in self.measured_variations for param in variation.parameters
        )
        return {f"variation_{index}": param for index, param in enumerate(params)}

    def _varied_yield(self, extended: Extended) -> Extended:
        rates = tuple(variation for variation in self.measured_variations if any(variation.log_rate))
        if isinstance(extended, VariedYield):
            if extended.variations == rates:
                return extended
            extended = extended.nominal
        if extended is True:
            extended = self.estimate.sum_of_weights
        if extended is None or extended is False or not rates:
            return extended
        return VariedYield(zfit.convert_to_parameter(extended), rates)

    def _variation_arguments(self) -> dict[str, object]:
        """Empty without variations, so that the saved form is that of earlier releases."""
        return {"variations": self.measured_variations} if self.measured_variations else {}

    def _take_sample(
        self, data: TemplateLike, obs: zfit.Space, weights: ArrayLike | None, options: Options
    ) -> None:
        """A finished estimate as it is, or a sample estimated with the limits of `obs` as its bounds."""
        if isinstance(data, Estimate):
            check_finished("the sample", weights, options)
        else:
            data = _estimated(data, obs, weights, options)
        if data.ndim != obs.n_obs:
            raise InputError(f"the estimate has {data.ndim} dimension(s), but obs has {obs.n_obs}")
        model = model_of(data)
        self._axis_order = column_order(obs.obs, data.names) or list(range(data.ndim))
        limits = boxes(obs)[:, np.argsort(self._axis_order)]
        if not sum(model.probability(box.tolist()) for box in limits) > _LEAST_PROBABILITY:
            raise InputError(f"the estimate has no probability inside the limits of obs, {hull(obs)}")
        self._source = Source(data, separate_boxes(model, limits))
        # A range with too few events is refused here, not in the middle of a fit.
        self._source.base  # noqa: B018


def measurer_of(
    shape: Estimate, data: TemplateLike, weights: ArrayLike | None, obs: zfit.Space, norm: Norm = None
) -> Measurer:
    """For the variations of an estimate that was made from `data`."""
    order = np.argsort(column_order(obs.obs, shape.names) or range(shape.ndim)).tolist()

    def events_of(sample: VariedSample) -> Training:
        events, given = sample if isinstance(sample, tuple) else (sample, None)
        return _events_on(events, given, obs).along(order)

    def nominal() -> Training | None:
        is_summary = isinstance(data, Estimate | Histogram | Iterator)
        return None if is_summary else _events_on(data, weights, obs).along(order)

    space = obs.with_limits(norm) if isinstance(norm, tuple) else norm
    counted = boxes(obs) if space is None else region(space, obs.obs)
    return Measurer(model_of(shape), nominal, events_of, counted[:, order], data)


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


def _events_on(data: TemplateLike, weights: ArrayLike | None, obs: zfit.Space) -> Training:
    """All rows of a sample, or else the entries of its summary; in the order of the observables."""
    if isinstance(data, Histogram | Iterator):
        data = _estimated(data, obs, weights, {"bandwidth": "fixed"})
    if not isinstance(data, Estimate):
        sample = _columns_on(data, weights, obs)  # type: ignore[arg-type]
        return Training.of_events(
            sample.values.astype(float), None if sample.weights is None else sample.weights.astype(float)
        )
    if data.ndim != obs.n_obs:
        raise InputError(f"the estimate has {data.ndim} dimension(s), but obs has {obs.n_obs}")
    return model_of(data).required_training().along(column_order(obs.obs, data.names) or range(data.ndim))


def _sample_on(data: EventsLike, weights: ArrayLike | None, obs: zfit.Space) -> Sample:
    """Without the events in the gaps of a sum of ranges."""
    return _without_gaps(_columns_on(data, weights, obs), boxes(obs), np.array([hull(obs)]))


def _columns_on(data: EventsLike, weights: ArrayLike | None, obs: zfit.Space) -> Sample:
    """The columns of the observables, in their order."""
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
    return sample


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
    axes = [getattr(axis, "name", "") for axis in histogram.axes]
    project = getattr(histogram, "project", None)
    if project is None or not all(axes) or len(axes) != len(names):
        return histogram
    order = column_order(names, axes)
    return histogram if order is None or order == sorted(order) else project(*order)
