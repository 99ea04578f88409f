"""One-dimensional PDFs that are computed on a lattice at every call, and interpolated at the events."""

from __future__ import annotations

import numpy as np
import tensorflow as tf
import zfit

from ..bridge.spaces import corners, hull, ranges
from ..density.arrays import Array
from ..model.lattices.context import Context
from ..model.lattices.line_shape import LineShape
from ..model.lattices.planning import Tabulator
from ..model.lattices.refinement import Lattice
from ..model.lattices.sampling import ShapeTabulator
from .base import CallNorm, KeysPDF, has_limits
from .numerics.tensors import Range, Values, is_inside, total, within, zero_outside
from .structure import lattice_inputs

# As a share of the peak: the level of rounding noise, which a likelihood must not see go negative.
_FLOOR = 1e-15


class LatticePDF(KeysPDF):
    """The density is zero outside `_range`, which holds the limits and the normalisation range."""

    lattice: Lattice
    _range: Range

    def _lay_out(self) -> None:
        """The constructor's last step."""
        (self._range,) = hull(self.space, self.norm)
        self.lattice = Lattice(self._tabulator, lattice_inputs([self]))

    def _tabulator(self, generous: bool) -> Tabulator:
        context = Context([self._range], self._range, generous)
        return ShapeTabulator(lambda: self._formula(context), self._range, generous)

    def _formula(self, context: Context) -> LineShape:
        """The density, for a PDF that can be evaluated at any point."""
        raise NotImplementedError

    def numpy_density(self, x: Array) -> Array | None:
        if type(self)._pdf is not LatticePDF._pdf:  # noqa: SLF001
            return None
        curve = self.lattice.plain_curves()
        with np.errstate(all="ignore"):
            area = sum(curve.between(*own)[0] for own in ranges(self.norm))
            density = np.maximum(curve.value(x[:, 0]), _FLOOR * curve.coefficients.max())
            return np.where(is_inside(x[:, 0], *self._range), density / area, 0.0)

    @zfit.supports(norm=True)
    def _pdf(self, x: zfit.Data, norm: CallNorm) -> tf.Tensor:
        curve = self.lattice.curves()
        if has_limits(norm):
            ends = [within(self._range, lower[0], upper[0]) for lower, upper in map(corners, norm)]  # type: ignore[arg-type]
            curve = curve.scaled(1 / total([curve.between(*own) for own in ends]))
        floor = _FLOOR * tf.reduce_max(tf.stop_gradient(curve.coefficients))
        return zero_outside(tf.maximum(curve.value(x[0]), floor), x[0], self._range)

    def box_integral(self, lower: Values, upper: Values) -> tf.Tensor:
        return self.lattice.curves().between(*within(self._range, lower[0], upper[0]))[0]

    def draw(self, uniform: tf.Tensor, lower: Values, upper: Values) -> tf.Tensor:
        ends = within(self._range, lower[0], upper[0])
        return self.lattice.curves().quantiles(uniform[:, 0], *ends)[:, None]
