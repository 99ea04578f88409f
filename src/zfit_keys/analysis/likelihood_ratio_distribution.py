"""The distribution of a sum of weights over a Poisson number of events, by Fourier transform.

The method is that of Hu and Nielsen (arXiv:physics/9906010).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..density.arrays import Array, gauss_rule

# A transform of this size takes a fraction of a second.
_MOST_NODES = 2**22
# Sizes are a power of two times one of these, which transform quickly.
_SIZE_FACTORS = (4, 6, 10)
# The lattice reaches so many standard deviations and so many of the heaviest events: nothing wraps around.
_LATTICE_SIGMAS = 9
_LATTICE_HEAVIEST = 20
# Steps per standard deviation: at least so many; so many per root of the events, as each is shared between
# two nodes and adds step²/6 to the variance; and more where the atoms of a count must stay apart.
_LEAST_FINENESS = 300
_FINENESS_PER_ROOT_EVENT = 40
_FINENESS_WITH_COUNTS = 2000
# A rate is averaged over so many standard deviations of its uncertainty, in panels of eight nodes.
_RATE_SIGMAS = 6.0
_PANEL_NODES = 8
# A p-value of 1e-12 needs upward fluctuations of the rate that are rarer still.
_FARTHEST_RATE_SIGMAS = 8.0
# Up to this ratio of the rate's uncertainty to the count's fluctuation, a few Gaussian nodes will do.
_MOST_SHARPNESS_FOR_GAUSS = 1.5
# Probabilities below these do not count: of a node of the rates, and (in logarithms) in the transform.
_UNLIKELY = 1e-16
_NEGLIGIBLE_LOG = -45
# Undoing the tilt multiplies by at most e to this power, which keeps rounding noise finite.
_LARGEST_LOG_GAIN = 50
# Allowances for rounding: in a position on the lattice, in a node's share, and in a weight that equals `top`.
_POSITION_ROUNDING = 1e-6
_SHARE_ROUNDING = 1e-5
_WEIGHT_ROUNDING = 1e-9
# The tilt need only be about right: this finds it to a millionth.
_BISECTIONS = 20


@dataclass(frozen=True)
class Process:
    """Events of weights `values` at mean numbers `rates`, known to a relative `uncertainty`.

    In a `counting` process all events have the one weight, which is kept on a node of the lattice.
    """

    values: Array
    rates: Array
    uncertainty: float
    counting: bool

    def __getitem__(self, rows: Array) -> Process:
        return self if rows.all() else replace(self, values=self.values[rows], rates=self.rates[rows])


Group = Sequence[Process]


@dataclass(frozen=True)
class Distribution:
    """`masses` · e^(`log_scale` − `tilt` · x) is the probability at x = step · (first + index)."""

    step: float
    first: int
    masses: Array
    tilt: float
    log_scale: float

    @property
    def nodes(self) -> Array:
        return self.step * (self.first + np.arange(len(self.masses)))

    def log_cdf(self, x: float) -> float:
        """Of the sums up to and including x."""
        position = x / self.step - self.first + _POSITION_ROUNDING
        if position < 0:
            return -math.inf
        used = min(int(position) + 2, len(self.masses))
        shares = np.clip(position + 1 - np.arange(used), 0, 1)
        shares[shares < _SHARE_ROUNDING] = 0
        untilting = np.exp(np.minimum(self.tilt * (x - self.nodes[:used]), _LARGEST_LOG_GAIN))
        total = float(self.masses[:used] @ (shares * untilting))
        return math.log(total) + self.log_scale - self.tilt * x if total > 0 else -math.inf

    def quantile(self, q: float) -> float:
        """The first node at which an untilted distribution has gathered q."""
        index = np.searchsorted(np.cumsum(self.masses) * math.exp(self.log_scale), q)
        return self.step * (self.first + int(index))


@dataclass(frozen=True)
class _RateAverage:
    """A group of processes, and the quadrature over the uncertainty of their rates.

    Attributes:
        processes: Without the events that are too heavy for the lattice.
        heavy_rates: The mean number of those, for each process.
        factors: On the rates, of shape (nodes, processes).
        log_chances: The logarithm of each node's probability.
    """

    processes: Group
    heavy_rates: Array
    factors: Array
    log_chances: Array

    @classmethod
    def of(cls, group: Group, top: float, tails: bool) -> _RateAverage:
        heaviest = top * (1 + _WEIGHT_ROUNDING)
        light = [process[process.values <= heaviest] for process in group]
        heavy_rates = np.array([process.rates[process.values > heaviest].sum() for process in group])
        return cls(light, heavy_rates, *_rate_factors(group, tails))

    def tilted(self, tilt: float) -> tuple[Array, Array, Array]:
        """For each node: its probability under the tilt, and the sum's mean and variance."""
        sums = []
        for process in self.processes:
            rates = process.rates * np.exp(tilt * process.values)
            sums.append(
                [rates.sum() - process.rates.sum(), rates @ process.values, rates @ process.values**2]
            )
        gained, means, variances = np.array(sums).T
        log_weights = self.log_chances + self.factors @ (gained - self.heavy_rates)
        weights = np.exp(log_weights - log_weights.max())
        return weights / weights.sum(), self.factors @ means, self.factors @ variances

    def transform(self, step: float, size: int, tilt: float) -> tuple[Array, float]:
        """The characteristic function of the tilted sum, over e to the power of the second result."""
        binned = np.array([_binned(process, step, size, tilt) for process in self.processes])
        gained = binned.sum(axis=1) - self.heavy_rates - [process.rates.sum() for process in self.processes]
        log_weights = self.log_chances + self.factors @ gained
        factors = self.factors
        if len(factors) == 1:
            # Certain rates can share one transform.
            binned = binned.sum(axis=0, keepdims=True)
            factors = np.ones((1, 1))
        spectra = np.fft.rfft(binned)
        spectra -= spectra[:, :1]
        mixed = np.zeros(size // 2 + 1, dtype=complex)
        for factor, log_weight in zip(factors, log_weights - log_weights.max(), strict=True):
            exponent = (factor[:, None] * spectra).sum(axis=0) + log_weight
            mixed += np.exp(exponent, where=exponent.real > _NEGLIGIBLE_LOG, out=np.zeros_like(mixed))
        return mixed, log_weights.max()


def on_lattice(value: float, step: float) -> float:
    return step * round(value / step)


def moments(groups: Sequence[Group]) -> tuple[float, float]:
    """The mean and the standard deviation, with the uncertainty of the rates."""
    mean = variance = 0.0
    for group in groups:
        mean += sum(process.rates @ process.values for process in group)
        variance += sum(process.rates @ process.values**2 for process in group)
        variance += sum(process.uncertainty * process.rates @ process.values for process in group) ** 2
    return mean, math.sqrt(variance)


def distribution(
    groups: Sequence[Group], top: float, tilted: bool = False, step: float | None = None
) -> Distribution:
    """The distribution of the sum, right up to `top`.

    Args:
        groups: The rates within a group fluctuate together, as a Gaussian that is cut off at zero.
        top: An event heavier than this only lowers the probability, and needs no place on the lattice.
        tilted: Weigh sums by an exponential that centres them on `top`, for a precise lower tail.
        step: That of the lattice, if it must match another's.
    """
    uncertain = [[process for process in group if process.uncertainty] for group in groups]
    certain = [process for group in groups for process in group if not process.uncertainty]
    averages = [_RateAverage.of(group, top, tilted) for group in (*uncertain, certain) if group]
    tilt = _saddle_point(averages, top) if tilted else 0.0
    step, first, size = _lattice(averages, tilt, step)
    transform = np.ones(size // 2 + 1, dtype=complex)
    log_scale = 0.0
    for average in averages:
        factor, log_factor = average.transform(step, size, tilt)
        transform *= factor
        log_scale += log_factor
    return Distribution(step, first, np.roll(np.fft.irfft(transform, size), -first), tilt, log_scale)


def _rate_factors(group: Group, tails: bool) -> tuple[Array, Array]:
    """Factors on the rates, of shape (nodes, processes), and the logarithm of each node's probability."""
    spreads = np.array([process.uncertainty for process in group])
    if not spreads.any():
        return np.ones((1, len(group))), np.zeros(1)
    # Neighbouring nodes must differ by less than the counts fluctuate, so their number grows with this.
    sharpness = math.sqrt(sum(process.uncertainty**2 * process.rates.sum() for process in group))
    panels = 4 + math.ceil(3 * sharpness)
    edges = np.linspace(max(-_RATE_SIGMAS, -1 / spreads.max()), _RATE_SIGMAS, panels + 1)
    width = edges[1] - edges[0]
    edges = np.append(edges, np.arange(_RATE_SIGMAS, _FARTHEST_RATE_SIGMAS, width) + width)
    z, weights = map(np.ravel, gauss_rule(edges, _PANEL_NODES))
    chances = weights * np.exp(-z * z / 2)
    if sharpness < _MOST_SHARPNESS_FOR_GAUSS and not tails:
        z, chances = _gauss_rule(z, chances, 6 + math.ceil(8 * sharpness))
    return 1 + z[:, None] * spreads, np.log(chances / chances.sum())


def _gauss_rule(z: Array, chances: Array, count: int) -> tuple[Array, Array]:
    """The few nodes and weights that have the same moments (Golub and Welsch)."""
    basis = np.linalg.qr(np.sqrt(chances)[:, None] * np.polynomial.hermite_e.hermevander(z, count - 1))[0]
    nodes, vectors = np.linalg.eigh(basis.T * z @ basis)
    return nodes, vectors[0] ** 2


def _saddle_point(averages: Sequence[_RateAverage], top: float) -> float:
    """The tilt, at most zero, that brings the mean of the sum down to `top`."""

    def mean(tilt: float) -> float:
        return sum(
            float(chances @ means) for chances, means, _ in (average.tilted(tilt) for average in averages)
        )

    if top <= 0 or mean(0) <= top:
        return 0.0
    low, high = -1 / top, 0.0
    while mean(low) > top:
        low, high = 2 * low, low
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if mean(middle) > top:
            high = middle
        else:
            low = middle
    return high


def _lattice(averages: Sequence[_RateAverage], tilt: float, step: float | None) -> tuple[float, int, int]:
    """The step, the first node and the number of nodes."""
    least_mean = most_mean = most_variance = typical_variance = 0.0
    for average in averages:
        chances, means, variances = average.tilted(tilt)
        likely = chances > _UNLIKELY
        least_mean += means[likely].min()
        most_mean += means[likely].max()
        most_variance += variances[likely].max()
        typical_variance += chances @ variances
    processes = [process for average in averages for process in average.processes if len(process.values)]
    heaviest = max((process.values.max() for process in processes), default=0.0)
    if not heaviest * typical_variance > 0:
        return step or 1.0, 0, 2
    margin = _LATTICE_SIGMAS * math.sqrt(most_variance)
    lo = max(least_mean - margin, 0)
    hi = most_mean + margin + _LATTICE_HEAVIEST * heaviest
    # One rare, heavy event must not need more steps than a few standard deviations do.
    scale = max(math.sqrt(typical_variance), heaviest / 10)
    step = step or _step(processes, scale, (hi - lo) / _MOST_NODES)
    needed = (hi - lo) / step + 2
    size = min(factor << math.ceil(math.log2(max(needed / factor, 1))) for factor in _SIZE_FACTORS)
    return step, math.floor(lo / step), size


def _step(processes: Group, scale: float, finest: float) -> float:
    """A small share of `scale`, which divides the lightest counted weight if it can."""
    counted = {float(process.values[0]) for process in processes if process.counting} - {0.0}
    if len(counted) == 1 and all(process.counting for process in processes):
        return min(counted)
    events = sum(process.rates.sum() for process in processes)
    least_fineness = _FINENESS_WITH_COUNTS if counted else _LEAST_FINENESS
    step = max(scale / max(least_fineness, _FINENESS_PER_ROOT_EVENT * math.sqrt(events)), finest)
    lightest = min((value for value in counted if value > finest), default=None)
    return step if lightest is None else lightest / math.ceil(lightest / step)


def _binned(process: Process, step: float, size: int, tilt: float) -> Array:
    """The tilted rates on the lattice. Each is shared between two nodes so that its mean is kept."""
    position = process.values / step
    if process.counting:
        below = np.round(position)
        upper_rates = np.zeros(len(position))
    else:
        below = np.floor(position)
        upper_rates = process.rates * (position - below)
    nodes = np.append(below, below + 1).astype(np.int64)
    rates = np.append(process.rates - upper_rates, upper_rates)
    return np.bincount(nodes % size, rates * np.exp(tilt * step * nodes), size)
