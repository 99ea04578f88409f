"""The place in another PDF for which a line shape is wanted."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from ...density.arrays import Array
from ..ranges import Range, overlap, span
from .line_shape import Held, KeepingShare, LineShape, Tabulated, Truncated
from .planning import Tabulator, planned

# A lattice that meets its tolerance has at least so many cells across its narrowest peak.
_CELLS_IN_A_WIDTH = 4
# Limits that differ by less than this share of the range are the same, computed in two ways.
_ROUNDING = 1e-12

Choice = TypeVar("Choice")


@dataclass(frozen=True, eq=False)
class Context:
    """What every part of one model, or of one resolution, needs to know.

    Attributes:
        limits: Those of the outermost PDF. For a model they are only a cut, and a part that ends there
            is continued past them. A resolution is zero outside them.
        reach: The range in which the shape will be read.
        is_resolution: Whether the PDF is a resolution.
    """

    limits: Sequence[Range]
    reach: Range
    is_resolution: bool = False
    _choices: dict[Hashable, object] = field(default_factory=dict)

    @property
    def has_plans(self) -> bool:
        """Whether any part has made a choice that holds only near some parameter values."""
        return bool(self._choices)

    def is_cut(self, bound: float, upper: bool) -> bool:
        """Whether a part that ends here ends with the limits. Any other end is a physical edge."""
        ends = [piece[upper] for piece in self.limits]
        lo, hi = span(self.limits)
        tolerance = _ROUNDING * (hi - lo) if math.isfinite(hi - lo) else 0.0
        return any(end == bound or abs(end - bound) <= tolerance for end in ends)

    def continued(self, bounds: Range) -> Range:
        """The range in which a part is not zero, if it ends at `bounds` when it stands alone."""
        lo, hi = bounds
        return -math.inf if self.is_cut(lo, False) else lo, math.inf if self.is_cut(hi, True) else hi

    def planned(self, owner: Hashable, choose: Callable[[], Choice]) -> Choice:
        """What `choose` gave for this owner when the lattice was planned. It holds as long as that does."""
        if owner not in self._choices:
            self._choices[owner] = choose()
        return self._choices[owner]  # type: ignore[return-value]

    def confined(self, shape: LineShape, bounds: Range = (-math.inf, math.inf)) -> LineShape:
        """A part that ends at `bounds` when it stands alone, as it enters here."""
        if shape.is_stretched:
            shape = Held(shape)
        if self.is_resolution:
            whole = Truncated(shape, [bounds])
            return KeepingShare(Truncated(shape, overlap([bounds], self.limits)), whole)
        lo, hi = self.continued(bounds)
        return Truncated(shape, [(lo, hi)]) if math.isfinite(lo) or math.isfinite(hi) else shape

    def tabulated(
        self, owner: Hashable, row: Array, limits: Range, tabulator: Callable[[Array, Range], Tabulator]
    ) -> LineShape:
        """A part with these limits that needs a lattice of its own, which is chosen with the outer one."""
        needed = span([limits, *overlap([self.continued(limits)], [self.reach])])
        plan = self.planned(owner, lambda: planned(tabulator(row, needed)))
        return self.confined(Tabulated(plan.curves(row), _CELLS_IN_A_WIDTH * plan.spacing.step), limits)
