"""A table continued past its bounds, so that it can be shifted and convolved."""

from __future__ import annotations

import math

import numpy as np

from ...density.arrays import Array
from ...density.one_d.cubic import Cubic, subdivided
from ...density.one_d.table import Table
from ..lattices.line_shape import LEVELLING_LENGTHS

_KNOTS_IN_AN_OCTAVE, _MOST_OCTAVES = 4, 30
# Past an open side. It stays positive in a product with other small numbers.
_OPEN_LEVEL = 1e-200
# An edge is a pile-up if the density falls by this factor within this share of the range, and holds no more
# than this share of the events there.
_PILE_UP_FALL, _PILE_UP_REACH, _PILE_UP_SHARE = 4, 0.02, 0.1


def continued(table: Table) -> Cubic:
    """The table, and past each end a piece that starts with the same slope and levels off."""
    curve = table.curve
    if table.axis.periodic:
        return curve
    length = curve.knots[-1] - curve.knots[0]
    # The knots spread out from about the table's finest spacing to a quarter of its length.
    octaves = np.clip(round(math.log2(length / np.diff(curve.knots).min())) - 3, 1, _MOST_OCTAVES)
    distance = subdivided(np.append(0, length / 2.0 ** np.arange(octaves + 1, 1, -1)), _KNOTS_IN_AN_OCTAVE)[
        1:
    ]
    below = _extension(curve, -1, distance, is_open=math.isinf(table.axis.lo))
    above = _extension(curve, 1, distance, is_open=math.isinf(table.axis.hi))
    whole = np.hstack([below[:, ::-1], [curve.knots, curve.values, curve.slopes], above])
    return Cubic(*whole).floored(1e-300)


def _extension(curve: Cubic, outward: int, distance: Array, is_open: bool) -> Array:
    """The knots, values and slopes at some distances past one end."""
    end = 0 if outward < 0 else -1
    length = curve.knots[-1] - curve.knots[0]
    knots = curve.knots[end] + outward * distance
    if is_open:
        return np.array([knots, np.full(len(knots), _OPEN_LEVEL / length), np.zeros(len(knots))])
    level, rate, width = curve.values[end], outward * curve.slopes[end] / curve.values[end], length
    level, rate, width = _beside_pile_up(curve, outward) or (level, rate, width)
    reach = 1 / max(LEVELLING_LENGTHS / length, abs(rate))
    levelling = np.append(np.tanh(distance[:-1] / reach), 1)
    values = level * np.exp(rate * reach * levelling)
    excess = (curve.values[end] - level) * np.exp(-distance / width) * (distance < distance[-1])
    return np.array([knots, values + excess, outward * (rate * values * (1 - levelling**2) - excess / width)])


def _beside_pile_up(curve: Cubic, outward: int) -> tuple[float, float, float] | None:
    """If overflow was clipped to that end: the level and the rate of rise beside it, and its width."""
    knots, values, below = (array[::-outward] for array in (curve.knots, curve.values, curve.cumulative))
    near = np.abs(knots - knots[0]) <= _PILE_UP_REACH * np.ptp(knots)
    (low,) = np.nonzero(near & (values < values[0] / _PILE_UP_FALL))
    if not len(low) or abs(below[low[0]] - below[0]) > _PILE_UP_SHARE * curve.cumulative[-1]:
        return None
    valley, step = values[near].argmin(), _PILE_UP_REACH * np.ptp(knots)
    rate = (
        math.log(values[valley] / np.interp(knots[valley] - outward * step, curve.knots, curve.values)) / step
    )
    return values[valley], rate, abs(knots[low[0]] - knots[0]) / 4
