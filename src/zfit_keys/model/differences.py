"""Derivatives of what can only be evaluated, from steps that suit each parameter, whatever its unit."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Hashable
from typing import NamedTuple, TypeAlias

import numpy as np

from ..density.arrays import Array
from .jets import Jet, Places, SecondDerivatives, stacked
from .values import Values

RowFunction: TypeAlias = Callable[[Array], Array]
"""From one row of parameter values to an array of shape (n,)."""

# The second difference that a step should give, as a share of the largest value. The first derivative is
# then right to about this share too, and the second is well above the rounding.
_BEND, _LEAST_BEND = 1e-7, 1e-10
# Where a parameter has little effect, the step stays this small beside the scale of that effect.
_NONLINEARITY = 1e-3
# The same for a term of a loss, which has a unit of its own: a step of a hundredth of an error.
_LOSS_BEND = 1e-4
# Differences below these shares are rounding, and say that the function is straight or constant.
_STRAIGHT, _CONSTANT = 1e-13, 1e-6
_FIRST_STEP, _SLACK, _GROWTH, _MOST_TRIES = 1e-4, 10, 1e3, 12


class _Axis(NamedTuple):
    """The derivatives along one parameter, and the value one step away."""

    slope: Array
    curvature: Array
    step: float
    ahead: Array


class Differences:
    """A function with its derivatives. It is called only if one of its own parameters has changed.

    Args:
        owner: Functions with the same one share the lengths of their steps.
        places: Its parameters.
        function: NaN where it is not defined.
        is_loss: True for a single number that is a part of a negative log-likelihood.
    """

    def __init__(self, owner: Hashable, places: Places, function: RowFunction, is_loss: bool = False) -> None:
        self._owner, self._places, self._function, self._is_loss = owner, places, function, is_loss
        self._known: dict[bytes, Jet] = {}

    def __call__(self, values: Values) -> Jet:
        moving, rows = values.moving(self._places), values.rows_for(self._places)
        keys = [row[list(self._places)].tobytes() for row in rows]
        found: dict[bytes, Jet] = {}
        for key, row in zip(keys, rows, strict=True):
            jet = found.get(key) or self._known.get(key) or Jet(np.reshape(self._function(row), (1, -1)))
            if moving and jet.places != moving:
                jet = self._expanded(row.copy(), jet.value[0], moving, values)
            found[key] = jet
        self._known = found
        return stacked([found[key] if moving else Jet(found[key].value) for key in keys])

    def _expanded(self, row: Array, centre: Array, moving: Places, values: Values) -> Jet:
        if not np.isfinite(centre).all():
            return Jet(centre[None], moving, np.full((1, len(moving), len(centre)), np.nan))
        steps: dict[int, float] = values.kept((self._owner, "steps"), dict)
        axes = [self._along(row, centre, place, values.limits[:, place], steps) for place in moving]
        curvatures = np.array([axis.curvature for axis in axes])

        @functools.lru_cache(maxsize=max(2**22 // (len(centre) + 1), 1))
        def mixed(first: int, second: int) -> Array:
            one, other, moved = axes[first], axes[second], row.copy()
            moved[[moving[first], moving[second]]] += one.step, other.step
            twist = np.ravel(self._function(moved)) - one.ahead - other.ahead + centre
            if self._is_loss and self._can_mirror(row, moved, values.limits):
                # A loss has no sum over events in which the error of a one-sided difference would cancel.
                behind = centre - sum(
                    axis.ahead - axis.curvature * axis.step**2 - centre for axis in (one, other)
                )
                twist = (twist + np.ravel(self._function(2 * row - moved)) - behind) / 2
            return twist / (one.step * other.step)

        def bend(weights: Array, sums: SecondDerivatives) -> None:
            block = (weights @ curvatures.T)[:, None] * np.eye(len(moving))
            if self._is_loss or not sums.is_rough:
                for first, second in itertools.combinations(range(len(moving)), 2):
                    block[:, first, second] = block[:, second, first] = weights @ mixed(first, second)
            sums.add(moving, moving, block)

        return Jet(centre[None], moving, np.array([axis.slope for axis in axes])[None], bend)

    @staticmethod
    def _can_mirror(row: Array, moved: Array, limits: Array) -> bool:
        mirrored = 2 * row - moved
        return bool(((mirrored >= limits[0]) & (mirrored <= limits[1])).all())

    def _along(self, row: Array, centre: Array, place: int, limits: Array, steps: dict[int, float]) -> _Axis:
        x, width = row[place], limits[1] - limits[0]
        shortest, longest = 256 * np.spacing(abs(x)), width / 16
        first = _FIRST_STEP * (abs(x) or min(width, 1))
        length, found = steps.get(place, first), None
        for _ in range(_MOST_TRIES):
            length = min(max(length, shortest), longest)
            axis = self._stepped(row, centre, place, limits, length)
            factor = self._factor(axis, centre)
            if length > _GROWTH * first and not factor > 1 / _GROWTH and steps.pop(place, None):
                # It was kept from a point where the parameter had next to no effect.
                length = first
                continue
            if math.isnan(factor):
                if found is not None:
                    return found
                longest = length / _SLACK**2
                continue
            found = axis
            # So far beyond the step that suited before, a constant function would only meet distant edges.
            if factor == _GROWTH and length >= _GROWTH * steps.get(place, math.inf):
                break
            if 1 / _SLACK < factor < _SLACK or length == (shortest if factor < 1 else longest):
                # A step that found no effect says nothing about the next point.
                if axis.slope.any():
                    steps[place] = length
                break
            if factor < 1:
                longest = length / 2
            length *= factor
        return axis

    def _stepped(self, row: Array, centre: Array, place: int, limits: Array, length: float) -> _Axis:
        """The parabola through three points. Next to a limit, all lie on one side."""
        x, offsets = row[place], (length, -length)
        if x - length < limits[0]:
            offsets = (length, 2 * length)
        elif x + length > limits[1]:
            offsets = (-length, -2 * length)
        near, far = ((x + offset) - x for offset in offsets)
        moved = np.array([row, row])
        moved[:, place] += near, far
        ahead, other = (np.ravel(self._function(point)) for point in moved)
        near_slope = (ahead - centre) * (1 / near)
        curvature = (near_slope - (other - centre) * (1 / far)) * (2 / (near - far))
        return _Axis(near_slope - curvature * (near / 2), curvature, near, ahead)

    def _factor(self, axis: _Axis, centre: Array) -> float:
        """By which the step should change; NaN if it has left the region where the function is defined."""
        rise = _largest(axis.slope) * abs(axis.step)
        bend = _largest(axis.curvature) * axis.step**2
        if not math.isfinite(rise + bend):
            return math.nan
        size = _largest(centre) + rise + bend
        if bend <= _STRAIGHT * size:
            return 1.0 if rise > _CONSTANT * (1 if self._is_loss else size) else _GROWTH
        if self._is_loss:
            # A term that is far from its minimum may bend on a shorter scale than its curvature says.
            steep = max(_NONLINEARITY * rise / bend, math.sqrt(_LEAST_BEND * size / bend))
            return min(math.sqrt(max(_LOSS_BEND, _LEAST_BEND * size) / bend), steep if rise > 1 else math.inf)
        gentle = max(_NONLINEARITY * rise / bend, math.sqrt(_LEAST_BEND * size / bend))
        return min(math.sqrt(_BEND * size / bend), gentle)


def _largest(array: Array) -> float:
    return float(np.maximum(array.max(initial=0), -array.min(initial=0)))
