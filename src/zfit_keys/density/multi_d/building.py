"""The steps from checked events to the kernel sum of a multivariate estimate."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass

import numpy as np

from ..._errors import InputError
from ..arrays import Array
from ..sample import column_name
from ..settings import Settings, normal_reference
from .auto.bandwidth_choice import best_d_prime, best_tuning
from .auto.rounding import least_width, rounding_steps
from .events import WeightedEvents
from .smoothing import Effort, Smoother, TuningParameters, stretched
from .unnormalised import UnnormalisedDensity
from .whitening import Whitening, moments, used_correlation

# A value that so large a share of the events has, and at least so many, is a spike.
_SPIKE_SHARE = 0.05
_SPIKE_EVENTS = 10
# The bulk of a column leaves out so many events at each end, but a share within these limits.
_TRIMMED_EVENTS = 1.5
_TRIMMED_SHARES = (0.005, 0.2)
# Enough to place the ends of the bulk to a few percent, and to find a spike.
_EVENTS_FOR_QUANTILES = 2**16
# A width that differs more from the spread of its column is lost in rounding, or swallows the sample.
_MOST_WIDTH_RATIO = 1e12


@dataclass(frozen=True)
class Choices:
    """What cross-validation chose. The members of a family keep it, so that they differ by chance alone."""

    tuning: TuningParameters | None = None
    d_prime: float | None = None

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Choices:
        if "recipe" in arrays:
            *log_widths, adaptivity, correction, correlated, size, shrunk = arrays["recipe"].tolist()
            return cls(
                TuningParameters(
                    tuple(log_widths), adaptivity, correction, bool(correlated), size, bool(shrunk)
                )
            )
        return cls(d_prime=float(arrays["d_prime"][0])) if "d_prime" in arrays else cls()

    def arrays(self) -> dict[str, Array]:
        """Under the names that they have in the `.keys` format."""
        if self.tuning is not None:
            log_widths, *others = astuple(self.tuning)
            return {"recipe": np.array([*log_widths, *others])}
        return {} if self.d_prime is None else {"d_prime": np.array([self.d_prime])}


def build(
    events: WeightedEvents,
    settings: Settings,
    names: Sequence[str] | None,
    choices: Choices,
    single_events: WeightedEvents,
) -> tuple[UnnormalisedDensity, Choices, list[str]]:
    """The kernel sum, what was chosen for it, and notes.

    `single_events` are the sorted events themselves, or a random sample of those that a summary stands for.
    """
    centre, sigma, correlation = moments(events.values, events.weights, names)
    whitening = Whitening.of(centre, sigma, used_correlation(correlation, settings))
    notes: list[str] = []
    if settings.bandwidth == "auto":
        whitening = _without_outliers(single_events, whitening, settings)
        steps = rounding_steps(single_events.values)
        notes += _ties(single_events, names, steps)
        tuning = choices.tuning or best_tuning(single_events, whitening, settings, steps)
        choices = Choices(tuning)
        whitening = stretched(whitening, tuning)
        smoother = Smoother(events, whitening, settings, Effort())
        mixture = smoother.automatic(tuning, least_width(steps, whitening))
    elif settings.bandwidth == "adaptive":
        d_prime = choices.d_prime or settings.d_prime or events.ndim
        d_prime = best_d_prime(single_events, whitening, settings) if d_prime == "cv" else float(d_prime)
        choices = Choices(d_prime=d_prime)
        smoother = Smoother(events, whitening, settings, Effort())
        mixture = smoother.with_widths(settings.rho * smoother.adaptive_widths(d_prime))
    else:
        width = normal_reference(events.effective_size, events.ndim)
        if not isinstance(settings.bandwidth, str):
            given = np.broadcast_to(settings.bandwidth, events.ndim)
            _check_given_widths(given, sigma, names)
            width = float(np.exp(np.log(given / sigma).mean()))
            whitening = Whitening(centre, given / width, np.eye(events.ndim))
        smoother = Smoother(events, whitening, settings, Effort())
        mixture = smoother.with_widths(settings.rho * width)
    if smoother.thinned:
        notes.append("the kernels are wide for the domain: a sample of their mirror images stands in for all")
    return UnnormalisedDensity(settings, whitening, smoother.finished(mixture)), choices, notes


def _check_given_widths(widths: Array, sigmas: Array, names: Sequence[str] | None) -> None:
    for index, (width, sigma) in enumerate(zip(widths, sigmas, strict=True)):
        if not 1 / _MOST_WIDTH_RATIO <= width / sigma <= _MOST_WIDTH_RATIO:
            raise InputError(
                f"a bandwidth of {width:g} is out of all proportion to {column_name(names, index)}, "
                f"whose standard deviation is {sigma:.3g}"
            )


def _ties(events: WeightedEvents, names: Sequence[str] | None, steps: Array) -> Iterator[str]:
    """Notes on rounded columns, and on values that many events share."""
    for index in np.flatnonzero(steps).tolist():
        yield f"{column_name(names, index)} is rounded to a step of {steps[index]:.4g}"
    events = events[:: len(events) // _EVENTS_FOR_QUANTILES + 1]
    for index in np.flatnonzero(steps == 0).tolist():
        values, counts = np.unique(events.values[:, index], return_counts=True)
        if counts.max() > max(_SPIKE_SHARE * len(events), _SPIKE_EVENTS):
            yield (
                f"{counts.max() / len(events):.0%} of the events have {values[counts.argmax()]:g} in "
                f"{column_name(names, index)}, which makes the rest noisy: estimate them separately"
            )


def _without_outliers(events: WeightedEvents, whitening: Whitening, settings: Settings) -> Whitening:
    """The whitening without the farthest values, so that a stray event does not set it."""
    trimmed = np.clip(_TRIMMED_EVENTS / len(events), *_TRIMMED_SHARES)
    some = events.values[:: len(events) // _EVENTS_FOR_QUANTILES + 1]
    low, high = np.quantile(some, [trimmed, 1 - trimmed], axis=0)
    near = np.ones(len(events), dtype=bool)
    for column, lo, hi in zip(events.values.T, 2 * low - high, 2 * high - low, strict=True):
        near &= (column >= lo) & (column <= hi)
    if near.all() or events.weights[near].sum() < events.weights.sum() / 2:
        return whitening
    try:
        centre, sigma, correlation = moments(events.values[near], events.weights[near], None)
    except InputError:
        return whitening
    return Whitening.of(centre, sigma, used_correlation(correlation, settings))
