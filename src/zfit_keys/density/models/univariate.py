"""Density models in one dimension."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np

from ..._errors import InputError
from ..arrays import Array
from ..one_d.building import smooth
from ..one_d.cubic import Cubic
from ..one_d.exact_sum import ExactSum
from ..one_d.kernel_sum import KernelSum
from ..one_d.points import Points
from ..one_d.table import Table
from ..sample import check_content
from ..settings import Settings
from ..training import Training
from ..typing import Interval
from .interface import DensityModel, Info, ModelState

# Widths vary smoothly, so this many by rank and as many by position are enough to interpolate between.
_WIDTHS_KEPT = 1024


class TabulatedModel(DensityModel):
    """A one-dimensional density that is read from its table, or from the exact sum if it has one."""

    _table: Table

    @property
    def table(self) -> Table:
        return self._table

    @property
    def _density(self) -> Table | ExactSum:
        return self.kernel_sum or self._table

    def pdf(self, x: Array) -> Array:
        return self._density.pdf(x)

    def logpdf(self, x: Array) -> Array:
        return self._density.logpdf(x)

    def cdf(self, x: Array) -> Array:
        return self._density.cdf(x)

    def ppf(self, q: Array) -> Array:
        return self._density.ppf(q)

    def probability(self, box: Sequence[Interval]) -> float:
        below, above = self.cdf(np.array(box[0]))
        return float(above - below)

    def bin_probabilities(self, edges: Sequence[Array]) -> Array:
        return np.diff(self.cdf(edges[0]))

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        return self._table.curve.inverse_integral(rng.random(n))

    def standard_deviations(self) -> Array:
        return np.array([self._table.standard_deviation()])


class Univariate(TabulatedModel):
    """A table, the points that it was made from and, if asked for, their exact sum."""

    def __init__(
        self,
        settings: Settings,
        info: Info,
        points: Points,
        table: Table,
        widths: Array,
        kernels: KernelSum | None = None,
        factor: Cubic | None = None,
    ) -> None:
        """`widths` has a row of positions and one of widths. The exact sum is `factor` times `kernels`."""
        self.settings = settings
        self.info = info
        self._points = points
        self._table = table
        self._widths = widths
        self._kernels = kernels
        self._exact = None if kernels is None else ExactSum(kernels, factor, table)

    @classmethod
    def from_points(
        cls, points: Points, settings: Settings, outside: int = 0, names: tuple[str, ...] | None = None
    ) -> Univariate:
        entries = round(points.count.sum())
        total = float(points.weight.sum())
        check_content(entries, outside, total, points.variance.sum())
        points = points.without_zeros()
        if points.x[0] == points.x[-1]:
            raise InputError(f"all values are identical ({points.x[0]:g}), so the sample has no shape")
        summary = points.summary()
        smoothed = smooth(points, summary, settings.axes[0], settings)
        info = Info(entries, outside, total, points.effective_size, names, smoothed.notes)
        widths = _width_table(smoothed.kernels)
        if settings.exact:
            return cls(settings, info, points, smoothed.table, widths, smoothed.kernels, smoothed.factor)
        return cls(settings, info, summary, smoothed.table, widths)

    @classmethod
    def from_state(cls, state: ModelState) -> Univariate:
        settings, arrays = state.settings, state.arrays
        points = Points(*(arrays[f"points_{field.name}"] for field in fields(Points)))
        mean, sigma = arrays["moments"].tolist()
        table = Table(Cubic(*arrays["table"]), settings.axes[0], mean, sigma)
        if not settings.exact:
            return cls(settings, state.info, points, table, arrays["widths"])
        centres, weights, widths = arrays["kernels"]
        kernels = KernelSum(centres, weights, widths, settings.kernel)
        factor = Cubic(*arrays["factor"]) if "factor" in arrays else None
        return cls(settings, state.info, points, table, arrays["widths"], kernels, factor)

    def state(self) -> ModelState:
        arrays = {
            "table": self._table.curve.stacked(),
            "moments": np.array([self._table.mean, self._table.sigma]),
            "widths": self._widths,
        }
        for field, column in zip(fields(Points), self._points.columns, strict=True):
            arrays[f"points_{field.name}"] = column
        if self._kernels is not None:
            arrays["kernels"] = np.array([self._kernels.centres, self._kernels.weights, self._kernels.widths])
        if self._exact is not None and self._exact.factor is not None:
            arrays["factor"] = self._exact.factor.stacked()
        return ModelState(self.settings, self.info, arrays)

    @property
    def kernel_sum(self) -> ExactSum | None:
        return self._exact

    @property
    def centre(self) -> Array:
        return np.array([self._table.mean])

    @property
    def training(self) -> Training:
        return self._points.as_training()

    def points(self, axis: int = 0) -> Points:
        return self._points

    def refit(self, sample: Training | None = None, settings: Settings | None = None) -> Univariate:
        settings = settings or self.settings
        points = self._points if sample is None else Points.of_training(sample)
        if sample is not None and sample.bootstrapped and settings.bandwidth == "auto":
            # Copies double the noise. Cross-validation sees that in tied events, but not in merged ones.
            points = replace(
                points, variance=np.where(points.extent > 0, 2 * points.variance, points.variance)
            )
        return Univariate.from_points(points, settings, names=self.info.names)

    def with_curve(self, curve: Cubic) -> Univariate:
        """The same sample, with another normalised curve as its density."""
        settings = replace(self.settings, exact=False)
        return Univariate(settings, self.info, self._points, replace(self._table, curve=curve), self._widths)

    def restricted(self, box: Sequence[Interval]) -> Univariate:
        return self.refit(self._points.clipped(*box[0]).as_training(), self.settings.narrowed(box))

    def widths(self, x: Array) -> Array:
        return np.interp(x, *self._widths)

    def bandwidth_range(self, axis: int = 0) -> Interval:
        return float(self._widths[1].min()), float(self._widths[1].max())


def _width_table(kernels: KernelSum) -> Array:
    """The widths at enough of the centres to interpolate between."""
    x = kernels.centres
    by_rank = np.linspace(0, len(x) - 1, _WIDTHS_KEPT).astype(np.int64)
    by_position = np.minimum(np.searchsorted(x, np.linspace(x[0], x[-1], _WIDTHS_KEPT)), len(x) - 1)
    rows = np.union1d(by_rank, by_position)
    return np.array([x[rows], kernels.widths[rows]])
