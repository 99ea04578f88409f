"""A posterior on a grid: its maximum and its intervals."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._errors import confidence_level
from .._pickling import PickledByName
from .._text import Tabular, rounded
from ..density.arrays import Array
from ..estimates.estimate import Estimate, axis_index, per_axis

ONE_SIGMA = math.erf(1 / math.sqrt(2))
# A posterior this far below its peak, a millionth, holds no probability to speak of.
NEGLIGIBLE_LOG = 14.0
# Nodes along each axis, for one and for two parameters: the maximum is read off them.
_FINE_NODES = {1: 4001, 2: 401}
# Intervals of the same probability that are compared to find the shortest.
_INTERVALS_TRIED = 2001


class Posterior(Tabular, PickledByName):
    """The result of `posterior`.

    Attributes:
        names: The names of the parameters.
        grid: For each parameter, the values between which nearly all of the probability lies.
        density: The normalised posterior on that grid.
        maximum: The most probable value; a pair, for two parameters.
        joint: The estimate of features and parameters. Pass it to `posterior` for other events.

    Example:
        >>> import numpy as np, zfit_keys as zk
        >>> rng = np.random.default_rng(1)
        >>> mass = rng.uniform(150, 200, 5000)
        >>> simulation = np.column_stack([rng.normal(0.9 * mass, 5), mass])
        >>> result = zk.posterior(simulation, [153, 155, 160])
        >>> np.round(result.interval(0.95)).tolist()
        [167.0, 180.0]
    """

    def __init__(
        self, names: Sequence[str], grid: list[Array], logs: Array, joint: Estimate, events: int
    ) -> None:
        self.names = tuple(names)
        self.joint = joint
        self._events = events
        self.grid = tuple(np.linspace(along[0], along[-1], _FINE_NODES[len(grid)]) for along in grid)
        logs = _interpolated(logs, grid, self.grid)
        self.density = np.exp(logs)
        self.density /= self._cumulative(0)[-1]
        peak = np.unravel_index(logs.argmax(), logs.shape)
        self.maximum = per_axis([float(along[index]) for along, index in zip(self.grid, peak, strict=True)])

    def interval(self, level: float = ONE_SIGMA, parameter: int | str = 0) -> tuple[float, float]:
        """The shortest interval that holds this probability, with any other parameter integrated out."""
        level = confidence_level(level)
        axis = axis_index(parameter, self.names, len(self.names), "parameter")
        below = np.linspace(0, 1 - level, _INTERVALS_TRIED)
        lower, upper = np.interp([below, below + level], self._cumulative(axis), self.grid[axis])
        best = (upper - lower).argmin()
        return float(lower[best]), float(upper[best])

    def _cumulative(self, axis: int) -> Array:
        density = self.density
        if len(self.grid) == 2:
            density = _running_integral(np.moveaxis(density, axis, 1), self.grid[1 - axis])[-1]
        return _running_integral(density, self.grid[axis])

    def _caption(self) -> str:
        return f"Posterior from {self._events} event(s)"

    def _rows(self) -> list[list[str]]:
        rows = [["parameter", "maximum", "68.3 %", "95 %"]]
        for axis, (name, peak) in enumerate(zip(self.names, np.atleast_1d(self.maximum), strict=True)):
            inner = self.interval(ONE_SIGMA, axis)
            outer = self.interval(0.95, axis)
            error = (inner[1] - inner[0]) / 2
            spans = [f"{rounded(lo, error)[0]} to {rounded(hi, error)[0]}" for lo, hi in (inner, outer)]
            rows.append([name, rounded(peak, error)[0], *spans])
        return rows


def events_used(result: Posterior) -> int:
    """How many of the observed events were inside the bounds."""
    return result._events  # noqa: SLF001


def _interpolated(logs: Array, coarse: Sequence[Array], fine: Sequence[Array]) -> Array:
    from scipy.interpolate import make_interp_spline

    logs = np.maximum(logs - logs.max(), -2 * NEGLIGIBLE_LOG)
    for axis, (known, wanted) in enumerate(zip(coarse, fine, strict=True)):
        # A spline would ring beside the edge of a prior.
        has_step = np.abs(np.diff(logs, 2, axis=axis)).max() > NEGLIGIBLE_LOG / 2
        logs = make_interp_spline(known, logs, k=1 if has_step else 3, axis=axis)(wanted)
    return logs


def _running_integral(values: Array, x: Array) -> Array:
    """By the trapezium rule along the first axis, on an even grid."""
    steps = (values[1:] + values[:-1]) * (x[1] - x[0]) / 2
    return np.concatenate([np.zeros_like(steps[:1]), np.cumsum(steps, axis=0)])
