"""A weighted sum of product kernels in a whitening, and its direct evaluation in double precision."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..kernels import GAUSSIAN, UnitKernel

_PAIRS_AT_ONCE = 2**16


@dataclass(frozen=True)
class Mixture:
    """Σ weight · Π K((uⱼ − centreⱼ) / width) / width. Each term stands for the event `sources`."""

    centres: Array
    weights: Array
    widths: Array
    sources: Array
    kernel: UnitKernel = GAUSSIAN

    @classmethod
    def of_events(cls, u: Array, weights: Array, widths: Array | float, kernel: UnitKernel) -> Mixture:
        return cls(u, weights, np.broadcast_to(widths, len(u)), np.arange(len(u)), kernel)

    @classmethod
    def joined(cls, *parts: Mixture) -> Mixture:
        columns = zip(*((p.centres, p.weights, p.widths, p.sources) for p in parts), strict=True)
        centres, weights, widths, sources = map(np.concatenate, columns)
        return cls(centres, weights, widths, sources, parts[0].kernel)

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, rows: Array | slice) -> Mixture:
        return Mixture(
            self.centres[rows], self.weights[rows], self.widths[rows], self.sources[rows], self.kernel
        )

    @property
    def ndim(self) -> int:
        return self.centres.shape[1]

    @property
    def plain(self) -> bool:
        """True for Gaussians of positive weight: the sum needs no floor, and its integrals are theirs."""
        return self.kernel is GAUSSIAN and bool(self.weights.min() > 0)

    @property
    def originals(self) -> Mixture:
        """The events' own kernels, which come before their images."""
        return self[: self.sources.max() + 1]

    @property
    def envelope(self) -> Mixture:
        """The plain mixture with the same centres, widths and absolute weights."""
        return replace(self, weights=np.abs(self.weights), kernel=GAUSSIAN)

    def terms(self, u: Array) -> Array:
        """Each term at a point of its own; `u` may have leading axes."""
        heights = self.weights / self.widths**self.ndim
        if self.kernel is GAUSSIAN:
            return heights * (2 * math.pi) ** (-self.ndim / 2) * np.exp(-0.5 * self._squares(u))
        for axis in range(self.ndim):
            heights = heights * self.kernel.pdf((u[..., axis] - self.centres[:, axis]) / self.widths)
        return heights

    def __call__(self, u: Array) -> Array:
        total = np.zeros(len(u))
        for rows, part in self._blocks(len(u)):
            total[rows] += part.terms(u[rows, None]).sum(axis=1)
        return total

    def log(self, u: Array) -> Array:
        """The logarithm of a plain mixture, without underflow."""
        total = np.full(len(u), -np.inf)
        for rows, part in self._blocks(len(u)):
            logs = np.log(part.weights / part.widths**self.ndim) - 0.5 * part._squares(u[rows, None])  # noqa: SLF001
            top = logs.max(axis=1)
            total[rows] = np.logaddexp(total[rows], top + np.log(np.exp(logs - top[:, None]).sum(axis=1)))
        return total - self.ndim / 2 * math.log(2 * math.pi)

    def _squares(self, u: Array) -> Array:
        return sum((u[..., axis] - self.centres[:, axis]) ** 2 for axis in range(self.ndim)) / self.widths**2

    def _blocks(self, points: int) -> Iterator[tuple[slice, Mixture]]:
        for first in range(0, len(self), _PAIRS_AT_ONCE // 16):
            part = self[first : first + _PAIRS_AT_ONCE // 16]
            step = _PAIRS_AT_ONCE // len(part)
            yield from ((slice(start, start + step), part) for start in range(0, points, step))
