"""One likelihood on one set of events, minimised on the cheapest stand-in that can be trusted."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import zfit

from ..density.arrays import Array
from ..model.data.datasets import Dataset
from ..model.data.events import Nodes
from ..model.profiling.sample_term import sample_terms
from ..model.profiling.with_samples import PlacedTerm, WithSamples, placed_terms
from .checks import agrees, gauss_grid, is_good_start, resolves
from .covariance import Covariance, covariance_at
from .function import Minimum
from .likelihood import Likelihood
from .newton import newton
from .objectives.called import CalledLoss
from .objectives.chunked import ChunkedObjective
from .objectives.objective import DENSITY_FLOOR, Objective
from .objectives.restricted import Restricted
from .parameters import guessed_errors, limits_of, values_of
from .search import minimise

_READ_ONCE = (
    "the model is too narrow for a summary of the events, and an iterator cannot be read again: "
    "pass the result of read_chunks, or an array"
)


@dataclass(frozen=True)
class Solution:
    """A minimum, and the function on which it was found or confirmed."""

    minimum: Minimum
    function: Restricted
    is_weighted: bool
    samples: Sequence[PlacedTerm] = ()

    @property
    def values(self) -> Array:
        """All the parameters of the problem, the fixed ones too."""
        return self.function.whole(self.minimum.point.x)

    @property
    def loss(self) -> float:
        """The value of the loss, in its own units."""
        return self.minimum.point.value * self.function.unit

    def covariance(self, held: Array | None = None) -> Covariance:
        """Of the free parameters, corrected for weights. Those marked in `held` are fixed for the others."""
        minimum = self.minimum
        if held is not None:
            minimum = dataclasses.replace(minimum, pinned=minimum.pinned | held)
        return covariance_at(minimum, self._score_variance if self.is_weighted else None)

    @functools.cached_property
    def _score_variance(self) -> Array:
        return self.function.score_variance(self.minimum.point.x, self.minimum.scales)

    def score_variance_of(self, sample: PlacedTerm) -> Array:
        """What a template's sample adds to the variance of the function's gradient."""
        free = self.function.free
        return sample.score_variance(self.values)[np.ix_(free, free)] / self.function.unit**2

    def has_impossible_events(self) -> bool:
        """True if the model is zero at some event."""
        logs = self.function.evaluation(self.minimum.point.x).log_densities
        return any(own.min(initial=0) < math.log(DENSITY_FLOOR) + 1 for own in logs)


class Problem:
    """The parameters that float now, their limits, and the events.

    It sees the templates and the fixed parameters as they are when it is solved, so they must not change
    while it is in use. Solving it leaves the zfit parameters at arbitrary values.

    Args:
        likelihood: The loss.
        datasets: One for each of its channels.
        params: The parameters that may vary; by default those that float.

    Attributes:
        params: The order of every vector here. It may hold further parameters, which stay fixed.
        floating: The places of those that vary.
        is_weighted: True if the errors need the correction for weights.
        samples: The terms of the profiled templates.
        unit: Twice the rise of the loss at one standard deviation; only roughly so for weighted events.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        datasets: Sequence[Dataset],
        params: Sequence[zfit.Parameter] | None = None,
    ) -> None:
        floating = likelihood.floating() if params is None else params
        self.likelihood, self.datasets = likelihood, datasets
        self._backend = backend = likelihood.backend(floating)
        self.params = list(backend.params)
        self.floating = np.array([self.params.index(param) for param in floating], dtype=int)
        self.limits, self._present = limits_of(self.params), values_of(self.params)
        if isinstance(backend, CalledLoss):
            self.is_weighted, weight = backend.is_weighted, backend.unit
        else:
            self.is_weighted = any(dataset.totals.is_weighted for dataset in datasets)
            weight = min(dataset.totals.typical_weight for dataset in datasets)
        # Too small a unit only makes the minimiser stricter, so the smallest of all terms is taken.
        self.unit = (
            2 * likelihood.loss.errordef * (min(weight, 1) if likelihood.other_constraints else weight)
        )
        self.samples = placed_terms(sample_terms(likelihood.constraints), self.params, datasets)
        self._levels = max((len(dataset.levels) for dataset in datasets), default=0)
        self._objectives: dict[int, Objective] = {}
        self._grids: dict[int, tuple[Objective, list[Array]]] = {}

    def solve(
        self,
        start: Mapping[zfit.Parameter, float] | None = None,
        fixed: Sequence[zfit.Parameter] = (),
        local: bool = False,
    ) -> Solution:
        """Minimise.

        Args:
            start: Other values than those that the parameters had when the problem was made.
            fixed: Floating parameters to hold at their starting values this time.
            local: True if the start is so near the minimum that no other need be searched for.
        """
        values = np.array([(start or {}).get(*pair) for pair in zip(self.params, self._present, strict=True)])
        values = np.clip(values, *self.limits)
        varies = self.limits[0] < self.limits[1]
        free = np.array([i for i in self.floating if varies[i] and self.params[i] not in fixed], dtype=int)
        x, scales = values[free], guessed_errors(self.params, values)[free]
        lower, upper = self.limits[:, free]
        function = Restricted(self._objective(0), values, free, lower, upper, self.unit)
        once = local or self._backend.is_convex
        # Trial points may overflow; whatever is not finite is rejected where it turns up.
        with np.errstate(all="ignore"):
            return Solution(*self._refined(function, x, scales, once), self.is_weighted, self.samples)

    def _refined(
        self, function: Restricted, start: Array, scales: Array, once: bool
    ) -> tuple[Minimum, Restricted]:
        """Minimise on one level after another, until the next agrees or the events themselves are reached."""
        nearby, first = None, 0
        if share := self._pilot_share():
            pilot = newton(function, start, scales, rough=True)
            nearby = pilot if is_good_start(pilot, function, share) else None
            scales, first = pilot.scales, 1
            function = dataclasses.replace(function, objective=self._objective(first))
        for level in range(first, self._levels):
            minimum = minimise(function, start, scales, nearby, once)
            if self._is_stream(level + 1) and minimum.problem:
                return minimum, function
            if self._is_stream(level + 1) and any(own.chunks() is None for own in self.datasets):
                return Minimum.failed(minimum.point, scales, _READ_ONCE), function
            nearby = None if minimum.problem else minimum
            function = dataclasses.replace(function, objective=self._objective(level + 1))
            if nearby is not None and self._is_resolved(nearby, function, level + 1):
                point = function(nearby.point.x)
                if agrees(nearby, point, function):
                    return dataclasses.replace(
                        nearby, point=nearby.point._replace(value=point.value)
                    ), function
        # A search for other minima would read a stream hundreds of times.
        once = once or self._is_stream(self._levels)
        return minimise(function, start, scales, nearby, once), function

    def _is_stream(self, level: int) -> bool:
        return any(own.is_stream and level >= len(own.levels) for own in self.datasets)

    def _objective(self, level: int) -> Objective:
        if level not in self._objectives:
            if self._is_stream(level):
                dimensions = [channel.model.n_obs for channel in self.likelihood.channels]
                objective: Objective = ChunkedObjective(self._backend, self.datasets, dimensions)
            else:
                objective = self._backend.objective([own.nodes(level) for own in self.datasets])
            self._objectives[level] = WithSamples(objective, self.samples) if self.samples else objective
        return self._objectives[level]

    def _pilot_share(self) -> float:
        """The smallest share of a channel's events that the first level draws at random, or zero."""
        return min(
            (own.levels[0].share for own in self.datasets if own.levels and own.levels[0].share), default=0
        )

    def _is_resolved(self, minimum: Minimum, function: Restricted, level: int) -> bool:
        cells = [own.levels[level].cells if level < len(own.levels) else 0 for own in self.datasets]
        if not any(cells):
            return True
        if level not in self._grids:
            grids = [
                gauss_grid(channel.range.norm, count)
                if count
                else (np.empty((0, channel.model.n_obs)), np.empty(0))
                for channel, count in zip(self.likelihood.channels, cells, strict=True)
            ]
            if not all(np.isfinite(points).all() for points, _ in grids):
                return False
            objective = self._backend.objective([Nodes.without_weight(points) for points, _ in grids])
            self._grids[level] = objective, [weights for _, weights in grids]
        objective, weights = self._grids[level]
        sizes = [own.totals.absolute / own.totals.typical_weight for own in self.datasets]
        return resolves(minimum, dataclasses.replace(function, objective=objective), weights, sizes)
