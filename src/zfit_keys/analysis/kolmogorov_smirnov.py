"""The Kolmogorov–Smirnov test of an estimate, and its calibration by toys."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, whole_number
from .._pickling import PickledByName
from .._text import Tabular
from ..density.arrays import Array, generator, interpolated, running_sum
from ..density.columns import column_order
from ..density.models.interface import DensityModel
from ..density.models.univariate import Univariate
from ..density.one_d.auto.ties import untied
from ..density.one_d.points import MOST_POINTS, Points
from ..density.sample import Sample, as_sample, check_content
from ..density.typing import EventsLike, Seed
from ..estimates.estimate import Estimate, model_of
from ..estimates.families import resampled

# Toys stop once so many were as far off as the sample (Besag and Clifford, Biometrika 78 (1991) 301).
_ENOUGH_EXCEEDING = 10
# These can show a probability of 1 %, and of 5 % where each toy is dearer.
_TOYS_ON_A_LINE = 99
_TOYS_IN_MORE_DIMENSIONS = 19
# Draws that stand in for a marginal: with fifty per event, they add 1 % to the distance.
_DRAWS_PER_EVENT = 50
_DRAWS = (10_000, 2**22)
# Kolmogorov's series has converged after so many terms, down to an argument at which it equals one.
_SERIES_TERMS = 100
_LEAST_ARGUMENT = 0.1

# The sample's distance from its estimate, and a function that gives the same for a new toy.
Calibration = tuple[float, Callable[[], float]]


@dataclass(frozen=True, repr=False)
class KSResult(Tabular, PickledByName):
    """The result of `ks_test`.

    Attributes:
        statistic: The largest distance between the two cumulative distributions, over all axes.
        pvalue: Its probability if the estimate were exact and independent of the sample. On the
            estimate's own sample it flatters.
        calibrated_pvalue: Its probability in toys that were each tested against their own estimate,
            or None if there were none.
        toys: How many toys that took.

    Example:
        >>> import numpy as np, zfit_keys as zk
        >>> shape = zk.estimate(np.random.default_rng(1).normal(size=1000))
        >>> result = zk.ks_test(shape, toys=5)
        >>> round(result.statistic, 2), result.toys
        (0.02, 5)
    """

    statistic: float
    pvalue: float
    calibrated_pvalue: float | None
    toys: int
    _own_sample: bool

    def _caption(self) -> str:
        return "Kolmogorov–Smirnov test"

    def _rows(self) -> list[list[str]]:
        remark = "flatters: the estimate was made from this sample" if self._own_sample else ""
        rows = [
            ["", "value", ""],
            ["distance", f"{self.statistic:.3g}", ""],
            ["probability", f"{self.pvalue:.3g}", remark],
        ]
        if self.calibrated_pvalue is not None:
            remark = f"from {self.toys} toys"
            if self.calibrated_pvalue == 1 / (self.toys + 1):
                remark += ", the least that they can show"
            rows.append(["calibrated", f"{self.calibrated_pvalue:.2g}", remark])
        return rows


def ks_test(
    shape: Estimate,
    data: EventsLike | None = None,
    weights: ArrayLike | None = None,
    *,
    toys: int | None = None,
    rng: Seed = 0,
) -> KSResult:
    """Compare an estimate with a sample; in more dimensions, along each axis.

    Args:
        shape: The estimate.
        data: An independent sample. The default is the estimate's own.
        weights: Those of `data`. The probability takes (Σw)² / Σw² as the number of events.
        toys: The most toys for the calibration on the estimate's own sample; zero for none.
            The default is 99 in one dimension, else 19.
        rng: A seed or a NumPy generator.

    Example:
        >>> import numpy as np, zfit_keys as zk
        >>> rng = np.random.default_rng(1)
        >>> shape = zk.estimate(rng.normal(0, 1, 5000))
        >>> bool(zk.ks_test(shape, rng.normal(0.5, 1, 500)).pvalue < 0.001)
        True
    """
    model = model_of(shape, "the first argument of ks_test")
    if toys is None:
        toys = _TOYS_ON_A_LINE if model.ndim == 1 else _TOYS_IN_MORE_DIMENSIONS
    toys = whole_number("toys", toys)
    if data is None and weights is not None:
        raise InputError("weights belong to `data`: without it, the estimate's own sample is tested")
    if data is None:
        columns = [model.points(axis) for axis in range(model.ndim)]
    else:
        columns = _columns_of(model, as_sample(data, weights))
    statistic = max(distance(column, model.marginal([axis]).cdf) for axis, column in enumerate(columns))
    pvalue = min(model.ndim * _probability(statistic, columns[0].effective_size), 1.0)
    if data is not None or not toys:
        return KSResult(statistic, pvalue, None, 0, data is None)
    calibration = _line_toys if model.source.ndim == 1 else _joint_toys
    observed, toy = calibration(model, generator(rng))
    exceeding = 0
    for count in range(1, toys + 1):
        if toy() >= observed:
            exceeding += 1
        if exceeding == _ENOUGH_EXCEEDING:
            return KSResult(statistic, pvalue, exceeding / count, count, True)
    return KSResult(statistic, pvalue, (exceeding + 1) / (toys + 1), toys, True)


def distance(points: Points, cdf: Callable[[Array], Array]) -> float:
    points = points.distinct()
    steps = running_sum(points.weight) / points.weight.sum()
    left = cdf(points.x - points.extent / 2)
    right = cdf(points.x + points.extent / 2) if points.extent.any() else left
    return float(max(np.abs(left - steps[:-1]).max(), np.abs(right - steps[1:]).max()))


def _probability(statistic: float, size: float) -> float:
    """Kolmogorov's limit, at an argument that is corrected for the finite sample."""
    root = math.sqrt(size)
    z = statistic * root + 1 / (6 * root) + (statistic * root - 1) / (4 * size)
    if z < _LEAST_ARGUMENT:
        return 1.0
    # The series, because importing SciPy's takes a tenth of the shape command's time.
    k = np.arange(1, _SERIES_TERMS + 1)
    return float(np.clip(2 * np.sum((-1.0) ** (k - 1) * np.exp(-2 * (k * z) ** 2)), 0, 1))


def _columns_of(model: DensityModel, sample: Sample) -> list[Points]:
    values, weights = sample.with_weights()
    order = column_order(model.info.names, sample.names)
    if order is not None:
        values = values[:, order]
    if values.shape[1] != model.ndim:
        raise InputError(f"the sample has {sample.ndim} column(s), but the estimate has {model.ndim}")
    inside = model.settings.contains(values)
    weights = weights[inside]
    check_content(inside.sum(), (~inside).sum(), weights.sum(), weights @ weights)
    return [Points.of_events(column, weights) for column in values[inside].T]


def _line_toys(model: DensityModel, rng: np.random.Generator) -> Calibration:
    """Each event owns a stretch of the cumulative distribution, and a toy's events fall anywhere in theirs.

    So a toy follows the estimate exactly, and keeps the way that weights vary along the axis.
    """
    points = untied(model.points(), model.settings.axes[0])[0]
    training = points.as_training()
    ends = running_sum(points.weight) / points.weight.sum()
    settings = replace(model.settings, exact=False)

    def position(below: Array) -> Array:
        return model.table.curve.inverse_integral(np.clip(below, 0, 1))

    def toy() -> float:
        counts = training.bootstrap_counts(rng)
        if counts.sum() <= MOST_POINTS:
            rows = np.repeat(np.arange(len(points)), counts)
            drawn = training[rows].with_counts(np.ones(len(rows)), rng)
            left = right = position(ends[rows] + rng.random(len(rows)) * (ends[rows + 1] - ends[rows]))
        else:
            drawn = training.with_counts(counts, rng)
            low, high = np.sort([ends[:-1][counts > 0], ends[1:][counts > 0]], axis=0)
            left, right = position(low), position(high)
        moved = Points(
            (left + right) / 2, drawn.weights, drawn.variances, drawn.counts, right - left
        ).sorted()
        try:
            return distance(moved, Univariate.from_points(moved, settings).cdf)
        except InputError:
            return math.inf

    return distance(points, model.table.cdf), toy


def _joint_toys(model: DensityModel, rng: np.random.Generator) -> Calibration:
    """A large sample of each estimate stands in for its marginals, alike for the sample and the toys."""

    def roughly(candidate: DensityModel) -> float:
        size = int(np.clip(_DRAWS_PER_EVENT * candidate.info.effective_size, *_DRAWS))
        levels = np.linspace(0, 1, size)
        drawn = np.sort(candidate.sample(size, rng).reshape(size, -1).T)
        cdfs = (partial(interpolated, knots=column, values=levels) for column in drawn)
        return max(distance(candidate.points(axis), cdf) for axis, cdf in enumerate(cdfs))

    return roughly(model), lambda: roughly(resampled(model, rng))
