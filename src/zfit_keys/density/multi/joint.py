"""What every density in two or more dimensions can do, given its partial integrals."""

from __future__ import annotations

import abc
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..._errors import InputError, finite_number, unknown, whole_number
from ..arrays import Array, query
from ..base import Estimate
from ..domain import box
from ..sample import by_name

# Beyond this a density is zero anyway, and squares would overflow.
_FARTHEST = 1e100


class Joint(Estimate):
    """Subclasses give `_integrals`, `_draws` and `_section`."""

    @abc.abstractmethod
    def _integrals(self, fixed: Sequence[int], at: Array, lower: Array, upper: Array) -> Array:
        """For each row: with the axes `fixed` at `at`, the integral over the others from lower to upper."""

    @abc.abstractmethod
    def _draws(self, n: int, rng: np.random.Generator, fixed: Sequence[int], at: Array) -> Iterator[Array]:
        """For each row of `at`, n events whose axes `fixed` have those values."""

    @abc.abstractmethod
    def _section(self, kept: Sequence[int], given: Mapping[int, float]) -> Estimate:
        """The density of the axes `kept` at the `given` values, integrated over the rest."""

    @property
    @abc.abstractmethod
    def _centre(self) -> Array:
        """The sample's mean."""

    def cdf(self, x: Any) -> Array:
        return self._pointwise(lambda rows: self._boxes(np.full(rows.shape, -np.inf), rows), x)

    def ppf(self, q: Any) -> Array:
        raise InputError(f"ppf needs one dimension, not {self.ndim}: take shape.marginal(axis) first")

    def integrate(self, bounds: Any = None) -> float:
        lower, upper = np.array(box(bounds, self.ndim)).T
        own_lower, own_upper = np.array(self.bounds).T
        if (lower <= own_lower).all() and (upper >= own_upper).all():
            return 1.0
        return float(self._boxes(lower[None], upper[None])[0])

    def sample(self, n: int, rng: Any = None) -> Array:
        return next(self._draws(whole_number("n", n), np.random.default_rng(rng), [], np.empty((1, 0))))

    def marginal(self, axes: Any) -> Estimate:
        kept = [self._axis_index(axis) for axis in ([axes] if np.ndim(axes) == 0 else axes)]
        if not kept or len(set(kept)) < len(kept):
            raise InputError(f"a marginal needs one or more different axes, not {axes!r}")
        return self if kept == list(range(self.ndim)) else self._section(kept, {})

    def conditional(self, given: Mapping[Any, float]) -> Estimate:
        if not isinstance(given, Mapping) or not 0 < len(given) < self.ndim:
            raise InputError(f"give values for 1 to {self.ndim - 1} axes, such as {{1: 0.5}}, not {given!r}")
        values = {self._axis_index(axis): finite_number(f"axis {axis!r}", at) for axis, at in given.items()}
        return self._section([index for index in range(self.ndim) if index not in values], values)

    def _axis_index(self, axis: Any) -> int:
        if self.names and axis in self.names:
            return self.names.index(axis)
        if isinstance(axis, int | np.integer) and -self.ndim <= axis < self.ndim:
            return int(axis) % self.ndim
        raise unknown("axis", axis, [*(self.names or ()), *map(str, range(self.ndim))])

    def _boxes(self, lower: Array, upper: Array) -> Array:
        return np.minimum(self._integrals([], np.empty((len(lower), 0)), lower, upper), 1)

    def _marginal_at(self, fixed: Sequence[int], at: Array) -> Array:
        everything = np.full((len(at), self.ndim - len(fixed)), np.inf)
        return self._integrals(fixed, at, -everything, everything)

    def _bin_probabilities(self, edges: list[Array]) -> Array:
        lower, upper = (
            np.stack(np.meshgrid(*(own[side] for own in edges), indexing="ij"), axis=-1)
            for side in (slice(None, -1), slice(1, None))
        )
        count = math.prod(lower.shape[:-1])
        return self._boxes(lower.reshape(count, -1), upper.reshape(count, -1)).reshape(lower.shape[:-1])

    def _points(self, x: Any) -> Array:
        """Shape (..., d). Named columns are matched by name."""
        points = query(by_name(self.names, x))
        if points.shape[-1:] != (self.ndim,):
            raise InputError(f"points must have shape (..., {self.ndim}), not {points.shape}")
        return points

    def _pointwise(self, function: Callable[[Array], Array], x: Any) -> Array:
        points = self._points(x)
        return function(points.reshape(-1, self.ndim)).reshape(points.shape[:-1])[()]


def within_reach(x: Array) -> Array:
    return x if not x.size or max(x.max(), -x.min()) < _FARTHEST else np.clip(x, -_FARTHEST, _FARTHEST)
