"""The nodes of a decay's acceptances."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from ...density.arrays import Array
from ..lattices.context import Context
from ..lattices.line_shape import LineShape, NonNegative, Tabulated, Truncated
from ..lattices.piecewise_cubic import PiecewiseCubic
from ..line_nodes import LineNode
from ..numbers import row_of
from ..ranges import Range

SHARES: Range = (0.0, 1.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Acceptance(LineNode):
    """Inside another PDF it is constant beyond its limits."""

    def _shape(self, row: Array) -> LineShape:
        raise NotImplementedError

    def line_shape(self, row: Array, context: Context) -> LineShape:
        return context.confined(self._shape(row), self.frame.hull[0])

    def _alone(self) -> Callable[[Array], LineShape]:
        return self._inside

    def _inside(self, row: Array) -> LineShape:
        return Truncated(NonNegative([self._shape(row)]), self.frame.hull)


@dataclass(frozen=True, eq=False, kw_only=True)
class CubicCurves(_Acceptance):
    """The curves of a table, each times one of `numbers`."""

    table: PiecewiseCubic

    def _shape(self, row: Array) -> LineShape:
        curve = self.table.with_curves(np.tensordot(row_of(self.numbers, row), self.table.coefficients, 1))
        # Quadrature that is cut at every knot is exact, however narrow the structure.
        shape = Tabulated(curve, np.inf)
        shape.jumps = self.table.knots[1:-1].tolist()
        return shape


@dataclass(frozen=True, eq=False, kw_only=True)
class AtShare(_Acceptance):
    """Its one part, a template of the generated share, read at each time's share."""

    share: PchipInterpolator

    @functools.cached_property
    def _steepest(self) -> float:
        return float(np.max(np.diff(self.share(self.share.x)) / np.diff(self.share.x)))

    def _shape(self, row: Array) -> LineShape:
        return _AtShare(self.parts[0].line_shape(row, Context([SHARES], SHARES)), self.share, self._steepest)


class _AtShare(LineShape):
    def __init__(self, template: LineShape, share: PchipInterpolator, steepest: float) -> None:
        self._template, self._share, self.narrowest = template, share, template.narrowest / steepest

    def density(self, x: Array) -> Array:
        return self._template.density(np.clip(self._share(np.clip(x, *self._share.x[[0, -1]])), *SHARES))
