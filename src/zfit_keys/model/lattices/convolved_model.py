"""The lattice of a model convolved with a resolution."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._errors import InputError
from ...density.arrays import Array
from ..ranges import Range, overlap, span
from .context import Context
from .line_shape import LineShape, NonNegative, Truncated
from .piecewise_cubic import PiecewiseCubic
from .planning import Spacing
from .resolution_range import ResolutionRange, Shaped, SmearingTabulator
from .smearing import MARGIN, Part, source_range

# Fewer would save no time worth having, and would leave less room for a width to shrink.
_FEWEST_CELLS = 512
_PROBES = 512
# The transform's rounding error is 10⁻¹⁶ of the largest value, so a model may rise only so much outside.
_LARGEST_RISE = 1e5


class ConvolutionTabulator(SmearingTabulator):
    """The model has the limits `cuts`, and is zero outside `support`. `largest_step` is the user's."""

    def __init__(
        self,
        row: Array,
        model: Shaped,
        cuts: Sequence[Range],
        support: Sequence[Range],
        resolution: ResolutionRange,
        limits: Range,
        largest_step: float | None,
    ) -> None:
        super().__init__(row, limits, resolution)
        self._model, self._cuts, self._support = model, cuts, support
        self.first_step = min((limits[1] - limits[0]) / _FEWEST_CELLS, largest_step or np.inf)
        needed = source_range(limits, self.resolution.reach(with_room=False))
        if not overlap(support, [source_range(limits, self.reach)]):
            raise InputError("no event of the model can reach the fit range with this resolution")
        source = self._place_model()
        if not self._is_tame(source, needed):
            self.reach = self.resolution.reach(with_room=False)
            self._support = overlap(support, [needed])
            source = self._place_model()
            self._check_finite(needed)
        self.length = source[1] - source[0]
        self.narrowest = min(self._shape(self.row).narrowest, self.resolution.narrowest)

    def curves(self, row: Array, spacing: Spacing) -> PiecewiseCubic:
        model = Part(row[list(self._model.places)].tobytes(), lambda: self._shape(row))
        return self.smeared(row, model, spacing)

    def _place_model(self) -> Range:
        """The range in which the lattice reads the model."""
        lo, hi = source_range(self.limits, self.reach)
        source = lo - (MARGIN + 1) * self.first_step, hi + (MARGIN + 1) * self.first_step
        reach = span(overlap(self._support, [source]) or [source])
        self._context = Context(self._cuts, reach)
        self._is_cut = overlap(self._support, [source]) != [source]
        return source

    def _shape(self, row: Array) -> LineShape:
        shape: LineShape = NonNegative([self._model.line_shape(row, self._context)])
        return Truncated(shape, self._support) if self._is_cut else shape

    def _is_tame(self, source: Range, needed: Range) -> bool:
        """False if the model is not finite, or is huge, where the lattice only keeps room."""
        x = np.concatenate([np.linspace(*source, _PROBES), np.linspace(*needed, _PROBES)])
        outer, inner = self._shape(self.row).density(x).reshape(2, -1)
        return bool(np.isfinite(inner).all() and outer.max() <= _LARGEST_RISE * inner.max())

    def _check_finite(self, needed: Range) -> None:
        if not np.isfinite(self._shape(self.row).density(np.linspace(*needed, _PROBES))).all():
            raise InputError(
                f"the model is not finite between {needed[0]:g} and {needed[1]:g}, "
                "from where events migrate in: pass support=(lo, hi)"
            )
