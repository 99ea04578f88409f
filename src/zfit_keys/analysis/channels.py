"""The channels of a search, and the sums of weights ln(1 + s f_s / b f_b) that they expect and observe."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from .._errors import InputError, finite_number, positive_number, whole_number
from .._pickling import StoredForm
from ..density.arrays import Array
from ..density.containers import unpacked
from ..density.sample import report_outside
from ..estimates.estimate import Estimate
from .likelihood_ratio_distribution import Distribution, Group, Process, distribution, on_lattice
from .overlap import LARGEST_LOG_RATIO, Overlap, as_points, bounded, check_pair, log_ratio

# Two shapes whose log ratio varies by less than this are the same, so that the channel only counts.
_SAME_SHAPE = 1e-9
# Below this probability the rounding of the Fourier transform would show, unless it is tilted.
_LEAST_UNTILTED = 1e-6
# More candidates than this would not fit in memory.
_MOST_CANDIDATES = 10**9
_MOST_EXPECTED = 1e12


@dataclass(frozen=True)
class Channel:
    """`uncertainties` are the signal's and the background's; `candidates` are their log ratios."""

    overlap: Overlap
    n_signal: float
    n_background: float
    uncertainties: tuple[float, float]
    candidates: Array

    @classmethod
    def from_stored(cls, stored: StoredForm) -> Channel:
        return cls(**{**stored, "overlap": Overlap(**stored["overlap"])})

    def stored(self) -> StoredForm:
        return {**vars(self), "overlap": dict(vars(self.overlap))}

    @property
    def counting(self) -> bool:
        return len(self.overlap.log_ratio) == 1

    def weights(self, log_ratios: Array, strength: float) -> Array:
        ratios = np.where(log_ratios > -LARGEST_LOG_RATIO, np.exp(log_ratios), 0)
        return np.log1p(strength * self.n_signal / self.n_background * ratios)

    def processes(self, strength: float) -> tuple[Process, Process]:
        """The signal's and the background's."""
        values = self.weights(self.overlap.log_ratio, strength)
        signal_rates = strength * self.n_signal * self.overlap.signal
        background_rates = self.n_background * self.overlap.background
        return (
            Process(values, signal_rates, self.uncertainties[0], self.counting),
            Process(values, background_rates, self.uncertainties[1], self.counting),
        )


class Experiment:
    """All channels at one signal strength."""

    def __init__(self, channels: Sequence[Channel], correlated: bool, strength: float) -> None:
        self.channels = channels
        self.correlated = correlated
        self.strength = strength
        self.n_signal = strength * sum(channel.n_signal for channel in channels)
        signals, backgrounds = zip(*(channel.processes(strength) for channel in channels), strict=True)
        self.without_signal = self._groups(backgrounds)
        self.with_signal = self.without_signal + self._groups(signals)
        self._observed_weights = [channel.weights(channel.candidates, strength) for channel in channels]
        self.observed_sum = float(sum(weights.sum() for weights in self._observed_weights))

    def statistic(self, sum_of_weights: float) -> float:
        """−2 ln Q."""
        return 2 * (self.n_signal - sum_of_weights)

    def distributions(self, top: float) -> tuple[Distribution, Distribution]:
        """Of the sum up to `top`, with signal and without, on one lattice."""
        with_signal = distribution(self.with_signal, top)
        return with_signal, distribution(self.without_signal, top, step=with_signal.step)

    def observed_on(self, step: float) -> float:
        """The observed sum, with the weights of counting channels where the lattice has them."""
        return sum(
            len(observed) * on_lattice(observed[0], step)
            if channel.counting and len(observed)
            else float(observed.sum())
            for channel, observed in zip(self.channels, self._observed_weights, strict=True)
        )

    def log_probability(self, groups: Sequence[Group]) -> float:
        """Of a sum no larger than the observed one."""
        found = distribution(groups, self.observed_sum)
        log = found.log_cdf(self.observed_on(found.step))
        if log - found.log_scale <= math.log(_LEAST_UNTILTED):
            found = distribution(groups, self.observed_sum, tilted=True)
            log = found.log_cdf(self.observed_on(found.step))
        return min(log, 0)

    def _groups(self, processes: Sequence[Process]) -> list[Group]:
        """The rates within a group fluctuate together."""
        return [processes] if self.correlated else [[process] for process in processes]


def checked_channel(
    signal: object,
    background: object,
    n_signal: object,
    n_background: object,
    observed: object,
    signal_uncertainty: object,
    background_uncertainty: object,
) -> Channel:
    """One channel from a user's arguments."""
    rate = finite_number("n_signal", n_signal)
    uncertainties = (
        finite_number("signal_uncertainty", signal_uncertainty),
        finite_number("background_uncertainty", background_uncertainty),
    )
    if rate < 0:
        raise InputError(f"n_signal cannot be negative, but is {rate:g}")
    if min(uncertainties) < 0 or max(uncertainties) > 1:
        raise InputError("an uncertainty is relative: between 0 and 1, such as 0.1 for 10 %")
    background_rate = positive_number("n_background", n_background)
    if max(rate, background_rate) > _MOST_EXPECTED:
        raise InputError(f"n_signal and n_background count events, and can be at most {_MOST_EXPECTED:g}")
    if signal is None and background is None:
        overlap = Overlap.of_equal_shapes()
        candidates = np.zeros(whole_number("the observed count", observed, 0, _MOST_CANDIDATES))
    else:
        overlap, candidates = _shapes_and_candidates(
            cast(Estimate, signal), cast(Estimate, background), observed
        )
    return Channel(overlap, rate, background_rate, uncertainties, candidates)


def _shapes_and_candidates(signal: Estimate, background: Estimate, observed: object) -> tuple[Overlap, Array]:
    check_pair(signal, background)
    if np.isscalar(observed):
        raise InputError(f"observed must list the candidates' values, such as [{observed!s}], or [] for none")
    if unpacked(observed).weights is not None:
        raise InputError("candidates are counted, so they cannot have weights")
    logs, nowhere = log_ratio(signal, background, as_points(signal, observed))
    logs = logs[~nowhere]
    report_outside(len(logs), nowhere.sum())
    if signal is not background:
        overlap = Overlap.of(signal, background)
        if np.ptp(overlap.log_ratio) > _SAME_SHAPE:
            return overlap, bounded(logs)
    return Overlap.of_equal_shapes(), np.zeros(len(logs))
