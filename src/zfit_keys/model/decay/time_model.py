"""All that a decay PDF does in time: the decay, its resolution and its acceptance."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import tensorflow as tf
from zfit.pdf import BasePDF

from ..._errors import InputError
from ...bridge.spaces import hull, ranges, span
from ...pdf.base import checked_pdf
from ...pdf.numerics.tensors import Range
from ...pdf.structure import lattice_inputs
from ..lattices.adapters import line_shape
from ..lattices.context import Context
from ..lattices.line_shape import LineShape, NonNegative, Product
from ..lattices.piecewise_cubic import PiecewiseCubic
from ..lattices.planning import Tabulator
from ..lattices.refinement import Lattice, LatticeInput
from .curves import DecayCurves, Lookups
from .rates import Physics, UntaggedRate
from .sigma_grid import SigmaGrid
from .tabulators import PerEventTabulator, SmearedTabulator, UnsmearedTabulator

# With errors above so many lifetimes, the resolution rather than the lifetime sets the tails.
_LIFETIMES_IN_AN_ERROR = 2


@dataclass(frozen=True)
class Detector:
    """How a decay time is measured.

    Attributes:
        limits: The range of the time.
        resolution: Of the time, or of its pull if there are per-event errors.
        error_limits: Those of the per-event error, if there is one.
        acceptance: The efficiency as a function of the reconstructed time.
    """

    limits: Range
    resolution: BasePDF | None
    error_limits: Range | None = None
    acceptance: BasePDF | None = None

    def __post_init__(self) -> None:
        if self.acceptance is None:
            return
        (known,) = hull(self.acceptance.space)
        if span([self.limits, known]) != known:
            raise InputError(
                f"the acceptance is known for {known}, which does not cover the fit range {self.limits}"
            )

    def acceptance_over(self, reach: Range) -> LineShape | None:
        if self.acceptance is None:
            return None
        context = Context(ranges(self.acceptance.space), reach, generous=True, is_read_at_events=True)
        return NonNegative([line_shape(self.acceptance, context)])

    def acceptance_in(self, context: Context) -> LineShape | None:
        """For a decay that is a part of another PDF."""
        return self.acceptance_over(span([self.limits, context.reach]))


class TimeModel:
    """The even and the odd curve of a decay, on a lattice.

    Args:
        physics: Reads the parameters.
        one_sided: True if the true time is never negative.
        detector: How the time is measured.
        inputs: All that the lattice depends on, apart from the resolution.
    """

    def __init__(
        self,
        physics: Callable[[], Physics],
        one_sided: bool,
        detector: Detector,
        inputs: Sequence[LatticeInput],
    ) -> None:
        self._physics, self._one_sided, self._detector = physics, one_sided, detector
        with tf.init_scope():
            now = physics()
            self._kinds = 2 if now.depends_on_flavour else 1
            limits = detector.error_limits
            self._sigmas = None if limits is None else self._first_sigmas(now, limits)
        self._lookups: dict[int, Lookups] = {}
        if detector.resolution is not None:
            inputs = [*inputs, *lattice_inputs([checked_pdf("resolution", detector.resolution)])]
        self.lattice = Lattice(lambda generous: self._tabulator(detector.limits, generous), inputs)

    def curves(self) -> DecayCurves:
        limits = self._detector.limits
        acceptance = self._detector.acceptance_over(limits)
        table = self.lattice.curves()
        return DecayCurves(table, self._kinds, limits, self._lookups_in(table), acceptance)

    def line_shape(self, context: Context) -> LineShape:
        """The even curve, as a part of another PDF."""
        if self._detector.resolution is None:
            decay = context.confined(UntaggedRate(self._physics(), self._one_sided), self._detector.limits)
        else:
            decay = context.tabulated(self, self._detector.limits, self._tabulator)
        acceptance = self._detector.acceptance_in(context)
        return decay if acceptance is None else Product([decay, acceptance])

    def _lookups_in(self, table: PiecewiseCubic) -> Lookups | None:
        """The lattice has chosen how many errors the table holds."""
        if self._sigmas is None:
            return None
        size = table.coefficients.shape[0] // self._kinds
        if size not in self._lookups:
            self._lookups[size] = Lookups(self._sigmas.resized(size))
        return self._lookups[size]

    def _first_sigmas(self, now: Physics, error_limits: Range) -> SigmaGrid:
        is_short_lived = error_limits[1] * now.fastest_rate() > _LIFETIMES_IN_AN_ERROR
        gaussian_tails = self._one_sided or is_short_lived
        return SigmaGrid(error_limits, now.shortest_time(), gaussian_tails)

    def _tabulator(self, limits: Range, generous: bool) -> Tabulator:
        resolution = self._detector.resolution
        if resolution is None:
            return UnsmearedTabulator(self._physics, self._one_sided, limits, generous)
        if self._sigmas is None:
            return SmearedTabulator(self._physics, self._one_sided, resolution, limits, generous)
        return PerEventTabulator(self._physics, self._one_sided, resolution, self._sigmas, limits, generous)
