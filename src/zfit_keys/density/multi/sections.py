"""Marginal and conditional densities of a multivariate estimate."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._errors import InputError
from ..arrays import Array, query
from ..base import Estimate
from ..cubic import Cubic, distinct_knots
from ..points import Points
from ..settings import Settings
from ..table import Table
from ..univariate import Tabulated
from ..walls import Wall, contains
from .images import REACH
from .joint import Joint

if TYPE_CHECKING:
    from .multivariate import Multivariate

# Where the given values are less likely than this, in units of the sample's spread, no kernel reaches them.
LEAST_DENSITY = 1e-9
_TOLERANCE = 1e-4
_MOST_KNOTS = 4000


class Section(Estimate):
    """The axes `kept` of a parent, at the `given` values and integrated over the rest."""

    def __init__(self, parent: Multivariate, kept: Sequence[int], given: Mapping[int, float]) -> None:
        self._parent, self._kept, self._given = parent, list(kept), dict(given)
        own, labels = parent._settings, parent.names or [f"axis {index}" for index in range(parent.ndim)]
        rest = [index for index in range(parent.ndim) if index not in (*kept, *given)]
        self._settings = replace(
            own,
            axes=tuple(own.axes[index] for index in kept),
            walls=tuple(self._own_walls(rest)),
            exact=False,
        )
        steps = [f"at {labels[index]} = {value:g}" for index, value in given.items()]
        steps += [f"integrated over {labels[index]}" for index in rest]
        self._facts = replace(
            parent._facts,
            names=parent.names and tuple(parent.names[index] for index in kept),
            notes=(
                *parent.notes,
                f"a {parent.ndim}-D estimate {', '.join(steps) or 'with its axes reordered'}",
            ),
        )
        self._norm = 1.0
        if given:
            self._norm = float(parent._marginal_at(list(given), np.array([list(given.values())]))[0])
            if not self._norm * parent._axis_widths[list(given)].prod() > LEAST_DENSITY:
                raise InputError(f"the estimate has no probability {' and '.join(steps[: len(given)])}")

    def _own_walls(self, rest: Sequence[int]) -> Iterator[Wall]:
        for wall in self._parent._settings.walls:
            row = np.array(wall.coefficients)
            if row[self._kept].any() and not row[list(rest)].any():
                limit = wall.limit - sum(row[index] * value for index, value in self._given.items())
                yield Wall(tuple(row[self._kept].tolist()), float(limit), wall.edge)

    def _in_parent(self, fixed: Sequence[int], at: Array) -> tuple[list[int], Array]:
        values = np.tile(list(self._given.values()), (len(at), 1))
        return [*(self._kept[index] for index in fixed), *self._given], np.hstack([at, values])

    def _integrals(self, fixed: Sequence[int], at: Array, lower: Array, upper: Array) -> Array:
        held, values = self._in_parent(fixed, at)
        free = [index for index in range(self._parent.ndim) if index not in held]
        limited = [free.index(axis) for index, axis in enumerate(self._kept) if index not in fixed]
        low, high = np.full((len(at), len(free)), -np.inf), np.full((len(at), len(free)), np.inf)
        low[:, limited], high[:, limited] = lower, upper
        return self._parent._integrals(held, values, low, high) / self._norm

    def _draws(self, n: int, rng: np.random.Generator, fixed: Sequence[int], at: Array) -> Iterator[Array]:
        return (events[:, self._kept] for events in self._parent._draws(n, rng, *self._in_parent(fixed, at)))

    def widths(self, x: Any) -> Array:
        points = query(x)[..., None] if self.ndim == 1 else query(x)
        whole = np.tile(self._parent._centre, (*points.shape[:-1], 1))
        whole[..., self._kept], whole[..., list(self._given)] = points, list(self._given.values())
        return self._parent.widths(whole)[..., self._kept[0] if self.ndim == 1 else self._kept]

    @property
    def normalisation_error(self) -> float:
        return self._parent.normalisation_error

    @property
    def _source_settings(self) -> Settings:
        return self._parent._settings

    @property
    def _counts(self) -> Array:
        return self._parent._counts

    def _columns(self) -> list[Points]:
        if self._given:
            raise InputError("a conditional density has no sample of its own")
        return [self._parent._columns()[index] for index in self._kept]

    def _from_counts(self, counts: Array, rng: np.random.Generator, repeats: bool = False) -> Estimate:
        return section(self._parent._from_counts(counts, rng, repeats), self._kept, self._given)

    def _resampled(self, rng: np.random.Generator) -> Estimate:
        return section(self._parent._resampled(rng), self._kept, self._given)

    def _with(self, **settings: Any) -> Estimate:
        return section(self._parent._with(**settings), self._kept, self._given)

    def _width_ranges(self) -> list[tuple[float, float]]:
        return [self._parent._width_ranges()[index] for index in self._kept]

    def _arrays(self) -> dict[str, Array]:
        return self._parent._arrays()


class JointSection(Section, Joint):
    """A section with two or more axes. Each value is an integral of the parent."""

    def pdf(self, x: Any) -> Array:
        return np.exp(self.logpdf(x))

    def logpdf(self, x: Any) -> Array:
        def at(rows: Array) -> Array:
            inside = contains(self._settings.axes, self._settings.walls, rows)
            log = np.log(np.maximum(self._marginal_at(range(self.ndim), rows), 1e-300))
            return np.where(inside, log, -np.inf)

        return self._pointwise(at, x)

    @property
    def _centre(self) -> Array:
        return self._parent._centre[self._kept]

    def _section(self, kept: Sequence[int], given: Mapping[int, float]) -> Estimate:
        more = {self._kept[index]: value for index, value in given.items()}
        return section(self._parent, [self._kept[index] for index in kept], {**self._given, **more})


class LineSection(Section, Tabulated):
    """A section with one axis, held as a table like any one-dimensional estimate."""

    def __init__(
        self,
        parent: Multivariate,
        kept: Sequence[int],
        given: Mapping[int, float],
        stored: Mapping[str, Array],
    ) -> None:
        super().__init__(parent, kept, given)
        (axis,) = self._settings.axes
        for wall in self._settings.walls:
            end = wall.limit / wall.coefficients[0]
            side = {"hi": min(axis.hi, end)} if wall.coefficients[0] > 0 else {"lo": max(axis.lo, end)}
            axis = replace(axis, **side)  # type: ignore[arg-type]
        self._settings = replace(self._settings, axes=(axis,), walls=())
        if "section_table" in stored:
            self._table = Table(Cubic(*stored["section_table"]), axis, *stored["section_moments"].tolist())
        else:
            self._table = self._tabulated()
        self._density = self._table

    def _tabulated(self) -> Table:
        (axis,), (index,), field = self._settings.axes, self._kept, self._parent._field
        drawn = next(self._draws(4000, np.random.default_rng(0), [], np.empty((1, 0))))[:, 0]
        mixture = field.fast.mixture
        centres = field.frame.centre[index] + mixture.centres @ field.frame.directions[index]
        reach = REACH * mixture.widths * self._parent._axis_widths[index]
        lo = axis.lo if np.isfinite(axis.lo) else (centres - reach).min()
        hi = axis.hi if np.isfinite(axis.hi) else (centres + reach).max()
        knots = np.append(lo, np.append(np.quantile(drawn, np.linspace(0, 1, 49)), hi))
        none = np.empty((1, 0))
        curve = _refined(lambda x: self._integrals([0], x[:, None], none, none), distinct_knots(knots))
        mean = float(np.average((curve.knots[1:] + curve.knots[:-1]) / 2, weights=curve.areas))
        return Table.normalised(curve, axis, mean, float(drawn.std()))

    def _arrays(self) -> dict[str, Array]:
        table, curve = self._table, self._table.curve
        own = {"section_table": np.array([curve.knots, curve.values, curve.slopes])}
        return {**super()._arrays(), **own, "section_moments": np.array([table.mean, table.sigma])}


def section(
    parent: Multivariate,
    kept: Sequence[int],
    given: Mapping[int, float],
    stored: Mapping[str, Array] | None = None,
) -> Estimate:
    """`stored` holds the table of a line that was saved."""
    return (
        LineSection(parent, kept, given, stored or {})
        if len(kept) == 1
        else JointSection(parent, kept, given)
    )


def _refined(function: Callable[[Array], Array], knots: Array) -> Cubic:
    """A spline through a function, with each interval halved until its middle was foreseen."""
    from scipy.interpolate import CubicSpline

    values, doubtful = function(knots), np.ones(len(knots) - 1, dtype=bool)
    while doubtful.any() and len(knots) < _MOST_KNOTS:
        where = np.flatnonzero(doubtful) + 1
        middles = (knots[where - 1] + knots[where]) / 2
        found, peak = function(middles), values.max()
        allowed = np.minimum(_TOLERANCE * peak, 0.02 * found + 1e-9 * peak)
        missed = np.abs(CubicSpline(knots, values)(middles) - found) > allowed
        knots, values = np.insert(knots, where, middles), np.insert(values, where, found)
        marks = np.insert(np.zeros(len(doubtful) + 1, dtype=bool), where, missed)
        steps = np.diff(knots)
        padded = np.pad(steps, 1, mode="edge")
        uneven = steps > 4 * np.minimum(padded[:-2], padded[2:])
        doubtful = (marks[:-1] | marks[1:] | uneven) & (steps > 1e-7 * (knots[-1] - knots[0]))
    return Cubic(knots, values, CubicSpline(knots, values)(knots, 1))
