"""The place in another PDF for which a line shape is wanted."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from zfit.interface import ZfitParameter

from ...bridge.parameters import present_value
from ...bridge.spaces import overlap, span
from ...pdf.numerics.plain_numbers import plain_numbers
from ...pdf.numerics.tensors import Range
from .line_shape import Held, KeepingShare, LineShape, Nudged, Tabulated, Truncated
from .panels import LEAST_GAP
from .planning import Tabulator, planned

# A lattice that meets its tolerance has at least so many cells across its narrowest peak.
_CELLS_IN_A_WIDTH = 4
# Limits that differ by less than this share of the range are the same, computed in two ways.
_ROUNDING = 1e-12
# As a share of the coordinates. It clears the even edges too, which may be shifted by one gap.
_NUDGE = 2 * LEAST_GAP

Choice = TypeVar("Choice")


@dataclass(frozen=True, eq=False)
class Context:
    """What every part of one model, or of one resolution, needs to know.

    Attributes:
        limits: Those of the outermost PDF. For a model they are only a cut, and a part that ends there
            is continued past them. A resolution is zero outside them.
        reach: The range in which the shape will be read.
        generous: True if lattices need room for parameters to move unchecked.
        is_resolution: Whether the PDF is a resolution.
        is_read_at_events: True if the shape is not only integrated, so that an event may lie on an edge.
    """

    limits: Sequence[Range]
    reach: Range
    generous: bool
    is_resolution: bool = False
    is_read_at_events: bool = False
    _choices: dict[int, object] = field(default_factory=dict)
    _nudges: dict[int, float] = field(default_factory=dict)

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

    def planned(self, owner: object, choose: Callable[[], Choice]) -> Choice:
        """What `choose` gave for this owner when the lattice was planned. It holds as long as that does."""
        if id(owner) not in self._choices:
            with plain_numbers():
                self._choices[id(owner)] = choose()
        return self._choices[id(owner)]  # type: ignore[return-value]

    def planned_width(self, width: ZfitParameter) -> float:
        """The width of a line, or zero if it may shrink unchecked."""
        return 0.0 if self.generous else self.planned(width, lambda: abs(float(present_value(width))))

    def nudged(self, owner: object, shape: LineShape) -> LineShape:
        """A part whose moving edges and peaks are kept off the edges of the other parts.

        Where two coincide, as round values often make them, quadrature cannot tell whose jump moves, and
        the gradient is wrong. So each owner gets a shift of its own.
        """
        if not shape.has_moving_structure():
            return shape
        size = max((abs(end) for end in self.reach if math.isfinite(end)), default=0.0)
        shift = self._nudges.setdefault(id(owner), (len(self._nudges) + 1) * _NUDGE * size)
        return Nudged(shape, 0.0 if self.is_read_at_events else shift, shift)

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
        self, owner: object, limits: Range, tabulator: Callable[[Range, bool], Tabulator]
    ) -> LineShape:
        """A part with these limits that needs a lattice of its own, which is chosen with the outer one."""
        needed = span([limits, *overlap([self.continued(limits)], [self.reach])])
        plan = self.planned(owner, lambda: planned(tabulator(needed, self.generous)))
        return self.confined(Tabulated(plan.curves(), _CELLS_IN_A_WIDTH * plan.spacing.step), limits)
