"""From the variations that a user gave to a template, to what they do to it."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import zfit
from numpy.typing import ArrayLike
from zfit.interface import ZfitParameter

from .._errors import InputError, about, warn
from ..bridge.parameters import ANY_VALUE, limits_of, present_value
from ..bridge.translation import Translator
from ..density.arrays import Array, query
from ..density.models.interface import DensityModel
from ..density.training import Training
from ..density.typing import Histogram
from ..model.cells import in_any_box
from ..model.numbers import Vector
from ..model.profiling.profiled import MOST_DIMENSIONS
from ..model.ranges import is_inside
from ..model.templates.variations.ratio import basis_for
from ..model.templates.variations.reference import Reference
from ..model.templates.variations.reweighting import Reweighting, weights_at
from ..model.templates.variations.shape_change import ShapeChange, shape_change
from ..model.templates.variations.varied import Varied
from .variation import Variation, VariedSample

# Sums of weights that differ by less than this share are the same.
_ROUNDING = 1e-12
# A rate is suspect beyond this factor, or beyond the second if both sides go the same way.
_ODD_RATE, _ODD_BOTH_WAYS = 3.0, 1.2
# A function of the weights is searched for sharp detail this share of each parameter's range away.
_PROBE = 1 / 8


@dataclass(frozen=True, eq=False)
class MeasuredVariation:
    """It no longer needs its samples. See `Varied` for the attributes."""

    parameters: Sequence[ZfitParameter]
    shape: ShapeChange | Reweighting | None
    log_rate: tuple[float, float]

    def translated(self, translator: Translator) -> Varied:
        name = ", ".join(param.name for param in self.parameters)
        return Varied(name, Vector(list(map(translator.number, self.parameters))), self.shape, self.log_rate)


class Measurer:
    """All values are in the order of the estimate's axes.

    Args:
        model: The template's estimate.
        nominal: Gives its events as the user passed them, or None if they are no longer known one by one.
        events_of: Gives those of another sample.
        counted: The boxes in which the yield counts events.
        data: What the estimate was made from.
    """

    def __init__(
        self,
        model: DensityModel,
        nominal: Callable[[], Training | None],
        events_of: Callable[[VariedSample], Training],
        counted: Array,
        data: object,
    ) -> None:
        self._edges = _edges_of(data)
        self._model, self._given, self._events_of, self._counted = (
            model,
            functools.cache(nominal),
            events_of,
            counted,
        )

    def __call__(self, variation: Variation | MeasuredVariation) -> MeasuredVariation:
        if isinstance(variation, MeasuredVariation):
            return variation
        if not isinstance(variation, Variation):
            raise InputError(
                f"variations must be a list of zk.pdf.Variation, not of {type(variation).__name__}"
            )
        with about(repr(variation)):
            if variation.function is not None:
                return self._of_function(variation, variation.function)
            varied = {side: self._reweighted(weights) for side, weights in variation.weights.items()}
            varied |= {
                side: self._wrapped(self._events_of(sample)) for side, sample in variation.samples.items()
            }
            logs = {
                side: math.log(self._total(sample) / self._total(self._nominal))
                for side, sample in varied.items()
            }
            _check_rates(list(logs.values()) if variation.follows_weights else [])
            edges = _common_edges([self._edges, *map(_edges_of, variation.samples.values())])
            shape = shape_change(self._reference, varied, edges) if varied else None
        return MeasuredVariation(
            variation.parameters,
            shape,
            _odd_and_even(logs if variation.follows_weights else variation.log_rates),
        )

    @property
    def _nominal(self) -> Training:
        given = self._given()
        return self._model.required_training() if given is None else given

    @functools.cached_property
    def _reference(self) -> Reference:
        if self._model.ndim > MOST_DIMENSIONS:
            raise InputError(f"a shape can be varied in at most {MOST_DIMENSIONS} dimensions")
        return Reference(self._model, self._nominal)

    def _total(self, sample: Training) -> float:
        total = sample.weights @ in_any_box(sample.values, self._counted)
        if not total > 0:
            raise InputError(
                f"its sum of weights inside the template's range is {total:g}, and must be positive"
            )
        return total

    def _wrapped(self, sample: Training) -> Training:
        """A shift carries events past the end of a periodic axis, on which the nominal ones all lie."""
        values = sample.values.copy()
        for index, axis in enumerate(self._model.settings.axes):
            if axis.periodic and is_inside(self._nominal.values[:, index], axis.lo, axis.hi).all():
                is_outside = ~is_inside(values[:, index], axis.lo, axis.hi)
                values[is_outside, index] = axis.lo + (values[is_outside, index] - axis.lo) % axis.length
        return replace(sample, values=values)

    def _events(self) -> Training:
        if (given := self._given()) is None:
            raise InputError(
                "weights need the template's events one by one: make the template from the sample itself, "
                "not from a finished estimate, a histogram or chunks; or give the variation `samples`"
            )
        return given

    def _reweighted(self, given: ArrayLike) -> Training:
        events, weights = self._events(), query(given, "weights").ravel()
        if len(weights) != len(events):
            raise InputError(f"it has {len(weights)} weights, but the template has {len(events)} events")
        if not np.isfinite(weights).all():
            raise InputError(f"{np.count_nonzero(~np.isfinite(weights))} of its weights are not finite")
        return Training.of_events(events.values, weights)

    def _of_function(self, variation: Variation, function: Callable[..., ArrayLike]) -> MeasuredVariation:
        _check_arguments(function, len(variation.parameters))
        events = self._events()
        counted = in_any_box(events.values, self._counted)
        values = tuple(float(present_value(param)) for param in variation.parameters)
        rate = self._total(self._reweighted(weights_at(function, values, len(events)))) / self._total(events)
        examples = []
        for nearby in _around(variation.parameters, values):
            with np.errstate(all="ignore"):
                weights = weights_at(function, nearby, len(events))
            if np.isfinite(weights).all() and weights @ self._reference.grid.contains(events.values) > 0:
                examples.append(Training.of_events(events.values, weights))
        shape = Reweighting(basis_for(self._reference, examples), self._reference, counted, function)
        _check_rates([math.log(rate)] if variation.follows_weights else [])
        return MeasuredVariation(variation.parameters, shape, (float(variation.follows_weights), 0.0))


def _edges_of(sample: object) -> Array | None:
    """Those of a histogram with one axis."""
    if isinstance(sample, Histogram) and len(sample.axes) == 1:
        return np.unique(np.array(list(sample.axes[0]), float))
    return None


def _common_edges(binnings: Sequence[Array | None]) -> Array | None:
    """The coarsest, if they differ. What is assumed inside its bins would be taken for a change of shape."""
    known = [edges for edges in binnings if edges is not None]
    if all(edges is not None and np.array_equal(edges, known[0]) for edges in binnings):
        return None
    return max(known, key=lambda edges: np.diff(edges).mean(), default=None)


def _check_arguments(function: Callable[..., ArrayLike], count: int) -> None:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError as error:
        raise InputError(f"its function must take one value for each parameter: {error}") from None
    except ValueError:
        # A function that is written in C may have no signature.
        return


def _around(params: Sequence[ZfitParameter], values: tuple[float, ...]) -> Iterator[tuple[float, ...]]:
    """With one parameter after another moved down and up, inside its limits."""
    for index, (param, value) in enumerate(zip(params, values, strict=True)):
        lower, upper = limits_of(param) if isinstance(param, zfit.Parameter) else ANY_VALUE
        step = _PROBE * (upper - lower if math.isfinite(upper - lower) else 2 * (abs(value) or 1))
        for moved in (value - step, value + step):
            if lower <= moved <= upper:
                yield (*values[:index], moved, *values[index + 1 :])


def _check_rates(logs: Sequence[float]) -> None:
    """Weights that are factors, or samples that are not normalised, change the rate by far too much."""
    is_one_way = len(logs) == 2 and logs[0] * logs[1] > 0 and min(map(abs, logs)) > math.log(_ODD_BOTH_WAYS)
    if is_one_way or max(map(abs, logs), default=0) > math.log(_ODD_RATE):
        warn(
            f"it multiplies the yield by {' and '.join(f'{math.exp(log):.3g}' for log in logs)}. If that is "
            "not meant, give each event's whole weight, normalised like the template's; or state the `rate`"
        )


def _odd_and_even(sides: Mapping[int, float]) -> tuple[float, float]:
    up = sides.get(1, -sides.get(-1, 0.0))
    down = sides.get(-1, -up)
    odd, even = (part if abs(part) > _ROUNDING else 0.0 for part in ((up - down) / 2, (up + down) / 2))
    return odd, even
