"""One model on one experiment, minimised on the cheapest stand-in for the events that can be trusted."""

from __future__ import annotations

import copy
import dataclasses
import functools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..density.arrays import Array
from ..model.blocks import Hessian, Layout
from ..model.data.datasets import Dataset
from ..model.data.events import Points
from ..model.likelihood import Data, Likelihood, Order, PointSource
from ..model.model import Model
from ..model.values import Values
from .checks import agree, is_good_start, is_same_value, resolves, rows_to_resolve
from .coarse_fits import CoarseFits
from .covariance import Covariance, covariance_at
from .function import Function, Minimum, Point
from .newton import FOR_A_START, FOR_VALUES, Minima, newton
from .search import MinimizerName, minimise

# Each round can make a lattice several times finer, so few are ever needed.
_MOST_REFINEMENTS = 6
# Fits are solved together as long as they have no more first derivatives than this.
_MOST_SLOPES_IN_A_BATCH = 2**19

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
        self._coarse: dict[int, CoarseFits] = {}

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

    def function(self, rows: Array, held: Sequence[int] = (), level: int = 0) -> Function:
        """A batch that starts at these rows, and keeps their values in the places `held`."""
        return self.function_of(self.likelihood(level), rows, held)

    def function_of(self, likelihood: Likelihood, rows: Array, held: Sequence[int] = ()) -> Function:
        free = list(self.free)
        lower, upper = (np.tile(limit[free], (len(rows), 1)) for limit in self.model.limits)
        for place in held:
            if place in self.free:
                lower[:, free.index(place)] = upper[:, free.index(place)] = rows[:, place]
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

    def solve_nearby(self, starts: Array, held: Sequence[int], level: int, best: Array) -> Minima:
        """Many fits whose errors are not needed, on a level that the fit at `best` has found good enough."""
        function = self.function(starts, held, level)
        found = Minima.unsolved(function.start, self.model.guessed_errors(starts[0])[list(self.free)])
        if self.minimizer != "minuit":
            size = self.batch_size([self.data]) * (1 if self._coarse_fits(level) is None else 4)
            for first in range(0, len(starts), size):
                members = np.arange(first, min(first + size, len(starts)))
                if (coarse_fits := self._coarse_fits(level)) is not None:
                    found.update(
                        members, coarse_fits.solve(function.members(members), found.scales[members], best)
                    )
                    members = members[found.problems[members] != ""]
                if len(members):
                    some = function.members(members)
                    found.update(members, newton(some, some.start, found.scales[members], FOR_VALUES))
            if 0 < level < self.levels:
                coarse = self.function(starts, held, level - 1)(found.x, Order.VALUE).value
                found.problems[~is_same_value(coarse, found.value, self.unit)] = "the summaries differ"
        for member in np.flatnonzero(found.problems != "").tolist():
            found[member] = self._by_levels(starts[member], held, is_local=True).minimum
        return found

    def _coarse_fits(self, level: int) -> CoarseFits | None:
        if self.is_costly or self.model.formula is not None:
            return None
        if level not in self._coarse:
            sources = [_source(dataset, level) for dataset in self.data.datasets]
            self._coarse[level] = CoarseFits(self.likelihood(level), sources)
        return self._coarse[level] if self._coarse[level].is_useful else None

    def batch_size(self, experiments: Sequence[Data]) -> int:
        """How many fits of such experiments are best solved together."""
        if self.is_costly:
            return 1
        sizes = [
            max(data.datasets[place].points(1).weights.size for data in experiments)
            * (len(channel.places) + 1)
            for place, channel in enumerate(self.model.channels)
        ]
        return max(_MOST_SLOPES_IN_A_BATCH // max(*sizes, len(self.free) * len(self._layout.outer), 1), 1)

    def _by_levels(self, row: Array, held: Sequence[int], is_local: bool) -> Solution:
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
        if first and self.minimizer != "minuit":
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


def _source(dataset: Dataset, level: int) -> PointSource:
    if not (dataset.is_stream and level >= len(dataset.levels)):
        return dataset.points(level)

    def read() -> Iterator[Points]:
        return (events.points() for events in dataset.chunks() or ())

    return read
