"""Gauss–Legendre quadrature on panels that end at a function's jumps and shrink toward its peaks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import tensorflow as tf

from ...density.arrays import Array
from ...pdf.numerics import ops
from ...pdf.numerics.tensors import Range, Scalar, Values, are_constant, clipped

# Four nodes integrate the product of two cubics exactly.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
NODES, WEIGHTS = (1 + _NODES) / 2, _WEIGHTS / 2
# A peak may be 2³² times narrower than the even panels.
_OCTAVES = 32
# Panels to an octave of distance from a peak. For a Gaussian the first gives its integral to 10⁻⁷, and
# with the second the cubics through the nodes follow it to 10⁻⁵.
TO_INTEGRATE, TO_INTERPOLATE = 1.5, 6.0
# In panels. It keeps round parameter values off the even edges, where a jump has no defined gradient, and
# keeps nodes off the limits, where a density may be infinite.
_NUDGE = 1e-9
# The least distance between two edges, as a share of their coordinates, at which rounding still leaves the
# nodes between them.
LEAST_GAP = 1.5e-14


@dataclass(frozen=True)
class Grid:
    """Equal cells."""

    start: float
    step: float
    cells: int

    @classmethod
    def across(cls, limits: Range, largest_step: float) -> Grid:
        """From one limit exactly to the other."""
        lo, hi = limits
        cells = math.ceil((hi - lo) / largest_step * (1 - _NUDGE))
        return cls(lo, (hi - lo) / cells, cells)

    @classmethod
    def around(cls, limits: Range, step: float, origin: float = 0.0, margin: int = 0) -> Grid:
        """Beyond both limits by at least `margin` cells, with edges at whole steps from `origin`."""
        first = math.floor((limits[0] - origin) / step) - margin
        last = math.ceil((limits[1] - origin) / step) + margin
        return cls(origin + first * step, step, last - first)

    @property
    def edges(self) -> Array:
        return self.start + self.step * np.arange(self.cells + 1)

    def divided(self, parts: int) -> Grid:
        return Grid(self.start, self.step / parts, self.cells * parts)


@dataclass(frozen=True)
class Panels:
    """The cells of a grid, cut further at some points. `edges` is a tensor if those points move."""

    edges: Values
    is_even: bool

    @classmethod
    def on(
        cls, grid: Grid, jumps: Sequence[Scalar], peaks: Sequence[Scalar], per_octave: float = TO_INTEGRATE
    ) -> Panels:
        even = grid.edges
        nudge = max(_NUDGE * grid.step, LEAST_GAP * abs(even[0]), LEAST_GAP * abs(even[-1]))
        farthest = graded_reach(grid, per_octave)
        distances = farthest * 2 ** -(np.arange(_OCTAVES * per_octave) / per_octave)
        grading = np.concatenate([-distances, [0], distances])
        groups = [(point, np.zeros(1)) for point in jumps] + [(point, grading) for point in peaks]
        fixed = np.concatenate([[], *(point + offsets for point, offsets in groups if are_constant(point))])
        fixed = fixed[(fixed > even[0] + nudge) & (fixed < even[-1] - nudge)]
        moving = [(point, offsets) for point, offsets in groups if not are_constant(point)]
        if not moving:
            position = (fixed - grid.start) / grid.step
            fixed = fixed[np.abs(position - np.round(position)) > _NUDGE**2]
            return cls(np.union1d(even, fixed), is_even=not len(fixed))
        points = tf.concat([even + nudge, fixed, *(point + offsets for point, offsets in moving)], axis=0)
        # NaN has no place in an order. The density itself will be NaN.
        points = tf.where(tf.math.is_nan(points), even[0], points)
        points = clipped(points, even[0] + nudge, even[-1] - nudge)
        order = tf.math.top_k(tf.stop_gradient(-points), k=points.shape[0]).indices
        return cls(tf.gather(points, order), is_even=False)

    def nodes(self) -> tuple[Values, Values]:
        """The positions and the weights, panel after panel."""
        starts = self.edges[:-1, None]
        sizes = self.edges[1:, None] - starts
        return ops.reshape(starts + sizes * NODES, [-1]), ops.reshape(sizes * WEIGHTS, [-1])


def graded_reach(grid: Grid, per_octave: float) -> float:
    """The distance from a peak at which its panels are as long as the even ones. A wider peak needs none."""
    return float(grid.step / (1 - 2 ** (-1 / per_octave)))


def cubics_through(values: Values) -> Values:
    """Coefficients of shape (curves, panels, 4), from the values (curves, nodes) or (nodes,) at the nodes."""
    inverse = np.linalg.inv(np.vander(NODES, increasing=True))
    coefficients = ops.matmul(ops.reshape(values, [-1, 4]), inverse.T)
    return ops.reshape(coefficients, [-1, values.shape[-1] // 4, 4])
