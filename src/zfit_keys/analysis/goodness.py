"""The Kolmogorov–Smirnov test of an estimate, and its calibration by toys."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._errors import InputError, whole_number
from .._text import Tabular
from ..density.arrays import Array
from ..density.auto.ties import untied
from ..density.base import Estimate
from ..density.points import MOST_POINTS, Points
from ..density.resampling import bootstrap_counts, drawn
from ..density.sample import as_sample, check_content, matching
from ..density.univariate import Univariate
from ..density.walls import contains

# Toys stop once so many were as far off as the sample (Besag and Clifford, Biometrika 78 (1991) 301).
_ENOUGH_EXCEEDING = 10


@dataclass(frozen=True, repr=False)
class KSResult(Tabular):
    """The result of `ks_test`.

    Attributes:
        statistic: The largest distance between the two cumulative distributions, over all axes.
        pvalue: Its probability if the estimate were exact and independent of the sample. On the
            estimate's own sample it flatters.
        calibrated_pvalue: Its probability in toys that were each tested against their own estimate,
            or None if there were none.
        toys: How many toys that took.
    """

    statistic: float
    pvalue: float
    calibrated_pvalue: float | None
    toys: int
    _own_sample: bool

    def _caption(self) -> str:
        return "Kolmogorov–Smirnov test"

    def _rows(self) -> list[list[str]]:
        remark = "flatters: the estimate was made from this sample" * self._own_sample
        rows = [
            ["", "value", ""],
            ["distance", f"{self.statistic:.3g}", ""],
            ["probability", f"{self.pvalue:.3g}", remark],
        ]
        if self.calibrated_pvalue is not None:
            floor = ", the least that they can show" * (self.calibrated_pvalue == 1 / (self.toys + 1))
            rows.append(["calibrated", f"{self.calibrated_pvalue:.2g}", f"from {self.toys} toys{floor}"])
        return rows


def ks_test(
    shape: Estimate, data: Any = None, weights: Any = None, *, toys: int | None = None, rng: Any = 0
) -> KSResult:
    """Compare an estimate with a sample; in more dimensions, along each axis.

    Args:
        shape: The estimate.
        data: An independent sample. The default is the estimate's own.
        weights: Those of `data`. The probability takes (Σw)² / Σw² as the number of events.
        toys: The most toys for the calibration on the estimate's own sample; zero for none.
            The default is 99 in one dimension, else 19.
        rng: A seed or a NumPy generator.
    """
    if not isinstance(shape, Estimate):
        raise InputError(f"ks_test needs an estimate, not {type(shape).__name__}")
    columns = shape._columns() if data is None else _columns_of(shape, data, weights)
    pairs = zip(columns, shape._marginals, strict=True)
    statistic = max(distance(column, own.cdf) for column, own in pairs)
    pvalue = min(shape.ndim * _probability(statistic, columns[0].effective_size), 1.0)
    toys = (99 if shape.ndim == 1 else 19) if toys is None else whole_number("toys", toys)
    if data is not None or not toys:
        return KSResult(statistic, pvalue, None, 0, data is None)
    generator = np.random.default_rng(rng)
    observed, toy = (_line_toys if isinstance(shape, Univariate) else _joint_toys)(shape, generator)
    exceeding = 0
    for count in range(1, toys + 1):
        exceeding += toy() >= observed
        if exceeding == _ENOUGH_EXCEEDING:
            return KSResult(statistic, pvalue, exceeding / count, count, True)
    return KSResult(statistic, pvalue, (exceeding + 1) / (toys + 1), toys, True)


def distance(points: Points, cdf: Callable[[Array], Array]) -> float:
    points = points.distinct()
    after = np.cumsum(points.weight) / points.weight.sum()
    before = np.append(0, after[:-1])
    left = cdf(points.x - points.extent / 2)
    right = cdf(points.x + points.extent / 2) if points.extent.any() else left
    return float(max(np.abs(left - before).max(), np.abs(right - after).max()))


def _probability(statistic: float, size: float) -> float:
    """Kolmogorov's limit, at an argument that is corrected for the finite sample."""
    root, k = math.sqrt(size), np.arange(1, 101)
    z = statistic * root + 1 / (6 * root) + (statistic * root - 1) / (4 * size)
    # The series, because importing SciPy's takes a tenth of the shape command's time.
    return 1.0 if z < 0.1 else float(np.clip(2 * np.sum((-1.0) ** (k - 1) * np.exp(-2 * (k * z) ** 2)), 0, 1))


def _columns_of(shape: Estimate, data: Any, weights: Any) -> list[Points]:
    sample = as_sample(data, weights)
    values, own = sample.inside(())
    values = values[:, matching(shape.names, sample.names) or slice(None)]
    if values.shape[1] != shape.ndim:
        raise InputError(f"the sample has {sample.ndim} column(s), but the estimate has {shape.ndim}")
    inside = contains(shape._settings.axes, shape._settings.walls, values)
    own = np.ones(inside.sum()) if own is None else own[inside]
    check_content(inside.sum(), (~inside).sum(), own.sum(), own @ own)
    return [Points.of_events(column, own) for column in values[inside].T]


def _line_toys(shape: Any, rng: np.random.Generator) -> tuple[float, Callable[[], float]]:
    """Each event owns a stretch of the cumulative distribution, and a toy's events fall anywhere in theirs.

    So a toy follows the estimate exactly, and keeps the way that weights vary along the axis.
    """
    points = untied(shape._points, shape._settings.axes[0])[0]
    ends = np.append(0, np.cumsum(points.weight)) / points.weight.sum()
    settings, curve = replace(shape._settings, exact=False), shape._table.curve

    def toy() -> float:
        counts = bootstrap_counts(points.count, rng)
        if counts.sum() <= MOST_POINTS:
            rows = np.repeat(np.arange(len(points)), counts)
            sample = drawn(points[rows], np.ones(len(rows)), rng)
            low, high = ends[rows], ends[rows + 1]
            low = high = low + rng.random(len(rows)) * (high - low)
        else:
            sample = drawn(points, counts, rng)
            low, high = np.sort([ends[:-1][counts > 0], ends[1:][counts > 0]], axis=0)
        left = curve.inverse_integral(np.clip(low, 0, 1))
        right = left if high is low else curve.inverse_integral(np.clip(high, 0, 1))
        sample = Points.joined(replace(sample, x=(left + right) / 2, extent=right - left))
        try:
            return distance(sample, Univariate.from_points(sample, settings).cdf)
        except InputError:
            return math.inf

    return distance(points, shape._table.cdf), toy


def _between(at: Array, levels: Array, x: Array) -> Array:
    return np.interp(x, at, levels)


def _joint_toys(shape: Estimate, rng: np.random.Generator) -> tuple[float, Callable[[], float]]:
    """A large sample of each estimate stands in for its marginals, alike for the sample and the toys."""

    def roughly(own: Estimate) -> float:
        size = int(np.clip(50 * own.effective_size, 10_000, 2**22))
        levels = np.linspace(0, 1, size)
        pairs = zip(own._columns(), np.sort(own.sample(size, rng).reshape(size, -1).T), strict=True)
        return max(distance(column, partial(_between, at, levels)) for column, at in pairs)

    return roughly(shape), lambda: roughly(shape._resampled(rng))
