"""The lattices of a decay, with a resolution and without."""

from __future__ import annotations

import abc
from collections.abc import Callable

import numpy as np
from zfit.pdf import BasePDF

from ...pdf.numerics.tensors import Range
from ..lattices.panels import Grid, Panels, cubics_through
from ..lattices.piecewise_cubic import PiecewiseCubic
from ..lattices.planning import Spacing, Tabulator
from ..lattices.resolution_range import SmearingTabulator
from ..lattices.smearing import source_range
from .rates import DecayRates, Physics
from .sigma_grid import SigmaGrid

# The first spacing tried has so many cells in the shortest time scale, and in the resolution's width.
_CELLS_IN_A_TIME, _CELLS_IN_A_WIDTH = 32, 8
# With per-event errors every cell is computed for each σ, so the first spacing is coarser, and the curves of
# all σ together have a limit.
_PER_EVENT_CELLS_IN_A_TIME, _MOST_CELLS_IN_ALL = 4, 2**21


class DecayTabulator(Tabulator):
    """Gives the even curves, one for each σ, and then the odd ones if the decay has any."""

    physics: Callable[[], Physics]
    one_sided: bool

    def curves(self, spacing: Spacing) -> PiecewiseCubic:
        return self._tabulated(DecayRates(self.physics(), self.one_sided), spacing)

    def test_curves(self, spacing: Spacing) -> PiecewiseCubic:
        return self._tabulated(self._test_rates(), spacing)

    def _test_rates(self) -> DecayRates:
        """With the whole oscillation, so that the lattice holds for any S and C."""
        physics = self.physics()
        if physics.depends_on_flavour:
            physics = physics._replace(S=0.6, C=0.8)
        return DecayRates(physics, self.one_sided)

    @abc.abstractmethod
    def _tabulated(self, rates: DecayRates, spacing: Spacing) -> PiecewiseCubic: ...


class UnsmearedTabulator(DecayTabulator):
    """The lattice has a knot at t = 0, so the kink or jump there costs no accuracy."""

    def __init__(
        self, physics: Callable[[], Physics], one_sided: bool, limits: Range, generous: bool
    ) -> None:
        self.physics, self.one_sided, self.limits, self.generous = physics, one_sided, limits, generous
        self.length = self.leeway = limits[1] - limits[0]
        self.narrowest = physics().shortest_time()
        self.first_step = min(self.narrowest, self.length) / _CELLS_IN_A_TIME

    def _tabulated(self, rates: DecayRates, spacing: Spacing) -> PiecewiseCubic:
        grid = Grid.around(self.limits, spacing.step)
        t, _ = Panels(grid.edges, is_even=True).nodes()
        return PiecewiseCubic(grid.edges, cubics_through(rates.density(t)), grid.step)


class SmearedTabulator(DecayTabulator, SmearingTabulator):
    def __init__(
        self,
        physics: Callable[[], Physics],
        one_sided: bool,
        resolution: BasePDF,
        limits: Range,
        generous: bool,
    ) -> None:
        super().__init__(limits, resolution, generous)
        self.physics, self.one_sided = physics, one_sided
        self._choose_sizes(physics().shortest_time())
        self.first_step = min(self.first_step, (limits[1] - limits[0]) / _CELLS_IN_A_TIME)

    def _choose_sizes(self, shortest: float) -> None:
        width = self.resolution.width
        # A resolution washes out any time scale that is far shorter than itself.
        self.first_step = min(max(shortest, width / 4) / _CELLS_IN_A_TIME, width / _CELLS_IN_A_WIDTH)
        self.narrowest = min(self.resolution.narrowest, 4 * shortest)
        self.length = float(np.ptp(source_range(self.limits, self.reach)))

    def _tabulated(self, rates: DecayRates, spacing: Spacing) -> PiecewiseCubic:
        return self.smeared(rates, spacing)


class PerEventTabulator(SmearedTabulator):
    """The spacing in time is judged on the first grid of errors. The curves may then get a finer one."""

    # The lattice need not be much better than the interpolation between the errors.
    tolerance = 5e-5
    most_cells, cheap_cells = 2**15, 2**12

    def __init__(
        self,
        physics: Callable[[], Physics],
        one_sided: bool,
        resolution: BasePDF,
        sigmas: SigmaGrid,
        limits: Range,
        generous: bool,
    ) -> None:
        self._sigmas = self._first_sigmas = sigmas
        super().__init__(physics, one_sided, resolution, limits, generous)

    def test_curves(self, spacing: Spacing) -> PiecewiseCubic:
        sigmas = self._first_sigmas
        curves = self.smeared(self._test_rates(), spacing, sigmas.errors)
        # An error of zero leaves a kink or a jump that no lattice resolves, and no event has such an error.
        is_resolved = sigmas.errors >= sigmas.finest * (1 - 1e-9)
        resolved = np.resize(is_resolved, curves.coefficients.shape[0])
        return curves.combined(np.eye(len(resolved))[resolved])

    def error_between_curves(self, spacing: Spacing) -> float:
        return self._error_of(self._sigmas, spacing)

    def add_curves(self, spacing: Spacing) -> float:
        most_points = _MOST_CELLS_IN_ALL * spacing.step / self.length
        self._sigmas, error = self._sigmas.refined(lambda grid: self._error_of(grid, spacing), most_points)
        return error

    def _error_of(self, sigmas: SigmaGrid, spacing: Spacing) -> float:
        doubled = sigmas.doubled()
        curves = self.smeared(self._test_rates(), spacing, doubled.errors)
        at_knots = np.asarray(curves.coefficients)[:, :, 0].reshape(-1, doubled.size, curves.cells)
        return float(max(sigmas.misses(own).max() for own in at_knots) / at_knots[0].max())

    def _choose_sizes(self, shortest: float) -> None:
        sigmas = self._sigmas
        self.first_step = min(shortest / _PER_EVENT_CELLS_IN_A_TIME, self.resolution.width * sigmas.finest)
        self.narrowest = self.resolution.narrowest * sigmas.errors[-1]
        self.length = float(np.ptp(source_range(self.limits, self.reach, sigmas.errors)))

    def _tabulated(self, rates: DecayRates, spacing: Spacing) -> PiecewiseCubic:
        return self.smeared(rates, spacing, self._sigmas.errors)
