"""The one likelihood: of events, summaries, bins or Asimov data, for one data set or a batch of them."""

from __future__ import annotations

import collections
import dataclasses
import enum
import functools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from .._progress import tick
from ..density.arrays import Array
from .blocks import Hessian, Layout
from .constraints import Constraint, Gaussian
from .data.datasets import Dataset, finest
from .data.events import Points
from .jets import FirstDerivatives, Jet, Places, SecondDerivatives, outer_sum
from .model import Channel, Model
from .profiling.sample_term import ProfilingTerm
from .values import Values

# zfit adds this to every density, so that an event where the model vanishes costs a finite amount.
_FLOOR = 1e-307
_VANISHING = 1e-300
# Events are taken in chunks that have at most so many first derivatives.
_MOST_SLOPES = 2**21

PointSource: TypeAlias = Points | Callable[[], Iterable[Points]]
"""A channel's points, or a function that reads them anew in pieces."""


class Order(enum.IntEnum):
    """How much is wanted. A rough Hessian is good for steps, but not for errors."""

    VALUE, GRADIENT, ROUGH, EXACT = range(4)


@dataclass(frozen=True)
class Data:
    """One experiment.

    Attributes:
        datasets: One for each channel.
        measured: What each constraint measured.
        units: A factor on each constraint.
        pull: An origin and a slope: a linear term that is added to the likelihood.
    """

    datasets: Sequence[Dataset]
    measured: Sequence[Array]
    units: Sequence[float]
    pull: tuple[Array, Array] | None = None

    @classmethod
    def of(cls, model: Model, datasets: Sequence[Dataset], measured: Sequence[Array] | None = None) -> Data:
        """By default with the constraints' real measurements."""
        if measured is None:
            measured = [constraint.observed for constraint in model.constraints]
        units = [1.0] * len(model.constraints)
        if any(dataset.totals.is_weighted for dataset in datasets):
            sums = np.array(
                [(points.weights.sum(), points.variances.sum()) for points in map(finest, datasets)]
            )
            units = [
                _unit(model, sums, term.places)
                if isinstance(term, ProfilingTerm)
                or (term.places and model.varied_places.issuperset(term.places))
                else 1.0
                for term in model.constraints
            ]
        return cls(datasets, measured, units)


def _unit(model: Model, sums: Array, places: Places) -> float:
    """Weights inflate the likelihood of the data. A sample, or a variation's constraint, must keep up."""
    uses = [channel.statistic == "likelihood" and places[0] in channel.places for channel in model.channels]
    net, squares = sums[uses].sum(axis=0)
    return float(squares / net) if net > 0 else 1.0


class Evaluation(NamedTuple):
    """For each member of a batch. The derivatives are in the order of a layout's free parameters."""

    value: Array
    gradient: Array
    hessian: Hessian


class _Piece:
    """Some of a channel's points, with its density prepared there."""

    def __init__(self, channel: Channel, points: Points) -> None:
        self.channel, self._expected = channel, channel.expected(channel.cells(points.values))
        self.weights, self.variances = np.atleast_2d(points.weights, points.variances)

    def expected(self, values: Values) -> Jet:
        found = self._expected(values).widened(self.weights.shape[1])
        if self.channel.edges is None or self.channel.size is not None:
            return found
        return found * self.weights.sum(axis=1, keepdims=True)

    def terms(self, values: Values) -> Iterator[Jet]:
        expected = self.expected(values)
        if self.channel.statistic == "chi2":
            factors = np.divide(
                0.5, self.variances, out=np.zeros(self.variances.shape), where=self.variances > 0
            )
            yield ((expected - self.weights).power(2) * factors).summed()
            return
        if self.channel.statistic == "pearson":
            variances = expected.with_value(np.where(expected.value < 0, np.nan, expected.value + 1e-100))
            yield ((expected - self.weights).power(2) / variances * 0.5).summed()
            return
        logs, lost = _minus_logs(expected, self.weights)
        yield logs
        if self.channel.edges is not None:
            defined = np.where((expected.value < -_VANISHING).any(axis=1, keepdims=True), np.nan, 0.0)
            yield expected.summed() + (defined + _stirling(self.weights))
        elif lost is not None and self.channel.size is not None:
            size = self.channel.size.jet(values)
            yield size.with_value(np.where(lost == 0, 1.0, size.value)).log() * -lost

    def score_variance(self, values: Values) -> Jet:
        """Σ w² s sᵀ over the scores s = ∇ ln(N f), as the second derivatives of a jet."""
        expected = self.expected(values)
        if self.channel.statistic == "likelihood":
            scores = expected.slopes / np.where(expected.value > _VANISHING, expected.value, np.inf)[:, None]
        else:
            # A χ² that takes its total from the data: each bin's content also changes what the others expect.
            scores = expected.slopes / np.where(self.variances > 0, self.variances, np.inf)[:, None]
            scores = scores - scores @ (expected.value / expected.value.sum())[:, :, None]

        def bend(weights: Array, sums: SecondDerivatives) -> None:
            sums.add(expected.places, expected.places, outer_sum(scores, scores, self.variances))

        return Jet(np.zeros((1, 1)), expected.places, np.zeros((1, len(expected.places), 1)), bend)


def _minus_logs(expected: Jet, weights: Array) -> tuple[Jet, Array | None]:
    """−Σ w ln μ, and the weight of the points at which μ vanishes, if there are any."""
    heights, constant, lost = expected.value, 0.0, None
    if not heights.min(initial=1) > _VANISHING:
        vanishes = ((heights >= 0) & (heights <= _VANISHING)) | (weights == 0)
        lost = (weights * vanishes).sum(axis=1, keepdims=True)
        heights, weights = np.where(vanishes, 1.0, heights), np.where(vanishes, 0.0, weights)
        constant = -lost * math.log(_FLOOR)
    value = constant - (weights * np.log(heights)).sum(axis=1, keepdims=True)
    if not expected.places:
        return Jet(value), lost
    slope = -weights / heights

    def bend(factor: Array, sums: SecondDerivatives) -> None:
        scores = expected.slopes * (1 / heights)[:, None]
        sums.add(expected.places, expected.places, outer_sum(scores, scores, factor * weights))

    inputs = [(expected, lambda factor: factor * slope)]
    return Jet(value, expected.places, lambda: expected.slopes @ slope[:, :, None], bend, inputs), lost


def _stirling(counts: Array) -> Array:
    """About Σ ln n!, as in zfit. It keeps the value near zero."""
    n = np.maximum(counts, 1)
    return np.where(counts > 1, n * np.log(n) - n + np.log(2 * np.pi * n) / 2, 0).sum(axis=1, keepdims=True)


class Likelihood:
    """−ln L, or half a χ². It is NaN where it is not defined. One thread at a time may use it.

    Args:
        model: The model.
        sources: For each channel.
        data: The rest of the experiment. In a batch, its measurements and the points have a first axis.
        memory: Shared with other likelihoods of the same model, which saves some evaluations.
    """

    def __init__(
        self,
        model: Model,
        sources: Sequence[PointSource],
        data: Data,
        memory: dict[Hashable, object] | None = None,
    ) -> None:
        self.model, self._sources, self.data = model, sources, data
        self._memory = {} if memory is None else memory
        self._measured = [np.atleast_2d(measured) for measured in data.measured]
        self._bound: dict[int, list[_Piece]] = {}
        self.is_batch = any(isinstance(source, Points) and source.weights.ndim == 2 for source in sources)

    @classmethod
    def of_batch(cls, model: Model, experiments: Sequence[Data]) -> Likelihood:
        """The experiments must have the same units."""
        channels = zip(*(data.datasets for data in experiments), strict=True)
        sources = [Points.stacked(list(map(finest, datasets))) for datasets in channels]
        measured = list(map(np.array, zip(*(data.measured for data in experiments), strict=True)))
        return cls(model, sources, dataclasses.replace(experiments[0], measured=measured))

    def members(self, index: Array) -> Likelihood:
        if not self.is_batch:
            return self
        sources = [Points(*(array[index] for array in points)) for points in self._sources]  # type: ignore[union-attr]
        data = dataclasses.replace(self.data, measured=[measured[index] for measured in self._measured])
        return Likelihood(self.model, sources, data, self._memory)

    def __call__(self, rows: Array, layout: Layout, order: Order) -> Evaluation:
        return self._summed(self._terms, rows, layout, order)

    def score_variance(self, row: Array, layout: Layout) -> Array:
        """The variance of the gradient between experiments.

        Weighted events give Σ w² s sᵀ in place of their curvature: Langenbruch, EPJC 82 (2022) 393.
        """

        def terms(values: Values) -> Iterator[Jet]:
            if self.model.formula is not None:
                yield self.model.formula.jet(values)
            for place, channel in enumerate(self.model.channels):
                if channel.needs_sandwich:
                    yield from (piece.score_variance(values) for piece in self._pieces(place))
                if channel.needs_sandwich and self.model.formula is not None:
                    yield from (-term for term in self._channel_terms(place, values))
                elif not channel.needs_sandwich and self.model.formula is None:
                    yield from self._channel_terms(place, values)
            for constraint, measured, unit in self._constraints:
                yield constraint.jet(values, measured) * unit**2

        return self._summed(terms, row[None], layout, Order.EXACT).hessian.dense()

    def impossible_weight(self, row: Array) -> float:
        """The sum of the sizes of the weights at which the model is zero."""
        values, found = Values(row[None], self.model.limits, memory=self._memory), 0.0
        for place, channel in enumerate(self.model.channels if self.model.formula is None else ()):
            for piece in self._pieces(place) if channel.statistic == "likelihood" else ():
                with np.errstate(all="ignore"):
                    found += np.abs(piece.weights[piece.expected(values).value <= _VANISHING]).sum()
        return found

    def _summed(
        self, terms: Callable[[Values], Iterable[Jet]], rows: Array, layout: Layout, order: Order
    ) -> Evaluation:
        tick()
        varying = layout.varying if order else frozenset()
        values, count = Values(rows, self.model.limits, varying, self._memory), len(rows)
        value, slopes, ones = np.zeros(count), FirstDerivatives(rows.shape), np.ones((count, 1))
        hessian = Hessian.zeros(layout, count if order >= Order.ROUGH else 0)
        # Trial points may overflow; whatever is not finite is rejected where it turns up.
        with np.errstate(all="ignore"):
            for term in terms(values):
                value += term.value[:, 0]
                if not term.places:
                    continue
                slopes.add(term, ones)
                if order >= Order.ROUGH and term.is_curved:
                    matrix = np.zeros((count, len(term.places), len(term.places)))
                    term.bend(ones, SecondDerivatives(term.places, matrix, order == Order.ROUGH))
                    hessian.add(term.places, matrix)
            gradient = slopes.total()
        if self.data.pull is not None:
            origin, slope = self.data.pull
            value, gradient = value + (rows - origin) @ slope, gradient + slope
        return Evaluation(value, gradient[:, layout.free], hessian)

    def _terms(self, values: Values) -> Iterator[Jet]:
        if self.model.formula is not None:
            yield self.model.formula.jet(values)
        else:
            for place in range(len(self.model.channels)):
                yield from self._channel_terms(place, values)
        for constraint, measured, unit in self._constraints:
            term = constraint.jet(values, measured)
            yield term if unit == 1 else term * unit

    @functools.cached_property
    def _constraints(self) -> list[tuple[Constraint, Array, float]]:
        """Each with its measurement and its unit. Many Gaussian ones cost little more than one if joined."""
        found, gaussians = [], collections.defaultdict(list)
        for term, measured, unit in zip(self.model.constraints, self._measured, self.data.units, strict=True):
            if isinstance(term, Gaussian) and self.model.coefficients.isdisjoint(term.places):
                gaussians[unit].append((term, measured))
            else:
                found.append((term, measured, unit))
        for unit, pairs in gaussians.items():
            terms, measurements = zip(*pairs, strict=True)
            found.append((Gaussian.joined(terms), np.hstack(measurements), unit))
        return found

    def _channel_terms(self, place: int, values: Values) -> Iterator[Jet]:
        channel = self.model.channels[place]
        for piece in self._pieces(place):
            yield from piece.terms(values)
        if channel.size is not None and channel.edges is None:
            size = channel.size.jet(values)
            yield size.with_value(np.where(size.value < 0, np.nan, size.value))

    def _pieces(self, place: int) -> Iterable[_Piece]:
        channel, source = self.model.channels[place], self._sources[place]
        if not isinstance(source, Points):
            return (piece for points in source() for piece in _in_pieces(channel, points))
        if place not in self._bound:
            self._bound[place] = list(_in_pieces(channel, source))
        return self._bound[place]


def _in_pieces(channel: Channel, points: Points) -> Iterator[_Piece]:
    if channel.edges is not None:
        yield _Piece(channel, points)
        return
    length = max(_MOST_SLOPES // max(len(channel.places), 1), 1)
    for start in range(0, points.weights.shape[-1], length):
        run = slice(start, start + length)
        yield _Piece(
            channel, Points(points.values[..., run, :], points.weights[..., run], points.variances[..., run])
        )
