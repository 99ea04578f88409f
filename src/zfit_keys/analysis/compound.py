"""The distribution of a sum of weights over a Poisson number of events, by Fourier transform.

The method is that of Hu and Nielsen (arXiv:physics/9906010).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..density.arrays import Array

_MOST_NODES = 2**22
_REACH = 6.0


@dataclass(frozen=True)
class Process:
    """Events of weights `values` at mean numbers `rates`, known to a relative `uncertainty`.

    In a `counting` process all events have the one weight, which is kept on a node of the lattice.
    """

    values: Array
    rates: Array
    uncertainty: float
    counting: bool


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
        position = x / self.step - self.first + 1e-6
        if position < 0:
            return -math.inf
        shares = np.clip(position + 1 - np.arange(min(int(position) + 2, len(self.masses))), 0, 1)
        shares[shares < 1e-5] = 0
        back = np.exp(np.minimum(self.tilt * (x - self.nodes[: len(shares)]), 50))
        total = float(self.masses[: len(shares)] @ (shares * back))
        return math.log(total) + self.log_scale - self.tilt * x if total > 0 else -math.inf

    def quantile(self, q: float) -> float:
        """The first node at which an untilted distribution has gathered q."""
        index = np.searchsorted(np.cumsum(self.masses) * math.exp(self.log_scale), q)
        return self.step * (self.first + int(index))


def on_lattice(value: float, step: float) -> float:
    return step * round(value / step)


def moments(groups: Sequence[Group]) -> tuple[float, float]:
    """The mean and the standard deviation, with the uncertainty of the rates."""
    mean = variance = 0.0
    for group in groups:
        mean += sum(own.rates @ own.values for own in group)
        variance += sum(own.rates @ own.values**2 for own in group)
        variance += sum(own.uncertainty * own.rates @ own.values for own in group) ** 2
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
    certain = [own for group in groups for own in group if not own.uncertainty]
    groups = [part for group in groups if (part := [own for own in group if own.uncertainty])]
    groups += [certain] * bool(certain)
    factors = [_factors(group, tilted) for group in groups]
    lost = [np.array([own.rates[own.values > top * (1 + 1e-9)].sum() for own in group]) for group in groups]
    kept = [[_part(own, own.values <= top * (1 + 1e-9)) for own in group] for group in groups]
    tilt = _saddle(kept, factors, lost, top) if tilted else 0.0
    step, first, size = _lattice(kept, factors, lost, tilt, step)
    transform, log_scale = np.ones(size // 2 + 1, dtype=complex), 0.0
    for group, (scales, log_chances), missing in zip(kept, factors, lost, strict=True):
        binned = np.array([_binned(own, step, size, tilt) for own in group])
        gained = binned.sum(axis=1) - missing - [own.rates.sum() for own in group]
        log_weights = log_chances + scales @ gained
        if len(scales) == 1:
            binned, scales = binned.sum(axis=0, keepdims=True), np.ones((1, 1))
        spectra = np.fft.rfft(binned)
        spectra -= spectra[:, :1]
        mixed = np.zeros(len(transform), dtype=complex)
        for scale, log_weight in zip(scales, log_weights - log_weights.max(), strict=True):
            exponent = (scale[:, None] * spectra).sum(axis=0) + log_weight
            mixed += np.exp(exponent, where=exponent.real > -45, out=np.zeros_like(mixed))
        transform, log_scale = transform * mixed, log_scale + log_weights.max()
    return Distribution(step, first, np.roll(np.fft.irfft(transform, size), -first), tilt, log_scale)


def _part(process: Process, rows: Array) -> Process:
    return process if rows.all() else replace(process, values=process.values[rows], rates=process.rates[rows])


def _factors(group: Group, tails: bool) -> tuple[Array, Array]:
    """Factors on the rates, of shape (nodes, processes), and the logarithm of each node's probability."""
    spreads = np.array([own.uncertainty for own in group])
    if not spreads.any():
        return np.ones((1, len(group))), np.zeros(1)
    # Neighbouring nodes must differ by less than the counts fluctuate.
    sharpness = math.sqrt(sum(own.uncertainty**2 * own.rates.sum() for own in group))
    edges = np.linspace(max(-_REACH, -1 / spreads.max()), _REACH, 5 + math.ceil(3 * sharpness))
    nodes, weights = np.polynomial.legendre.leggauss(8)
    z = (edges[:-1, None] + (edges[1] - edges[0]) * (1 + nodes) / 2).ravel()
    chances = np.tile(weights, len(edges) - 1) * np.exp(-z * z / 2)
    if sharpness < 1.5 and not tails:
        z, chances = _gauss_rule(z, chances, 6 + math.ceil(8 * sharpness))
    return 1 + z[:, None] * spreads, np.log(chances / chances.sum())


def _gauss_rule(z: Array, chances: Array, count: int) -> tuple[Array, Array]:
    """The few nodes and weights that have the same moments (Golub and Welsch)."""
    basis = np.linalg.qr(np.sqrt(chances)[:, None] * np.polynomial.hermite_e.hermevander(z, count - 1))[0]
    nodes, vectors = np.linalg.eigh(basis.T * z @ basis)
    return nodes, vectors[0] ** 2


def _tilted(group: Group, factors: tuple[Array, Array], missing: Array, tilt: float) -> tuple[Array, ...]:
    """For each node of the factors: its probability under the tilt, and the sum's mean and variance."""
    rates = [own.rates * np.exp(tilt * own.values) for own in group]
    sums = np.array(
        [
            [r.sum() - own.rates.sum(), r @ own.values, r @ own.values**2]
            for r, own in zip(rates, group, strict=True)
        ]
    )
    log_weights = factors[1] + factors[0] @ (sums[:, 0] - missing)
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum(), *(factors[0] @ sums[:, 1:]).T


def _saddle(groups: Sequence[Group], factors: Sequence, lost: Sequence[Array], top: float) -> float:
    def mean(tilt: float) -> float:
        return sum(float(np.dot(*_tilted(*own, tilt)[:2])) for own in zip(groups, factors, lost, strict=True))

    if top <= 0 or mean(0) <= top:
        return 0.0
    low, high = -1 / top, 0.0
    while mean(low) > top:
        low, high = 2 * low, low
    for _ in range(20):
        middle = (low + high) / 2
        low, high = (low, middle) if mean(middle) > top else (middle, high)
    return high


def _lattice(
    groups: Sequence[Group], factors: Sequence, lost: Sequence[Array], tilt: float, step: float | None
) -> tuple[float, int, int]:
    """The step, the first node and the number of nodes, such that nothing wraps around."""
    least = most = variance = typical = 0.0
    for own in zip(groups, factors, lost, strict=True):
        chances, means, variances = _tilted(*own, tilt)
        likely = chances > 1e-16
        least, most = least + means[likely].min(), most + means[likely].max()
        variance, typical = variance + variances[likely].max(), typical + chances @ variances
    processes = [own for group in groups for own in group if len(own.values)]
    heaviest = max((own.values.max() for own in processes), default=0.0)
    if not heaviest * typical > 0:
        return step or 1.0, 0, 2
    lo, hi = max(least - 9 * math.sqrt(variance), 0), most + 9 * math.sqrt(variance) + 20 * heaviest
    step = step or _step(processes, math.sqrt(typical), (hi - lo) / _MOST_NODES)
    needed = (hi - lo) / step + 2
    return step, math.floor(lo / step), min(k << math.ceil(math.log2(max(needed / k, 1))) for k in (4, 6, 10))


def _step(processes: Group, sigma: float, finest: float) -> float:
    counted = {float(own.values[0]) for own in processes if own.counting} - {0.0}
    shaped = [own for own in processes if not own.counting]
    if len(counted) == 1 and not shaped:
        return min(counted)
    # Sharing an event between two nodes adds step²/6 to the variance. Atoms must stay apart from the rest.
    fineness = max(300, 40 * math.sqrt(sum(own.rates.sum() for own in processes)), 2000 * bool(counted))
    step = max(sigma, max(own.values.max() for own in processes) / 10) / fineness
    weakest = min((value for value in counted if value > finest), default=None)
    return max(step, finest) if weakest is None else weakest / math.ceil(weakest / max(step, finest))


def _binned(process: Process, step: float, size: int, tilt: float) -> Array:
    position = process.values / step
    below = np.round(position) if process.counting else np.floor(position)
    upper = process.rates * (0 if process.counting else position - below)
    nodes = np.append(below, below + 1).astype(np.int64)
    return np.bincount(
        nodes % size, np.append(process.rates - upper, upper) * np.exp(tilt * step * nodes), size
    )
