"""The signal that a fit finds in a background alone."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._errors import InputError
from ..._text import Tabular
from ...density.arrays import Array, gauss_rule
from ...fitting.problem import Solution
from ...model.data.datasets import Counts, Dataset, InMemory, finest
from ...model.data.events import Events
from ...model.model import Channel
from ...model.node import Node
from ...model.ranges import ranges_of
from ...model.values import Values
from ..outcome import result_of

# The points that stand for a density. They resolve a peak of a thousandth of the range.
_PANELS, _ORDER = 1000, 3
# A sample that moves the answer by less than this, in standard deviations, is as good as exact.
_NOTICEABLE = 0.1


@dataclass(frozen=True, repr=False, eq=False)
class SpuriousSignal(Tabular):
    """The result of `spurious_signal`. Its arrays have a row for each scale, and a column for each value.

    Attributes:
        name: That of the signal's size.
        scales: Those that were tried.
        over: The name of the parameter that was scanned, or None.
        values: Its values. Without one, there is a single column and this is empty.
        signal: The signal that was found, where there is none.
        error: Its error.
        noise: If the background was a sample, about how far that sample's own fluctuations move
            `signal / error`. Otherwise zero.
    """

    name: str
    scales: Array
    over: str | None
    values: Array
    signal: Array
    error: Array
    noise: float

    @property
    def largest(self) -> Array:
        """For each scale, the largest size of `signal / error` at any of the values."""
        return np.abs(self.signal / self.error).max(axis=1)

    def _caption(self) -> str:
        return f"The {self.name} that is found in the background alone" + ", at its worst" * bool(self.over)

    def _rows(self) -> list[list[str]]:
        rows = [["scale", *([self.over] if self.over else []), "spurious", "error", "in σ"]]
        for scale, signals, errors in zip(self.scales, self.signal, self.error, strict=True):
            worst = int(np.argmax(np.abs(signals / errors)))
            digits = max(2 - math.floor(math.log10(errors[worst])), 0)
            found = [
                f"{round(number, digits) + 0.0:.{digits}f}" for number in (signals[worst], errors[worst])
            ]
            where = [f"{self.values[worst]:.6g}"] if self.over else []
            rows.append(
                [f"{scale:g}", *where, *found, f"{round(signals[worst] / errors[worst], 2) + 0.0:.2f}"]
            )
        return rows

    def _remark(self) -> str:
        if self.noise < _NOTICEABLE:
            return ""
        return f"The sample's own fluctuations move each of these by about {self.noise:.2g}σ."


def asimov_of_density(channel: Channel, real: Dataset, node: Node, row: Array) -> Counts:
    """As many events as the real ones, spread exactly as the density is."""
    points, widths = np.empty(0), np.ones(1)
    if channel.edges is None:
        rules = [
            gauss_rule(np.linspace(*ends, _PANELS + 1), _ORDER) for ends in ranges_of(channel.range.norm)
        ]
        points, widths = (np.concatenate(column).ravel() for column in zip(*rules, strict=True))
    cells = channel.cells(points[:, None])
    shares = widths * node.density(cells, channel.range.norm)(Values.at(row)).value[0]
    if not (shares.min() >= 0 and shares.sum() > 0):
        raise InputError(f"{node.frame.label} is negative, zero or NaN in the fit range")
    return _scaled(channel, real, points, shares)


def asimov_of_sample(channel: Channel, real: Dataset, sample: Events) -> tuple[Counts, float]:
    """The sample, weighted to the size of the real data; and its noise, in units of theirs."""
    x, weights, variances = sample.points()
    if not weights.sum() > 0:
        raise InputError("the background's sample has no events inside the fit range")
    noise = math.sqrt(real.totals.effective_size * variances.sum()) / weights.sum()
    if channel.edges is None:
        # The finest summary of a large sample is as good as its events.
        summarised = InMemory(sample)
        x, weights, _ = summarised.points(max(len(summarised.levels) - 1, 0))
    else:
        weights = np.histogram(x[:, 0], channel.edges[channel.names[0]], weights=weights)[0]
    return _scaled(channel, real, x[:, 0], weights), noise


def _scaled(channel: Channel, real: Dataset, x: Array, shares: Array) -> Counts:
    _, weights, variances = finest(real)
    if not weights.sum() > 0:
        raise InputError("the test takes the number of events from the loss's data, which have none")
    sums = [shares * (total / shares.sum()) for total in (weights.sum(), variances.sum())]
    return Counts(x[:, None], *sums) if channel.edges is None else Counts.in_bins(*sums)


def measured(solution: Solution, place: int) -> Sequence[float]:
    """The signal and its error."""
    result, name = result_of(solution), solution.model.names[place]
    if not result.valid:
        raise InputError(f"the fit did not converge: {result.problem}")
    return result.values[name], result.errors[name]
