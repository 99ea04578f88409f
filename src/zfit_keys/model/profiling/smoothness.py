"""A template of which the user states that it has no structure narrower than a scale."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from ..._errors import InputError
from ...density.arrays import Array, gauss_rule
from ...density.one_d.cubic import Cubic, subdivided
from ...density.one_d.table import Table
from ...density.training import Training
from ...estimates.estimate import Estimate
from ..ranges import Range
from ..templates.base_density import BaseDensity, Source
from ..templates.pieces import Pieces
from .family import Family
from .sample_likelihood import Quadrature, SampleLikelihood, events_per_weight
from .smooth_curve import Process, best_coefficients

_ORDER, _KNOTS_PER_CELL, _EVENTS_AT_ONCE = 3, 4, 2**14
# The step for the slope of the logarithm, in cells.
_STEP = 1e-2


class SmoothSource(Source):
    """Its density is the smooth curve that fits the estimate's sample best. The kernels play no part.

    Args:
        estimate: One-dimensional, with a sample.
        process: The range and the scale.
        is_data: True if the sample stands for the data themselves, so that a fit must not count it again.
        blind: A window that the sample leaves out.
    """

    def __init__(
        self, estimate: Estimate, process: Process, is_data: bool = False, blind: Range | None = None
    ) -> None:
        super().__init__(estimate, None)
        self.process, self.is_data, self.blind = process, is_data, blind

    def __getstate__(self) -> dict[str, object]:
        return super().__getstate__() | {
            "process": self.process,
            "is_data": self.is_data,
            "blind": self.blind,
        }

    def with_estimate(self, estimate: Estimate) -> SmoothSource:
        return SmoothSource(estimate, self.process, self.is_data, self.blind)

    def is_seen(self, x: Array) -> Array:
        return np.ones(len(x), bool) if self.blind is None else (x <= self.blind[0]) | (x >= self.blind[1])

    @functools.cached_property
    def sample(self) -> Training:
        training = self.model.required_training()
        sample = training[self.process.grid.contains(training.values) & self.is_seen(training.values[:, 0])]
        if not sample.weights.sum() > 0:
            raise InputError("it has no events in its range" + " outside the blind window" * bool(self.blind))
        return sample

    @functools.cached_property
    def events_per_weight(self) -> Array:
        """In each cell."""
        grid = self.process.grid
        return events_per_weight(grid, self.sample, grid.volumes() / grid.volumes().sum())

    @functools.cached_property
    def _likelihood(self) -> SampleLikelihood:
        process, sample, factors = self.process, self.sample, self.events_per_weight
        grid = process.grid
        nodes, widths = map(np.ravel, gauss_rule(np.union1d(grid.edges[0], self.blind or []), _ORDER))
        masses = widths * factors[grid.cells_of(nodes[:, None])] / (widths.sum() * factors.mean())
        quadrature = Quadrature(masses[self.is_seen(nodes)], process(nodes[self.is_seen(nodes)]))
        weights = sample.weights * factors[grid.cells_of(sample.values)]
        runs = (slice(start, start + _EVENTS_AT_ONCE) for start in range(0, len(sample), _EVENTS_AT_ONCE))
        sums = np.sum([weights[run] @ process(sample.values[run, 0]) for run in runs], axis=0)
        return SampleLikelihood(weights.sum(), sums, quadrature, np.eye(process.size))

    @functools.cached_property
    def coefficients(self) -> Array:
        return best_coefficients(self._likelihood)

    @functools.cached_property
    def table(self) -> Table:
        edges = self.process.grid.edges[0]
        knots, step = subdivided(edges, _KNOTS_PER_CELL), _STEP * (edges[1] - edges[0])
        below, logs, above = (self.process(knots + shift) @ self.coefficients for shift in (-step, 0, step))
        heights, old = np.exp(logs - logs.max()), self.model.table
        curve = Cubic(knots, heights, heights * (above - below) / (2 * step))
        return Table.normalised(curve.scaled(1 / curve.cumulative[-1]), old.axis, old.mean, old.sigma)

    @functools.cached_property
    def base(self) -> BaseDensity:
        return BaseDensity(Pieces.of(self.model, None), [self.table])

    @property
    def total(self) -> float:
        """The sample's sum of weights, with what the curve expects in the blind window."""
        hidden = 0.0 if self.blind is None else np.ptp(self.table.cdf(np.array(self.blind)))
        return float(self.sample.weights.sum() / (1 - hidden))

    def log_errors(self, x: Array) -> Array:
        """The standard deviation of the logarithm of `total` times the density."""
        likelihood = self._likelihood
        hessian = likelihood.expansion(self.coefficients[None])[2][0]
        mean = likelihood.quadrature.tilted(self.coefficients)[1] @ likelihood.quadrature.features
        slopes = self.process(x) - mean
        return np.sqrt(1 / likelihood.size + (slopes * np.linalg.solve(hessian, slopes.T).T).sum(axis=1))


class SmoothFamily(Family):
    """The other curves of the process. They are measured from the best one, but the prior stays at zero."""

    def __init__(self, source: SmoothSource) -> None:
        self.model, self.base, self.grid = source.model, source.base, source.process.grid
        self.sample, self._events_per_weight = source.sample, source.events_per_weight
        self.shown_total = self._drawn_total = source.total
        self._size = self.sample.weights.sum() ** 2 / self.sample.variances.sum()
        self.nodes, self._masses = self.base.rule(self.grid, self.grid.box)
        whitening = self._set_features(source.process(self.grid.centres()[:, 0]), self.base.masses(self.grid))
        found = self._likelihood(precision=whitening.T @ whitening)
        if source.is_data:
            found = dataclasses.replace(found, size=0.0, sums=0 * found.sums)
        self.likelihood = dataclasses.replace(found, sums=found.sums - source.coefficients @ whitening)
