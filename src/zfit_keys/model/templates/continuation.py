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
    rate = outward * curve.slopes[end] / curve.values[end]
    reach = 1 / max(LEVELLING_LENGTHS / length, abs(rate))
    levelling = np.append(np.tanh(distance[:-1] / reach), 1)
    values = curve.values[end] * np.exp(rate * reach * levelling)
    return np.array([knots, values, outward * rate * values * (1 - levelling**2)])
