"""Events from a kernel sum, with or without some of their coordinates given."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._errors import InputError
from ..arrays import Array
from ..constraints import contains
from ..kernels import GAUSSIAN
from ..settings import Settings
from .fast_sum import FastSum
from .mixture import Mixture
from .triangular_limits import TriangularLimits
from .whitening import Region, Whitening

_MOST_AT_ONCE = 2**20
_HOPELESS = 2**24


@dataclass
class RejectionSampler:
    """Proposes from the Gaussian envelope, and rejects what is outside the domain or above the sum."""

    settings: Settings
    whitening: Whitening
    region: Region
    fast: FastSum

    @cached_property
    def envelope(self) -> FastSum:
        return FastSum.of(self.fast.mixture.envelope, self.region)

    @cached_property
    def _ceiling(self) -> float | None:
        """The largest ratio of the sum to its envelope; None if they are the same."""
        mixture = self.fast.mixture
        u = np.linspace(0, min(mixture.kernel.reach, 5), 500)
        return None if mixture.plain else (mixture.kernel.pdf(u) / GAUSSIAN.pdf(u)).max() ** mixture.ndim

    def from_envelope(self, count: int, rng: np.random.Generator) -> Mixture:
        """About `count` points in the domain, with their kernels' widths and the envelope's weight."""
        mixture, weights = self.fast.mixture, np.abs(self.fast.mixture.weights)
        tries = int(count * np.clip(weights.sum() / weights[: mixture.sources.max() + 1].sum(), 1, 64))
        index = _chosen(np.cumsum(weights), (np.arange(tries) + 0.5) / tries)
        u = mixture.centres[index] + mixture.widths[index, None] * rng.standard_normal((tries, mixture.ndim))
        points = Mixture.of_events(u, np.full(tries, weights.sum() / tries), mixture.widths[index], GAUSSIAN)
        return points[contains(self.settings.axes, self.settings.constraints, self.whitening.back(u))]

    def __call__(self, n: int, rng: np.random.Generator, fixed: Sequence[int], at: Array) -> Iterator[Array]:
        """For each row of `at`, n events whose axes `fixed` have those values."""
        mixture, fixed = self.fast.mixture, list(fixed)
        limits = TriangularLimits(self.whitening.directions[fixed], np.empty((0, mixture.ndim)))
        known, free = np.split(limits.basis, [len(fixed)])
        along, sharpness = known @ mixture.centres.T, -0.5 / mixture.widths**2
        log_heights = np.log(np.abs(mixture.weights) / mixture.widths ** len(fixed))
        for values, start in zip(at, limits.start(at - self.whitening.centre[fixed]), strict=True):
            logs = log_heights + sharpness * ((start[:, None] - along) ** 2).sum(axis=0)
            cumulative = np.cumsum(np.exp(logs - logs.max()))
            kept, count, tried = [np.empty((0, mixture.ndim))], 0, 0
            while count < n:
                if tried > _HOPELESS and not count:
                    raise InputError("cannot draw events: the estimate has next to no probability there")
                tries = min(math.ceil(1.2 * (n - count) * (tried + 1) / (count + 1)) + 8, _MOST_AT_ONCE)
                index = _chosen(cumulative, rng.random(tries))
                z = mixture.centres[index] @ free.T
                z += mixture.widths[index, None] * rng.standard_normal(z.shape)
                x = self.whitening.back(start @ known + z @ free)
                x[:, fixed] = values
                kept.append(self._accepted(x, rng))
                count, tried = count + len(kept[-1]), tried + tries
            yield np.concatenate(kept)[:n]

    def _accepted(self, x: Array, rng: np.random.Generator) -> Array:
        x = x[contains(self.settings.axes, self.settings.constraints, x)]
        if self._ceiling is None:
            return x
        u = self.whitening(x)
        return x[rng.random(len(x)) * self._ceiling * self.envelope(u) <= self.fast(u)]


def _chosen(cumulative: Array, uniform: Array) -> Array:
    return np.searchsorted(cumulative[:-1], uniform * cumulative[-1], side="right")
