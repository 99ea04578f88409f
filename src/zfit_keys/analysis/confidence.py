"""CLs by the method of the LEP Higgs searches."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._errors import InputError, about, finite_number, positive_number, whole_number
from .._text import Tabular
from ..density.arrays import Array
from ..density.sample import report_outside
from .compound import Distribution, Group, Process, distribution, moments, on_lattice
from .overlap import LARGEST_LOG_RATIO, Overlap, as_points, bounded, check_pair, log_ratio

BANDS = (-2, -1, 0, 1, 2)
_BELOW = [0.5 * math.erfc(-sigmas / math.sqrt(2)) for sigmas in BANDS]


@dataclass(frozen=True)
class _Channel:
    overlap: Overlap
    n_signal: float
    n_background: float
    uncertainties: tuple[float, float]
    candidates: Array

    @property
    def counting(self) -> bool:
        return len(self.overlap.log_ratio) == 1

    def weights(self, logs: Array, strength: float) -> Array:
        ratios = np.where(logs > -LARGEST_LOG_RATIO, np.exp(logs), 0)
        return np.log1p(strength * self.n_signal / self.n_background * ratios)

    def processes(self, strength: float) -> tuple[Process, Process]:
        values = self.weights(self.overlap.log_ratio, strength)
        rates = strength * self.n_signal * self.overlap.signal, self.n_background * self.overlap.background
        signal, background = (
            Process(values, *own, self.counting) for own in zip(rates, self.uncertainties, strict=True)
        )
        return signal, background


class ConfidenceLevels(Tabular):
    """The result of `confidence_levels`. Limits are on the signal strength μ, a factor on `n_signal`.

    Attributes:
        statistic: The observed −2 ln Q.
    """

    def __init__(self, channels: Sequence[_Channel], correlated: bool, strength: float = 1.0) -> None:
        self._channels, self._correlated, self._strength = channels, correlated, strength
        self._n_signal = strength * sum(channel.n_signal for channel in channels)
        signals, backgrounds = zip(*(channel.processes(strength) for channel in channels), strict=True)
        self._without: list[Group] = [backgrounds] if correlated else [[own] for own in backgrounds]
        self._with = self._without + ([signals] if correlated else [[own] for own in signals])
        self._weights = [channel.weights(channel.candidates, strength) for channel in channels]
        self._sum = float(sum(own.sum() for own in self._weights))
        self.statistic = 2 * (self._n_signal - self._sum)
        self._scanned: dict[tuple[float, bool], Array] = {}

    @property
    def clsb(self) -> float:
        """The probability, with signal, of a result as background-like as the observed one or more."""
        return math.exp(self._logs[0])

    @property
    def clb(self) -> float:
        """The same without signal."""
        return math.exp(self._logs[1])

    @property
    def cls(self) -> float:
        """Their ratio. The signal is excluded at 95 % if this is below 0.05."""
        return math.exp(min(self._logs[0] - self._logs[1], 0))

    @property
    def p_value(self) -> float:
        """The probability, without signal, of a result as signal-like as the observed one or more."""
        found = distribution(self._without, self._sum)
        return -math.expm1(min(found.log_cdf(self._observed_on(found.step) - found.step), 0)) + 0.0

    @cached_property
    def _logs(self) -> list[float]:
        return [min(self._log_probability(own), 0) for own in (self._with, self._without)]

    def at(self, strength: float) -> ConfidenceLevels:
        """The levels for another signal strength."""
        return ConfidenceLevels(
            self._channels, self._correlated, self._strength * positive_number("strength", strength)
        )

    def expected_cls(self) -> Array:
        """CLs if there is no signal: at −2σ, −1σ, the median, +1σ and +2σ."""
        mean, sigma = moments(self._without)
        # By Cantelli's inequality, the +2σ quantile lies below this.
        top = mean + 7 * sigma
        with_signal, without = self._distributions(top)
        quantiles = [without.quantile(q) for q in _BELOW]
        return np.minimum([math.exp(with_signal.log_cdf(x) - without.log_cdf(x)) for x in quantiles], 1)

    def upper_limit(self, level: float = 0.95) -> float:
        """The signal strength that the observation excludes at this confidence level."""
        return self._crossing(None, level)

    def expected_limits(self, level: float = 0.95) -> Array:
        """The upper limits if there is no signal: at −2σ, −1σ, the median, +1σ and +2σ."""
        return np.array([self._crossing(band, level) for band in range(len(BANDS))])

    def _distributions(self, top: float) -> tuple[Distribution, Distribution]:
        """With signal and without, on one lattice."""
        with_signal = distribution(self._with, top)
        return with_signal, distribution(self._without, top, step=with_signal.step)

    def _observed_on(self, step: float) -> float:
        """The observed sum, with the weights of counting channels where the lattice has them."""
        return sum(
            len(own) * on_lattice(own[0], step) if channel.counting and len(own) else float(own.sum())
            for channel, own in zip(self._channels, self._weights, strict=True)
        )

    def _log_probability(self, groups: Sequence[Group]) -> float:
        for tilted in (False, True):
            found = distribution(groups, self._sum, tilted)
            log = found.log_cdf(self._observed_on(found.step))
            # Far in the lower tail, the transform's rounding would show.
            if log - found.log_scale > math.log(1e-6):
                break
        return log

    def _crossing(self, band: int | None, level: float) -> float:
        """Where the observed CLs, or an expected band's, falls to 1 − level."""
        from scipy.optimize import brentq

        if not 0 < finite_number("level", level) < 1:
            raise InputError(f"the confidence level must be between 0 and 1, such as 0.95, not {level:g}")

        def excess(log_strength: float) -> float:
            if (key := (log_strength, band is None)) not in self._scanned:
                own = self.at(math.exp(log_strength))
                self._scanned[key] = np.array([own.cls]) if band is None else own.expected_cls()
            return math.log(max(self._scanned[key][band or 0], 1e-30) / (1 - level))

        # CLs is never below that of no events at all, e^(−s).
        low = math.log(-0.5 * math.log(1 - level) / self._n_signal)
        for _ in range(40):
            if excess(low + 1) < 0:
                return math.exp(brentq(excess, low, low + 1, xtol=2e-6))
            low += 1
            if math.exp(low) * self._n_signal > 1e7:
                break
        raise InputError("no signal strength is excluded: the uncertainty on the signal rate is too large")

    def _caption(self) -> str:
        count = sum(len(channel.candidates) for channel in self._channels)
        background = sum(channel.n_background for channel in self._channels)
        return f"{count} candidate(s); expected signal {self._n_signal:.4g}, background {background:.4g}"

    def _rows(self) -> list[list[str]]:
        values = {"-2 ln Q": self.statistic, "CLs+b": self.clsb, "CLb": self.clb, "CLs": self.cls}
        values["p-value of the background"] = self.p_value
        return [["", "value"], *([name, f"{value:.4g}"] for name, value in values.items())]


def confidence_levels(
    signal: Any,
    background: Any,
    n_signal: Any,
    n_background: Any,
    observed: Any,
    *,
    signal_uncertainty: Any = 0.0,
    background_uncertainty: Any = 0.0,
    correlated: bool = True,
) -> ConfidenceLevels:
    """Test for a signal with ln Q = −s + Σ ln(1 + s f_s / b f_b), summed over the candidates.

    For several channels, give a list with one entry a channel for each of the first five arguments.

    Args:
        signal: The estimate of the discriminating variables; None for a channel that only counts.
        background: Likewise.
        n_signal: The expected number of signal events inside the estimate's bounds.
        n_background: The expected number of background events.
        observed: The candidates' variables, which may be empty; their number, if the channel only counts.
        signal_uncertainty: Relative, on the rate; one for all channels, or a list. The distributions of
            ln Q are averaged over a Gaussian that is cut off at zero.
        background_uncertainty: Likewise. It is independent of the signal's.
        correlated: False makes the channels' uncertainties independent of one another.

    Example:
        >>> import zfit_keys as zk
        >>> round(zk.confidence_levels(None, None, 1, 3.5, observed=0).upper_limit(), 3)
        2.996
    """
    given = [signal, background, n_signal, n_background, observed]
    if not isinstance(signal, list | tuple):
        return _combined([_channel(*given, signal_uncertainty, background_uncertainty)], correlated)
    given += [
        own if np.ndim(own) else [own] * len(signal) for own in (signal_uncertainty, background_uncertainty)
    ]
    if not signal or any(not hasattr(own, "__len__") or len(own) != len(signal) for own in given):
        raise InputError(f"every argument needs one entry for each of the {len(signal)} channel(s)")
    channels = []
    for number, own in enumerate(zip(*given, strict=True), 1):
        with about(f"channel {number}"):
            channels.append(_channel(*own))
    return _combined(channels, correlated)


def _combined(channels: list[_Channel], correlated: bool) -> ConfidenceLevels:
    positive_number("n_signal", sum(channel.n_signal for channel in channels))
    return ConfidenceLevels(channels, bool(correlated))


def _channel(
    signal: Any, background: Any, n_signal: Any, n_background: Any, observed: Any, *spreads: Any
) -> _Channel:
    names = ("n_signal", "signal_uncertainty", "background_uncertainty")
    rate, first, second = (finite_number(*pair) for pair in zip(names, (n_signal, *spreads), strict=True))
    if min(rate, first, second) < 0 or max(first, second) > 1:
        raise InputError("n_signal cannot be negative, and an uncertainty is relative: between 0 and 1")
    overlap = Overlap(np.zeros(1), np.zeros(1), np.ones(1), np.ones(1))
    if signal is None and background is None:
        candidates = np.zeros(whole_number("the observed count", observed))
    else:
        check_pair(signal, background)
        if np.isscalar(observed):
            raise InputError(
                f"observed must list the candidates' values, such as [{observed!s}], or [] for none"
            )
        if getattr(observed, "weights", None) is not None:
            raise InputError("candidates are counted, so they cannot have weights")
        logs, nowhere = log_ratio(signal, background, as_points(signal, observed))
        report_outside((~nowhere).sum(), nowhere.sum())
        candidates = np.zeros((~nowhere).sum())
        if signal is not background and np.ptp((own := Overlap.of(signal, background)).log_ratio) > 1e-9:
            overlap, candidates = own, bounded(logs[~nowhere])
    return _Channel(overlap, rate, positive_number("n_background", n_background), (first, second), candidates)
