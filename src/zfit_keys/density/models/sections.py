"""Marginal and conditional densities of a multivariate estimate."""

from __future__ import annotations

import abc
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..._errors import InputError
from ..arrays import TINY, Array, log_or_minus_infinity, midpoints
from ..constraints import Constraint
from ..one_d.cubic import Cubic, distinct_knots
from ..one_d.table import Table
from ..settings import Settings
from ..training import Training
from ..typing import Interval
from .interface import DensityModel, ModelState
from .joint import NOTHING_FIXED, JointModel
from .univariate import TabulatedModel

# Where the given values are less likely than this, in units of the sample's spread, no kernel reaches them.
LEAST_DENSITY = 1e-9
# A table starts from the quantiles of a few thousand draws, which put knots wherever there is probability.
_DRAWS_FOR_KNOTS = 4000
_FIRST_KNOTS = 49
_MOST_KNOTS = 4000
# It may miss by this share of the peak, and by this share of the value down to a negligible density.
_PEAK_TOLERANCE = 1e-4
_RELATIVE_TOLERANCE = 0.02
_NEGLIGIBLE = 1e-9
# A spline rings where neighbouring intervals differ by more than this factor.
_MOST_UNEVEN = 4
# Halving stops at this share of the range, as it would never end at a step.
_FINEST_INTERVAL = 1e-7


class SourceModel(JointModel):
    """A joint density that was made from a sample, from which sections can be taken."""

    @abc.abstractmethod
    def typical_widths(self) -> Array:
        """Along each axis, a length over which the density changes."""

    @abc.abstractmethod
    def reach(self, axis: int) -> Interval:
        """Beyond this stretch of an axis there is no probability."""

    def needed_knots(self, axis: int) -> Array:
        """Those that a table along an axis starts from. Without any, they follow the probability."""
        return np.empty(0)


class Section(DensityModel):
    """The axes `kept` of a source, at the `given` values and integrated over the rest."""

    def __init__(self, source: SourceModel, kept: Sequence[int], given: Mapping[int, float]) -> None:
        self._source = source
        self._kept = list(kept)
        self._given = dict(given)
        rest = [index for index in range(source.ndim) if index not in (*kept, *given)]
        self.settings = replace(
            source.settings,
            axes=tuple(source.settings.axes[index] for index in kept),
            constraints=tuple(self._kept_constraints(rest)),
            exact=False,
            region=None,
        )
        names = source.info.names
        labels = names or [f"axis {index}" for index in range(source.ndim)]
        conditions = [f"at {labels[index]} = {value:g}" for index, value in given.items()]
        steps = conditions + [f"integrated over {labels[index]}" for index in rest]
        note = f"a {source.ndim}-D estimate {', '.join(steps) or 'with its axes reordered'}"
        kept_names = tuple(names[index] for index in kept) if names else None
        self.info = replace(source.info, names=kept_names, notes=(*source.info.notes, note))
        self._norm = 1.0
        if given:
            self._norm = float(source.marginal_density(list(given), np.array([list(given.values())]))[0])
            volume = source.typical_widths()[list(given)].prod()
            if not self._norm * volume > LEAST_DENSITY:
                raise InputError(f"the estimate has no probability {' and '.join(conditions)}")

    def integrals(self, fixed: Sequence[int], at: Array, lower: Array, upper: Array) -> Array:
        held, values = self._in_source(fixed, at)
        free = [index for index in range(self._source.ndim) if index not in held]
        limited = [free.index(axis) for index, axis in enumerate(self._kept) if index not in fixed]
        low = np.full((len(at), len(free)), -np.inf)
        high = np.full((len(at), len(free)), np.inf)
        low[:, limited] = lower
        high[:, limited] = upper
        return self._source.integrals(held, values, low, high) / self._norm

    def draws(self, n: int, rng: np.random.Generator, fixed: Sequence[int], at: Array) -> Iterator[Array]:
        return (events[:, self._kept] for events in self._source.draws(n, rng, *self._in_source(fixed, at)))

    def widths(self, x: Array) -> Array:
        return self._source.widths(self._completed(x))[:, self._kept].reshape(x.shape)

    def bandwidth_range(self, axis: int = 0) -> Interval:
        return self._source.bandwidth_range(self._kept[axis])

    @property
    def centre(self) -> Array:
        return self._source.centre[self._kept]

    @property
    def normalisation_error(self) -> float:
        return self._source.normalisation_error

    @property
    def source(self) -> DensityModel:
        return self._source

    @property
    def training(self) -> Training | None:
        return None if self._given else self._source.required_training().along(self._kept)

    def refit(self, sample: Training | None = None, settings: Settings | None = None) -> DensityModel:
        return self._source.refit(sample, settings).section(self._kept, self._given)

    def restricted(self, box: Sequence[Interval]) -> DensityModel:
        limits = dict(zip(self._kept, box, strict=True))
        whole = [limits.get(axis, (-np.inf, np.inf)) for axis in range(self._source.ndim)]
        return self._source.restricted(whole).section(self._kept, self._given)

    def state(self) -> ModelState:
        return replace(self._source.state(), kept=self._kept, given=self._given)

    def _completed(self, x: Array) -> Array:
        """Points of the source. An axis that is integrated over is at the sample's mean."""
        whole = np.tile(self._source.centre, (len(x), 1))
        whole[:, self._kept] = x.reshape(len(x), self.ndim)
        whole[:, list(self._given)] = list(self._given.values())
        return whole

    def _kept_constraints(self, rest: Sequence[int]) -> Iterator[Constraint]:
        """Those of the source that involve kept axes, and none that is integrated over."""
        for constraint in self._source.settings.constraints:
            row = np.array(constraint.coefficients)
            if row[self._kept].any() and not row[list(rest)].any():
                limit = constraint.limit - sum(row[index] * value for index, value in self._given.items())
                yield Constraint(tuple(row[self._kept].tolist()), float(limit), constraint.edge)

    def _in_source(self, fixed: Sequence[int], at: Array) -> tuple[list[int], Array]:
        """The source's axes that are held, and their values."""
        values = np.tile(list(self._given.values()), (len(at), 1))
        return [*(self._kept[index] for index in fixed), *self._given], np.hstack([at, values])


class JointSection(Section, JointModel):
    """A section with two or more axes. Each value is an integral of the source."""

    def pdf(self, x: Array) -> Array:
        return np.exp(self.logpdf(x))

    def logpdf(self, x: Array) -> Array:
        density = self.marginal_density(range(self.ndim), x)
        # Without a region, a zero inside the bounds can only be underflow.
        log = log_or_minus_infinity(np.maximum(density, TINY if self._source.settings.region is None else 0))
        return np.where(self.settings.contains(x), log, -np.inf)

    def standard_deviations(self) -> None:
        return None

    def _new_section(self, kept: Sequence[int], given: Mapping[int, float]) -> DensityModel:
        more = {self._kept[index]: value for index, value in given.items()}
        return section(self._source, [self._kept[index] for index in kept], {**self._given, **more})


class LineSection(Section, TabulatedModel):
    """A section with one axis, held as a table like any one-dimensional estimate."""

    def __init__(
        self,
        source: SourceModel,
        kept: Sequence[int],
        given: Mapping[int, float],
        stored: Mapping[str, Array],
    ) -> None:
        super().__init__(source, kept, given)
        (axis,) = self.settings.axes
        for constraint in self.settings.constraints:
            end = constraint.limit / constraint.coefficients[0]
            if constraint.coefficients[0] > 0:
                axis = replace(axis, hi=min(axis.hi, end))
            else:
                axis = replace(axis, lo=max(axis.lo, end))
        self.settings = replace(self.settings, axes=(axis,), constraints=())
        if "section_table" in stored:
            self._table = Table(Cubic(*stored["section_table"]), axis, *stored["section_moments"].tolist())
        else:
            self._table = self._tabulated()

    def pdf(self, x: Array) -> Array:
        return np.where(self._is_in_region(x), super().pdf(x), 0.0)

    def logpdf(self, x: Array) -> Array:
        return np.where(self._is_in_region(x), super().logpdf(x), -np.inf)

    def _is_in_region(self, x: Array) -> Array | bool:
        """A table is positive everywhere, but a line through a region has gaps."""
        if self._source.settings.region is None or len(self._given) < self._source.ndim - 1:
            return True
        return self._source.settings.contains(self._completed(x))

    def state(self) -> ModelState:
        state = super().state()
        table = self._table
        arrays = {
            "section_table": table.curve.stacked(),
            "section_moments": np.array([table.mean, table.sigma]),
        }
        return replace(state, arrays={**state.arrays, **arrays})

    def _tabulated(self) -> Table:
        (axis,) = self.settings.axes
        drawn = next(self.draws(_DRAWS_FOR_KNOTS, np.random.default_rng(0), [], NOTHING_FIXED))[:, 0]
        lowest, highest = self._source.reach(self._kept[0])
        lo = axis.lo if np.isfinite(axis.lo) else lowest
        hi = axis.hi if np.isfinite(axis.hi) else highest
        knots = np.concatenate([[lo], np.quantile(drawn, np.linspace(0, 1, _FIRST_KNOTS)), [hi]])
        if len(needed := self._source.needed_knots(self._kept[0])):
            knots = np.union1d([lo, hi], np.clip(needed, lo, hi))
        curve = _refined(lambda x: self.marginal_density([0], x[:, None]), distinct_knots(knots))
        mean = float(np.average(midpoints(curve.knots), weights=curve.areas))
        return Table.normalised(curve, axis, mean, float(drawn.std()))


def section(
    source: SourceModel,
    kept: Sequence[int],
    given: Mapping[int, float],
    stored: Mapping[str, Array] | None = None,
) -> DensityModel:
    """`stored` holds the table of a line that was saved."""
    if len(kept) == 1:
        return LineSection(source, kept, given, stored or {})
    return JointSection(source, kept, given)


def _refined(function: Callable[[Array], Array], knots: Array) -> Cubic:
    """A spline through a function, with each interval halved until its middle was foreseen."""
    from scipy.interpolate import CubicSpline

    values = function(knots)
    doubtful = np.ones(len(knots) - 1, dtype=bool)
    while doubtful.any() and len(knots) < _MOST_KNOTS:
        where = np.flatnonzero(doubtful) + 1
        middles = (knots[where - 1] + knots[where]) / 2
        found = function(middles)
        peak = values.max()
        allowed = np.minimum(_PEAK_TOLERANCE * peak, _RELATIVE_TOLERANCE * found + _NEGLIGIBLE * peak)
        missed = np.abs(CubicSpline(knots, values)(middles) - found) > allowed
        marks = np.insert(np.zeros(len(knots), dtype=bool), where, missed)
        knots = np.insert(knots, where, middles)
        values = np.insert(values, where, found)
        steps = np.diff(knots)
        padded = np.pad(steps, 1, mode="edge")
        uneven = steps > _MOST_UNEVEN * np.minimum(padded[:-2], padded[2:])
        doubtful = (marks[:-1] | marks[1:] | uneven) & (steps > _FINEST_INTERVAL * (knots[-1] - knots[0]))
    return Cubic(knots, values, CubicSpline(knots, values)(knots, 1))
