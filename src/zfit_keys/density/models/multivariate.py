"""The density model in two to six dimensions."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..._errors import InputError, warn
from ..arrays import Array
from ..multi_d.building import Choices, build
from ..multi_d.events import WeightedEvents
from ..multi_d.streaming import Summary
from ..multi_d.unnormalised import UnnormalisedDensity
from ..sample import check_content
from ..settings import Settings
from ..training import Training
from ..typing import Interval
from .interface import DensityModel, Info, ModelState
from .sections import SourceModel, section

if TYPE_CHECKING:
    from scipy.spatial import KDTree

# Events for a relative mean squared error of 0.1 at the peak of a Gaussian, after Silverman.
_ENOUGH_EVENTS = {2: 19, 3: 67, 4: 223, 5: 768, 6: 2790}
# Beyond this a density is zero anyway, and squares would overflow.
FARTHEST = 1e100
# So many draws give a standard deviation to about 0.3 %.
_DRAWS_FOR_SPREAD = 2**16
# A cell whose events scatter by this share of a kernel's width leaves a ripple of about a percent.
_MOST_SCATTER = 0.55
_MOST_IN_COARSE_CELLS = 0.01
_ENTRIES_FOR_CHECK = 2**13


class Multivariate(SourceModel):
    """A kernel sum, its norm, and the events that it was made from."""

    def __init__(
        self,
        info: Info,
        events: WeightedEvents,
        unnormalised: UnnormalisedDensity,
        norm: float,
        norm_error: float,
        choices: Choices,
    ) -> None:
        self.settings = unnormalised.settings
        self.info = info
        self.unnormalised = unnormalised
        self.norm = norm
        self._norm_error = norm_error
        self._events = events
        self._choices = choices

    @classmethod
    def from_events(
        cls,
        events: WeightedEvents,
        settings: Settings,
        outside: int = 0,
        names: tuple[str, ...] | None = None,
        choices: Choices | None = None,
        single_events: WeightedEvents | None = None,
    ) -> Multivariate:
        """With the `choices` of another model there is no cross-validation. See `build` for the rest."""
        entries, ndim = events.entries, events.ndim
        total = float(events.weights.sum())
        check_content(entries, outside, total, float(events.squared_weights.sum()))
        if not events.weights.all():
            events = events[events.weights != 0]
        if len(events) <= ndim:
            raise InputError(
                f"{len(events)} events are too few for {ndim} dimensions: a shape needs more events than "
                "dimensions (events are rows, so the sample has shape (n, d))"
            )
        if settings.bandwidth == "auto" or not settings.exact:
            events = events.sorted()
        single_events = events if single_events is None else single_events.sorted()
        unnormalised, chosen, notes = build(events, settings, names, choices or Choices(), single_events)
        if events.counts is not None:
            notes.append(f"the events were summarised in {len(events):,} cells")
        if choices is None and events.effective_size < _ENOUGH_EVENTS[ndim]:
            warn(
                f"{events.effective_size:.0f} effective events are few for {ndim} dimensions: "
                f"even a Gaussian needs about {_ENOUGH_EVENTS[ndim]}"
            )
        norm, error = unnormalised.total()
        if not norm > 0:
            raise InputError("the estimate is nowhere positive: the negative weights cancel the others")
        if events.weights.min() < 0:
            notes.append("some weights are negative; where they sum below zero the density is floored")
        info = Info(entries, outside, total, events.effective_size, names, tuple(notes))
        return cls(info, events, unnormalised, norm, error, chosen)

    @classmethod
    def from_summary(
        cls, summary: Summary, settings: Settings, outside: int, names: tuple[str, ...] | None
    ) -> Multivariate:
        """With a warning if the summary's cells would show in the estimate."""
        model = cls.from_events(summary.entries, settings, outside, names, None, summary.single_events)
        step = len(summary.entries) // _ENTRIES_FOR_CHECK + 1
        some = summary.entries[::step]
        coarse = (np.sqrt(summary.scatters[::step]) > _MOST_SCATTER * model.widths(some.values)).any(axis=1)
        share = np.average(coarse, weights=np.abs(some.weights))
        if share > _MOST_IN_COARSE_CELLS:
            warn(
                f"the chunks were summarised in cells, and {share:.0%} of the events lie in cells that are "
                "wide for their kernels, so the estimate may ripple: raise rho, or pass one array"
            )
        return model

    @classmethod
    def from_state(cls, state: ModelState) -> DensityModel:
        """The model itself, or the section of it that was stored."""
        arrays = state.arrays
        events = WeightedEvents(
            arrays["events"], arrays["weights"], arrays.get("variances"), arrays.get("counts")
        )
        unnormalised = UnnormalisedDensity.from_arrays(state.settings, arrays)
        norm, error = arrays["norm"].tolist()
        model = cls(state.info, events, unnormalised, norm, error, Choices.from_arrays(arrays))
        return model if state.kept is None else section(model, state.kept, state.given, arrays)

    def state(self) -> ModelState:
        arrays = {
            "events": self._events.values,
            "weights": self._events.weights,
            "norm": np.array([self.norm, self._norm_error]),
            **self.unnormalised.arrays(),
            **self._choices.arrays(),
        }
        if self._events.counts is not None:
            arrays |= {"variances": self._events.squared_weights, "counts": self._events.counts}
        return ModelState(self.settings, self.info, arrays)

    def pdf(self, x: Array) -> Array:
        factor = self.unnormalised.whitening.jacobian / self.norm
        return self._inside(self.unnormalised.values, x, 0.0) * factor

    def logpdf(self, x: Array) -> Array:
        offset = math.log(self.unnormalised.whitening.jacobian / self.norm)
        return self._inside(self.unnormalised.log_values, x, -np.inf) + offset

    def integrals(self, fixed: Sequence[int], at: Array, lower: Array, upper: Array) -> Array:
        if len(fixed) == self.ndim:
            return self.pdf(at[:, np.argsort(fixed)])
        return self.unnormalised.integrals(fixed, at, lower, upper) / self.norm

    def draws(self, n: int, rng: np.random.Generator, fixed: Sequence[int], at: Array) -> Iterator[Array]:
        return self.unnormalised.sampler(n, rng, fixed, at)

    def widths(self, x: Array) -> Array:
        nearest = self._tree.query(self._whitened(x))[1]
        return self.unnormalised.mixture.widths[nearest][:, None] * self.unnormalised.whitening.axis_widths

    def bandwidth_range(self, axis: int = 0) -> Interval:
        widths = self.unnormalised.mixture.widths
        unit = self.unnormalised.whitening.axis_widths[axis]
        return float(widths.min() * unit), float(widths.max() * unit)

    def standard_deviations(self) -> Array | None:
        if not self.unnormalised.plain:
            return None
        return self.sample(_DRAWS_FOR_SPREAD, np.random.default_rng(0)).std(axis=0)

    @property
    def centre(self) -> Array:
        return self.unnormalised.whitening.centre

    @property
    def normalisation_error(self) -> float:
        return self._norm_error / self.norm

    @property
    def d_prime(self) -> float | None:
        return self._choices.d_prime

    @property
    def training(self) -> Training:
        events = self._events
        training = Training.of_events(events.values, events.weights)
        if events.counts is None:
            return training
        return replace(training, variances=events.squared_weights, counts=events.counts)

    def refit(self, sample: Training | None = None, settings: Settings | None = None) -> Multivariate:
        events = self._events
        if sample is not None and events.counts is not None:
            events = WeightedEvents(sample.values, sample.weights, sample.variances, sample.counts)
        elif sample is not None:
            single = sample.as_single_events()
            events = WeightedEvents(single.values, single.weights)
        return Multivariate.from_events(
            events, settings or self.settings, names=self.info.names, choices=self._choices
        )

    def restricted(self, box: Sequence[Interval]) -> Multivariate:
        settings = self.settings.narrowed(box)
        return self.refit(self.training[settings.contains(self._events.values)], settings)

    def typical_widths(self) -> Array:
        return self.unnormalised.whitening.axis_widths

    def reach(self, axis: int) -> Interval:
        return self.unnormalised.reach(axis)

    def _new_section(self, kept: Sequence[int], given: Mapping[int, float]) -> DensityModel:
        return section(self, kept, given)

    def _inside(self, function: Callable[[Array], Array], x: Array, outside: float) -> Array:
        """A function of whitened points inside the domain, and a constant outside it."""
        inside = self.settings.contains(x)
        if inside.all():
            return function(self._whitened(x))
        result = np.full(len(x), outside)
        result[inside] = function(self._whitened(x.compress(inside, axis=0)))
        return result

    def _whitened(self, x: Array) -> Array:
        if x.size and max(x.max(), -x.min()) >= FARTHEST:
            x = np.clip(x, -FARTHEST, FARTHEST)
        return self.unnormalised.whitening(x)

    @cached_property
    def _tree(self) -> KDTree:
        from scipy.spatial import KDTree

        return KDTree(self.unnormalised.mixture.originals.centres)
