"""CLs by the method of the LEP Higgs searches."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._errors import InputError, about, confidence_level, positive_number, warn
from .._pickling import PickledByName, StoredForm
from .._text import Tabular
from ..density.arrays import Array
from ..density.domain import is_sequence
from ..density.settings import flag
from ..density.typing import EventsLike
from ..estimates.estimate import Estimate
from .channels import Channel, Experiment, checked_channel
from .likelihood_ratio_distribution import distribution, moments

BANDS = (-2, -1, 0, 1, 2)
_BAND_PROBABILITIES = [0.5 * math.erfc(-sigmas / math.sqrt(2)) for sigmas in BANDS]
# By Cantelli's inequality, the +2σ quantile of any distribution lies within so many standard deviations.
_CANTELLI_SIGMAS = 7
# The search for a limit goes up in factors of e, and gives up after so many or at so many signal events.
_MOST_STEPS = 40
_MOST_SIGNAL_EVENTS = 1e7
_LIMIT_TOLERANCE = 2e-6
# Keeps the logarithm of CLs finite for the root finder.
_LEAST_CLS = 1e-30
# A p-value is one less a sum, whose rounding grows with the expected events, within these limits.
_LEAST_P_VALUE_PER_EVENT = 1e-14
_LEAST_P_VALUES = (1e-12, 1e-10)
# A picture of −2 ln Q spans so many standard deviations beyond either mean.
_SHOWN_SIGMAS = 4


class ConfidenceLevels(Tabular, PickledByName):
    """The result of `confidence_levels`. Limits are on the signal strength μ, a factor on `n_signal`.

    Attributes:
        statistic: The observed −2 ln Q.

    Example:
        >>> import zfit_keys as zk
        >>> levels = zk.confidence_levels(None, None, n_signal=3, n_background=1, observed=0)
        >>> round(levels.clsb, 3), round(levels.clb, 3), round(levels.cls, 3)
        (0.018, 0.368, 0.05)
    """

    def __init__(self, channels: Sequence[Channel], correlated: bool, strength: float = 1.0) -> None:
        self._experiment = Experiment(channels, correlated, strength)
        self.statistic = self._experiment.statistic(self._experiment.observed_sum)
        self._scanned: dict[tuple[float, bool], Array] = {}

    @property
    def clsb(self) -> float:
        """The probability, with signal, of a result as background-like as the observed one or more."""
        return math.exp(self._log_clsb)

    @property
    def clb(self) -> float:
        """The same probability without signal."""
        return math.exp(self._log_clb)

    @property
    def cls(self) -> float:
        """The ratio of `clsb` to `clb`. The signal is excluded at 95 % if this is below 0.05."""
        return math.exp(min(self._log_clsb - self._log_clb, 0))

    @property
    def p_value(self) -> float:
        """The probability, without signal, of a result as signal-like as the observed one or more.

        Below about 10⁻¹² (10⁻¹⁰ for large backgrounds) it is lost in rounding. That bound is then returned,
        with a warning.
        """
        if self.p_value_is_upper_bound:
            warn(f"the p-value is below {self._least_p_value:.2g} and lost in rounding: that bound is given")
        return self._bounded_p_value

    @property
    def p_value_is_upper_bound(self) -> bool:
        """Whether the true p-value is smaller than `p_value`, which cannot resolve it.

        Example:
            >>> import zfit_keys as zk
            >>> zk.confidence_levels(None, None, 5, 3.5, observed=60).p_value_is_upper_bound
            True
        """
        return self._bounded_p_value == self._least_p_value

    def at(self, strength: float) -> ConfidenceLevels:
        """The levels for another signal strength."""
        experiment = self._experiment
        return ConfidenceLevels(
            experiment.channels,
            experiment.correlated,
            experiment.strength * positive_number("strength", strength),
        )

    def expected_cls(self) -> Array:
        """CLs if there is no signal: at −2σ, −1σ, the median, +1σ and +2σ."""
        mean, sigma = moments(self._experiment.without_signal)
        with_signal, without = self._experiment.distributions(mean + _CANTELLI_SIGMAS * sigma)
        quantiles = [without.quantile(q) for q in _BAND_PROBABILITIES]
        return np.minimum([math.exp(with_signal.log_cdf(x) - without.log_cdf(x)) for x in quantiles], 1)

    def upper_limit(self, level: float = 0.95) -> float:
        """The signal strength that the observation excludes at this confidence level."""
        return self._crossing(None, level)

    def expected_limits(self, level: float = 0.95) -> Array:
        """The upper limits if there is no signal: at −2σ, −1σ, the median, +1σ and +2σ."""
        return np.array([self._crossing(band, level) for band in range(len(BANDS))])

    def __getstate__(self) -> StoredForm:
        experiment = self._experiment
        channels = [channel.stored() for channel in experiment.channels]
        return {"channels": channels, "correlated": experiment.correlated, "strength": experiment.strength}

    def __setstate__(self, state: StoredForm) -> None:
        channels = [Channel.from_stored(stored) for stored in state["channels"]]
        ConfidenceLevels.__init__(self, channels, state["correlated"], state["strength"])

    @cached_property
    def _least_p_value(self) -> float:
        background = sum(channel.n_background for channel in self._experiment.channels)
        return float(np.clip(_LEAST_P_VALUE_PER_EVENT * background, *_LEAST_P_VALUES))

    @cached_property
    def _bounded_p_value(self) -> float:
        experiment = self._experiment
        found = distribution(experiment.without_signal, experiment.observed_sum)
        log_below = found.log_cdf(experiment.observed_on(found.step) - found.step)
        return max(-math.expm1(min(log_below, 0)), self._least_p_value)

    @cached_property
    def _log_clsb(self) -> float:
        return self._experiment.log_probability(self._experiment.with_signal)

    @cached_property
    def _log_clb(self) -> float:
        return self._experiment.log_probability(self._experiment.without_signal)

    def _crossing(self, band: int | None, level: float) -> float:
        """Where the observed CLs, or an expected band's, falls to 1 − level."""
        from scipy.optimize import brentq

        level = confidence_level(level)

        def excess(log_strength: float) -> float:
            key = log_strength, band is None
            if key not in self._scanned:
                levels = self.at(math.exp(log_strength))
                self._scanned[key] = np.array([levels.cls]) if band is None else levels.expected_cls()
            return math.log(max(self._scanned[key][band or 0], _LEAST_CLS) / (1 - level))

        # CLs is never below that of no events at all, e^(−s).
        n_signal = self._experiment.n_signal
        low = math.log(-0.5 * math.log(1 - level) / n_signal)
        for _ in range(_MOST_STEPS):
            if excess(low + 1) < 0:
                return math.exp(brentq(excess, low, low + 1, xtol=_LIMIT_TOLERANCE))
            low += 1
            if math.exp(low) * n_signal > _MOST_SIGNAL_EVENTS:
                break
        raise InputError("no signal strength is excluded: the uncertainty on the signal rate is too large")

    def _caption(self) -> str:
        experiment = self._experiment
        count = sum(len(channel.candidates) for channel in experiment.channels)
        background = sum(channel.n_background for channel in experiment.channels)
        return f"{count} candidate(s); expected signal {experiment.n_signal:.4g}, background {background:.4g}"

    def _rows(self) -> list[list[str]]:
        values = {"-2 ln Q": self.statistic, "CLs+b": self.clsb, "CLb": self.clb, "CLs": self.cls}
        rows = [["", "value"], *([name, f"{value:.4g}"] for name, value in values.items())]
        relation = "< " if self.p_value_is_upper_bound else ""
        return [*rows, ["p-value of the background", f"{relation}{self._bounded_p_value:.4g}"]]


@dataclass(frozen=True)
class StatisticHistogram:
    """The probability in bins of −2 ln Q under both hypotheses, for a picture. The edges ascend."""

    edges: Array
    with_signal: Array
    without_signal: Array


def statistic_histogram(levels: ConfidenceLevels, bins: int = 80) -> StatisticHistogram:
    if not isinstance(levels, ConfidenceLevels):
        raise InputError(f"a result of confidence_levels is needed, not {type(levels).__name__}")
    experiment = levels._experiment  # noqa: SLF001
    observed = experiment.observed_sum
    high_mean, high_sigma = moments(experiment.with_signal)
    low_mean, low_sigma = moments(experiment.without_signal)
    # The margins keep the observed value off the ends.
    top = max(high_mean + _SHOWN_SIGMAS * high_sigma, 1.05 * observed)
    bottom = min(max(low_mean - _SHOWN_SIGMAS * low_sigma, 0), observed) - 1e-3 * top
    sums = np.linspace(bottom, top, bins + 1)
    with_signal, without = (
        np.histogram(found.nodes, sums, weights=found.masses * math.exp(found.log_scale))[0]
        for found in experiment.distributions(top)
    )
    edges = np.array([experiment.statistic(total) for total in sums[::-1]])
    return StatisticHistogram(edges, with_signal[::-1], without[::-1])


def confidence_levels(
    signal: Estimate | Sequence[Estimate | None] | None,
    background: Estimate | Sequence[Estimate | None] | None,
    n_signal: float | Sequence[float],
    n_background: float | Sequence[float],
    observed: EventsLike | int | Sequence[EventsLike | int],
    *,
    signal_uncertainty: float | Sequence[float] = 0.0,
    background_uncertainty: float | Sequence[float] = 0.0,
    correlated: bool = True,
) -> ConfidenceLevels:
    """Test for a signal with ln Q = −s + Σ ln(1 + s f_s / b f_b), summed over the candidates.

    For several channels, give a list with one entry per channel for each of the first five arguments.

    Args:
        signal: The signal's estimate of the discriminating variables; None for a channel that only counts.
        background: The background's estimate, or None.
        n_signal: The expected number of signal events inside the estimate's bounds.
        n_background: The expected number of background events.
        observed: The candidates' variables, which may be empty; their number, if the channel only counts.
        signal_uncertainty: Relative, on the rate; one for all channels, or a list. The distributions of
            ln Q are averaged over a Gaussian that is cut off at zero.
        background_uncertainty: The same for the background's rate. It is independent of the signal's.
        correlated: False makes the channels' uncertainties independent of one another.

    Example:
        >>> import zfit_keys as zk
        >>> round(zk.confidence_levels(None, None, 1, 3.5, observed=0).upper_limit(), 3)
        2.996
    """
    arguments = [signal, background, n_signal, n_background, observed]
    uncertainties = [signal_uncertainty, background_uncertainty]
    if isinstance(signal, list | tuple):
        count = len(signal)
        for_each = [given if is_sequence(given) else [given] * count for given in uncertainties]
        channels = _several_channels([*arguments, *for_each], count)
    else:
        channels = [checked_channel(*arguments, *uncertainties)]
    positive_number("n_signal", sum(channel.n_signal for channel in channels))
    return ConfidenceLevels(channels, flag("correlated", correlated))


def _several_channels(arguments: Sequence[object], count: int) -> list[Channel]:
    lists = [given for given in arguments if is_sequence(given) and len(given) == count]
    if not count or len(lists) < len(arguments):
        raise InputError(f"every argument needs one entry for each of the {count} channel(s)")
    channels = []
    for number, entries in enumerate(zip(*lists, strict=True), 1):
        with about(f"channel {number}"):
            channels.append(checked_channel(*entries))
    return channels
