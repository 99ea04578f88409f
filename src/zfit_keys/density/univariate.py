"""The one-dimensional estimate."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from .._errors import InputError, whole_number
from .arrays import Array, query
from .base import Estimate, Facts
from .cubic import Cubic
from .domain import box
from .exact import ExactSum
from .kernel_sum import KernelSum
from .points import Points
from .resampling import drawn
from .sample import check_content
from .settings import Settings
from .smoothing import smooth
from .table import Table

_WIDTHS_KEPT = 1024


class Tabulated(Estimate):
    """A one-dimensional density that has a table."""

    _table: Table
    _density: Table | ExactSum

    def pdf(self, x: Any) -> Array:
        return _elementwise(self._density.pdf, x)

    def logpdf(self, x: Any) -> Array:
        return _elementwise(self._density.logpdf, x)

    def cdf(self, x: Any) -> Array:
        return _elementwise(self._density.cdf, x)

    def ppf(self, q: Any) -> Array:
        q = query(q, "q")
        if np.any((q < 0) | (q > 1)):
            raise InputError("ppf needs probabilities between 0 and 1")
        return _elementwise(self._density.ppf, q)

    def integrate(self, bounds: Any = None) -> float:
        below, above = self.cdf(box(bounds, 1)[0])
        return float(above - below)

    def sample(self, n: int, rng: Any = None) -> Array:
        return self._table.curve.inverse_integral(np.random.default_rng(rng).random(whole_number("n", n)))

    def _bin_probabilities(self, edges: list[Array]) -> Array:
        return np.diff(self.cdf(edges[0]))


class Univariate(Tabulated):
    """A table, the points that it was made from and, if asked for, their exact sum."""

    def __init__(self, settings: Settings, facts: Facts, arrays: Mapping[str, Array]) -> None:
        self._settings, self._facts, self._stored = settings, facts, dict(arrays)
        self._points = Points(*(arrays[f"points_{field.name}"] for field in fields(Points)))
        mean, sigma = arrays["moments"].tolist()
        self._table = Table(Cubic(*arrays["table"]), settings.axes[0], mean, sigma)
        self._density = self._table
        if settings.exact:
            centres, weights, widths = arrays["kernels"]
            factor = Cubic(*arrays["factor"]) if "factor" in arrays else None
            self._density = ExactSum(
                KernelSum(centres, weights, widths, settings.kernel), factor, self._table
            )

    @classmethod
    def from_points(
        cls, points: Points, settings: Settings, outside: int = 0, names: tuple[str, ...] | None = None
    ) -> Univariate:
        entries, total = round(points.count.sum()), float(points.weight.sum())
        check_content(entries, outside, total, points.variance.sum())
        points = points.without_zeros()
        if points.x[0] == points.x[-1]:
            raise InputError(f"all values are identical ({points.x[0]:g}), so the sample has no shape")
        summary = points.summary()
        smoothed = smooth(points, summary, settings.axes[0], settings)
        kernels, table = smoothed.kernels, smoothed.table
        kept = points if settings.exact else summary
        arrays = {
            "table": _stacked(table.curve),
            "moments": np.array([table.mean, table.sigma]),
            "widths": _width_table(kernels),
            **{f"points_{field.name}": getattr(kept, field.name) for field in fields(Points)},
        }
        if settings.exact:
            arrays["kernels"] = np.array([kernels.centres, kernels.weights, kernels.widths])
            if smoothed.factor is not None:
                arrays["factor"] = _stacked(smoothed.factor)
        return cls(
            settings, Facts(entries, outside, total, points.effective_size, names, smoothed.notes), arrays
        )

    @property
    def _counts(self) -> Array:
        return self._points.count

    def _columns(self) -> list[Points]:
        return [self._points]

    def _from_counts(self, counts: Array, rng: np.random.Generator, repeats: bool = False) -> Univariate:
        points = drawn(self._points, counts, rng)
        if repeats and self.bandwidth == "auto":
            # Repeats double the noise. Cross-validation sees that in tied events, but not in merged ones.
            points = replace(points, variance=points.variance * np.where(points.extent > 0, 2, 1))
        return Univariate.from_points(points, self._settings, names=self.names)

    def _resampled(self, rng: np.random.Generator) -> Univariate:
        events = self.sample(max(round(self.effective_size), 2), rng)
        return Univariate.from_points(Points.of_events(events), self._settings, names=self.names)

    def _with(self, **settings: Any) -> Univariate:
        return Univariate.from_points(self._points, replace(self._settings, **settings), names=self.names)

    def widths(self, x: Any) -> Array:
        return _elementwise(lambda at: np.interp(at, *self._stored["widths"]), x)

    def _width_ranges(self) -> list[tuple[float, float]]:
        widths = self._stored["widths"][1]
        return [(widths.min(), widths.max())]

    def _arrays(self) -> dict[str, Array]:
        return self._stored


def _elementwise(function: Callable[[Array], Array], x: Any) -> Array:
    x = query(x)
    return function(x.ravel()).reshape(x.shape)[()]


def _stacked(curve: Cubic) -> Array:
    return np.array([curve.knots, curve.values, curve.slopes])


def _width_table(kernels: KernelSum) -> Array:
    """The widths at enough of the centres to interpolate between."""
    x = kernels.centres
    by_rank = np.linspace(0, len(x) - 1, _WIDTHS_KEPT).astype(np.int64)
    by_position = np.minimum(np.searchsorted(x, np.linspace(x[0], x[-1], _WIDTHS_KEPT)), len(x) - 1)
    rows = np.union1d(by_rank, by_position)
    return np.array([x[rows], kernels.widths[rows]])
