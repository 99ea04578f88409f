"""One model on one experiment, minimised on the cheapest stand-in for the events that can be trusted."""

from __future__ import annotations

import copy
import dataclasses
import functools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..density.arrays import Array
from ..model.blocks import Hessian, Layout
from ..model.data.datasets import Dataset
from ..model.data.events import Points
from ..model.likelihood import Data, Likelihood, Order, PointSource
from ..model.model import Model
from ..model.values import Values
from .checks import agree, is_good_start, is_same_value, resolves, rows_to_resolve
from .chord import chord
from .covariance import Covariance, covariance_at
from .function import Function, Minimum, Point
from .newton import FOR_A_START, FOR_VALUES, Minima, newton
from .search import MinimizerName, minimise

# Each round can make a lattice several times finer, so few are ever needed.
_MOST_REFINEMENTS = 6
# Fits are solved together as long as they have no more first derivatives than this.
_MOST_SLOPES_IN_A_BATCH = 2**19
# Without a Hessian, a batch is bounded by its points, which should stay in the processor's cache.
_MOST_POINTS_IN_A_BATCH = 2**16
# With fewer parameters in a channel, or fewer first derivatives, a Hessian costs little more than a gradient.
_FEWEST_PLACES, _FEWEST_SLOPES = 8, 10_000
# A pilot fit of profiled templates pays for their whole normalisation, so it must leave out more events.
_MOST_PROFILED_PILOT = 0.05

Held: TypeAlias = Sequence[int] | Array
"""The places of parameters that keep their values: the same for all members of a batch, or a row for each."""

_READ_ONCE = (
    "the model is too narrow for a summary of the events, and an iterator cannot be read again: "
    "pass the result of read_chunks, or an array"
)


@dataclass(frozen=True)
class Solution:
    """A minimum, with the function and the level of the events on which it was found."""

    problem: Problem
    function: Function
    minimum: Minimum
    level: int = 0

    @property
    def model(self) -> Model:
        return self.problem.model

    @functools.cached_property
    def row(self) -> Array:
        """All the parameters, the fixed ones too."""
        return self.function.whole(self.minimum.point.x)[0]

    @property
    def value(self) -> float:
        return self.minimum.point.value

    def covariance(self, pinned: Array | None = None) -> Covariance:
        """Of the free parameters, corrected for weights; by default with those at a limit pinned."""
        minimum = self.minimum if pinned is None else dataclasses.replace(self.minimum, pinned=pinned)
        return covariance_at(minimum, self.score_variance)

    def covariance_without_tilts(self) -> Covariance:
        """Of the other free parameters, with the coefficients of profiled templates held still."""
        layout, minimum = self.function.layout, self.minimum
        kept = np.flatnonzero([place not in self.model.coefficients for place in layout.free])
        among, dense = layout.outer.searchsorted(kept), Layout(tuple(kept.tolist()), frozenset(), [])
        hessian = Hessian(dense, minimum.curvature.outer[:, among[:, None], among], [], [])
        point = Point(minimum.point.x[kept], minimum.point.value, minimum.point.gradient[kept])
        variance = None if self.score_variance is None else self.score_variance[np.ix_(kept, kept)]
        return covariance_at(Minimum(point, hessian, minimum.scales[kept], minimum.pinned[kept]), variance)

    @functools.cached_property
    def score_variance(self) -> Array | None:
        """The variance of the gradient, if weights make that differ from the Hessian."""
        if not self.problem.is_weighted:
            return None
        return self.function.likelihood.score_variance(self.row, self.function.layout)


class Problem:
    """One thread at a time may use it.

    Args:
        model: Adapted to the values near which it will be used.
        data: The experiment.
        minimizer: "minuit" does every fit with MIGRAD.
        held: Coefficients that some fits will hold.

    Attributes:
        free: The places of the parameters that vary.
        is_weighted: True if the errors need the correction for weights.
        unit: Twice the rise at one standard deviation; only roughly so for weighted events.
    """

    def __init__(
        self, model: Model, data: Data, minimizer: MinimizerName = "auto", held: Sequence[int] = ()
    ) -> None:
        self.model, self.data, self.minimizer, self._held = model, data, minimizer, held
        lower, upper = model.limits
        self.free = tuple(place for place in model.floating if lower[place] < upper[place])
        inner = frozenset(place for place in model.coefficients if lower[place] == -upper[place] == -np.inf)
        terms = [
            term.places for term in (*model.channels, *model.constraints, model.formula) if term is not None
        ]
        self._layout = Layout(self.free, inner.difference(held), terms)
        pairs = list(zip(model.channels, data.datasets, strict=True))
        totals = [dataset.totals for channel, dataset in pairs if channel.statistic == "likelihood"]
        self.is_weighted = any(
            channel.needs_sandwich and dataset.totals.is_weighted for channel, dataset in pairs
        )
        weight = min((entry.typical_weight for entry in totals if entry.absolute), default=1.0)
        # Too small a unit only makes the minimiser stricter, so the smallest of all terms is taken.
        self.unit = min([weight, *data.units])
        self.is_costly = not model.differenced_places.isdisjoint(self.free)
        self.levels = (
            0 if model.formula else max((len(dataset.levels) for dataset in data.datasets), default=0)
        )
        self._memory: dict[Hashable, object] = {}
        self._likelihoods: dict[int, Likelihood] = {}

    def with_model(self, model: Model) -> Problem:
        return self if model is self.model else Problem(model, self.data, self.minimizer, self._held)

    def with_pull(self, origin: Array, slope: Array) -> Problem:
        """With a linear term added. What has been prepared at the events is kept."""
        other = Problem(
            self.model, dataclasses.replace(self.data, pull=(origin, slope)), self.minimizer, self._held
        )
        for level, likelihood in self._likelihoods.items():
            other._likelihoods[level] = copy.copy(likelihood)
            other._likelihoods[level].data = other.data
        return other

    def function(self, rows: Array, held: Held = (), level: int = 0) -> Function:
        """A batch that starts at these rows, and keeps their values in the places `held`."""
        return self.function_of(self.likelihood(level), rows, held)

    def function_of(self, likelihood: Likelihood, rows: Array, held: Held = ()) -> Function:
        is_held = np.zeros(rows.shape, bool)
        is_held[np.arange(len(rows))[:, None], np.asarray(held, np.intp)] = True
        lower, upper = (np.where(is_held, rows, limit)[:, list(self.free)] for limit in self.model.limits)
        return Function(likelihood, self._layout, rows, lower, upper, self.unit, self.is_costly)

    def likelihood(self, level: int) -> Likelihood:
        if level not in self._likelihoods:
            sources = [_source(dataset, level) for dataset in self.data.datasets]
            self._likelihoods[level] = Likelihood(self.model, sources, self.data, self._memory)
        return self._likelihoods[level]

    def solve(self, start: Array, held: Sequence[int] = (), is_local: bool = False) -> Solution:
        """Minimise, on better lattices if the minimum needs them. The solution's model may thus be another.

        Args:
            start: All the values.
            held: Floating parameters that keep their starting values this time.
            is_local: True if the start is so near the minimum that no other need be searched for.
        """
        problem = self.with_model(self.model.adapted(start))
        for _ in range(_MOST_REFINEMENTS):
            solution = problem._by_levels(start, held, is_local)  # noqa: SLF001
            if not (np.isfinite(solution.value) and np.isfinite(solution.row).all()):
                return solution
            if (model := problem.model.adapted(solution.row)) is problem.model:
                return solution
            problem, start = problem.with_model(model), solution.row
        failed = Minimum.failed(
            solution.minimum.point, solution.minimum.scales, "a width of the model keeps shrinking"
        )
        return dataclasses.replace(solution, minimum=failed)

    def solve_nearby(self, starts: Array, held: Held, level: int, hessian: Hessian | None) -> Minima:
        """Many fits whose errors are not needed, with the level and the Hessian of a best fit near them."""
        function = self.function(starts, held, level)
        found = Minima.unsolved(function.start, self.model.guessed_errors(starts[0])[list(self.free)])
        if self.minimizer != "minuit":
            if hessian is not None and self._can_borrow(hessian):
                size = _MOST_POINTS_IN_A_BATCH // max(count for count, _ in self._sizes([self.data]))
                for members in _in_batches(np.arange(len(starts)), size):
                    found.update(members, chord(function.members(members), hessian, found.scales[members]))
            for members in _in_batches(np.flatnonzero(found.problems != ""), self.batch_size([self.data])):
                some = function.members(members)
                found.update(members, newton(some, found.x[members], found.scales[members], FOR_VALUES))
            if 0 < level < self.levels:
                coarse = self.function(starts, held, level - 1)(found.x, Order.VALUE).value
                found.problems[~is_same_value(coarse, found.value, self.unit)] = "the summaries differ"
        for member in np.flatnonzero(found.problems != "").tolist():
            own = np.broadcast_to(held, (len(starts), np.shape(held)[-1]))[member]
            found[member] = self._by_levels(starts[member], own, is_local=True).minimum
        return found

    def _can_borrow(self, hessian: Hessian) -> bool:
        """True if it is of these parameters, and if Hessians are slow enough for that to pay."""
        layout = hessian.layout
        return (
            not self.is_costly
            and layout.free == self.free
            and np.array_equal(layout.outer, self._layout.outer)
            and any(
                places >= _FEWEST_PLACES and count * places >= _FEWEST_SLOPES
                for count, places in self._sizes([self.data])
            )
        )

    def _sizes(self, experiments: Sequence[Data]) -> list[tuple[int, int]]:
        """For each channel, the most points that it has, and its number of parameters."""
        return [
            (max(data.datasets[place].points(1).weights.size for data in experiments), len(channel.places))
            for place, channel in enumerate(self.model.channels)
        ]

    def batch_size(self, experiments: Sequence[Data]) -> int:
        """How many fits of such experiments are best solved together."""
        if self.is_costly:
            return 1
        sizes = [count * (places + 1) for count, places in self._sizes(experiments)]
        return max(_MOST_SLOPES_IN_A_BATCH // max(*sizes, len(self.free) * len(self._layout.outer), 1), 1)

    def _by_levels(self, row: Array, held: Held, is_local: bool) -> Solution:
        """Minimise on one level after another, until two agree or the events themselves are reached."""
        function = self.function(row[None], held)
        start, scales = function.start[0], self.model.guessed_errors(row)[list(self.free)]
        nearby = before = None
        share = min(
            (
                dataset.levels[0].share
                for dataset in self.data.datasets
                if dataset.levels and dataset.levels[0].share
            ),
            default=0,
        )
        first = int(bool(share and self.levels))
        is_slow_anyway = self.model.coefficients and not self.is_costly and share > _MOST_PROFILED_PILOT
        if first and self.minimizer != "minuit" and not is_slow_anyway:
            pilot = newton(function, start[None], scales, FOR_A_START)[0]
            nearby, scales = pilot if is_good_start(pilot, function, share) else None, pilot.scales
        for level in range(first, self.levels + 1):
            if before is not None and self._is_stream(level):
                if before.minimum.problem:
                    return before
                if any(dataset.chunks() is None for dataset in self.data.datasets):
                    return dataclasses.replace(
                        before, minimum=Minimum.failed(before.minimum.point, scales, _READ_ONCE)
                    )
            function = self.function(row[None], held, level)
            # A search for other minima would read a stream hundreds of times.
            once = (
                is_local
                or self._is_stream(level)
                or (before is not None and nearby is not None and self._has_same_value(function, nearby))
            )
            solution = Solution(
                self, function, minimise(function, start, scales, self.minimizer, nearby, once), level
            )
            if (
                level < self.levels
                and before is not None
                and agree(before.minimum, solution.minimum, self.unit)
                and self._is_resolved(solution)
            ):
                break
            before, nearby = solution, None if solution.minimum.problem else solution.minimum
        return solution

    def _has_same_value(self, function: Function, minimum: Minimum) -> bool:
        """Then the search on the coarser level holds for this one too."""
        return bool(is_same_value(function.value(minimum.point.x), minimum.point.value, self.unit))

    def _is_stream(self, level: int) -> bool:
        return any(dataset.is_stream and level >= len(dataset.levels) for dataset in self.data.datasets)

    def _is_resolved(self, solution: Solution) -> bool:
        values = Values(rows_to_resolve(solution.function, solution.minimum), self.model.limits)
        return all(
            resolves(channel, dataset.levels[solution.level].cells, dataset.totals.effective_size, values)
            for channel, dataset in zip(self.model.channels, self.data.datasets, strict=True)
            if solution.level < len(dataset.levels) and dataset.levels[solution.level].cells
        )


def _in_batches(members: Array, size: int) -> list[Array]:
    size = max(size, 1)
    return [members[first : first + size] for first in range(0, len(members), size)]


def _source(dataset: Dataset, level: int) -> PointSource:
    if not (dataset.is_stream and level >= len(dataset.levels)):
        return dataset.points(level)

    def read() -> Iterator[Points]:
        return (events.points() for events in dataset.chunks() or ())

    return read
