"""The lattices of a decay, with a resolution and without."""

from __future__ import annotations

import abc
from collections.abc import Callable

import numpy as np

from ...density.arrays import Array
from ..lattices.piecewise_cubic import PiecewiseCubic
from ..lattices.planning import Spacing, Tabulator
from ..lattices.resolution_range import ResolutionRange, SmearingTabulator
from ..lattices.smearing import Part, source_range
from ..quadrature import Grid, cubics_through, gauss_nodes
from ..ranges import Range
from .rates import DecayRates, Physics
from .sigma_grid import SigmaGrid

# The first spacing tried has so many cells in the shortest time scale, and in the resolution's width.
_CELLS_IN_A_TIME, _CELLS_IN_A_WIDTH = 32, 8
# With per-event errors every cell is computed for each σ, so the first spacing is coarser, and the curves of
# all σ together have a limit.
_PER_EVENT_CELLS_IN_A_TIME, _MOST_CELLS_IN_ALL = 4, 2**21


class DecayTabulator(Tabulator):
    """Gives the even curves, one for each σ, and then the odd ones if the decay has any."""

    physics: Callable[[Array], Physics]
    one_sided: bool
    sigmas: SigmaGrid | None = None

    def curves(self, row: Array, spacing: Spacing) -> PiecewiseCubic:
        return self._tabulated(row, self.physics(row), spacing)

    def test_curves(self, row: Array, spacing: Spacing) -> PiecewiseCubic:
        return self._tabulated(row, self._test_physics(row), spacing)

    def _test_physics(self, row: Array) -> Physics:
        """With the whole oscillation, so that the lattice holds for any S and C."""
        physics = self.physics(row)
        return physics._replace(S=0.6, C=0.8) if physics.depends_on_flavour else physics

    def _rates(self, physics: Physics) -> Part:
        return Part(np.array(physics, float).tobytes(), lambda: DecayRates(physics, self.one_sided))

    @abc.abstractmethod
    def _tabulated(self, row: Array, physics: Physics, spacing: Spacing) -> PiecewiseCubic: ...


class UnsmearedTabulator(DecayTabulator):
    """The lattice has a knot at t = 0, so the kink or jump there costs no accuracy."""

    def __init__(
        self, row: Array, physics: Callable[[Array], Physics], one_sided: bool, limits: Range
    ) -> None:
        self.physics, self.one_sided, self.limits, self.row = physics, one_sided, limits, row
        self.length = self.leeway = limits[1] - limits[0]
        self.narrowest = physics(row).shortest_time()
        self.first_step = min(self.narrowest, self.length) / _CELLS_IN_A_TIME

    def _tabulated(self, row: Array, physics: Physics, spacing: Spacing) -> PiecewiseCubic:
        grid = Grid.around(self.limits, spacing.step)
        values = DecayRates(physics, self.one_sided).density(gauss_nodes(grid.edges)[0])
        return PiecewiseCubic(grid.edges, cubics_through(values), grid)


class SmearedTabulator(DecayTabulator, SmearingTabulator):
    def __init__(
        self,
        row: Array,
        physics: Callable[[Array], Physics],
        one_sided: bool,
        resolution: ResolutionRange,
        limits: Range,
    ) -> None:
        super().__init__(row, limits, resolution)
        self.physics, self.one_sided = physics, one_sided
        self._choose_sizes(physics(row).shortest_time())
        self.first_step = min(self.first_step, (limits[1] - limits[0]) / _CELLS_IN_A_TIME)

    def _choose_sizes(self, shortest: float) -> None:
        width = self.resolution.width
        # A resolution washes out any time scale that is far shorter than itself.
        self.first_step = min(max(shortest, width / 4) / _CELLS_IN_A_TIME, width / _CELLS_IN_A_WIDTH)
        self.narrowest = min(self.resolution.narrowest, 4 * shortest)
        self.length = float(np.ptp(source_range(self.limits, self.reach)))

    def _tabulated(self, row: Array, physics: Physics, spacing: Spacing) -> PiecewiseCubic:
        return self.smeared(row, self._rates(physics), spacing)


class PerEventTabulator(SmearedTabulator):
    """The spacing in time is judged on the first grid of errors. The curves may then get a finer one."""

    # The lattice need not be much better than the interpolation between the errors.
    tolerance = 5e-5
    most_cells, cheap_cells = 2**15, 2**12
    sigmas: SigmaGrid

    def __init__(
        self,
        row: Array,
        physics: Callable[[Array], Physics],
        one_sided: bool,
        resolution: ResolutionRange,
        sigmas: SigmaGrid,
        limits: Range,
    ) -> None:
        self.sigmas = self._first_sigmas = sigmas
        super().__init__(row, physics, one_sided, resolution, limits)

    def test_curves(self, row: Array, spacing: Spacing) -> PiecewiseCubic:
        sigmas = self._first_sigmas
        curves = self.smeared(row, self._rates(self._test_physics(row)), spacing, sigmas.errors)
        # An error of zero leaves a kink or a jump that no lattice resolves, and no event has such an error.
        is_resolved = sigmas.errors >= sigmas.finest * (1 - 1e-9)
        resolved = np.resize(is_resolved, curves.coefficients.shape[0])
        return curves.with_curves(curves.coefficients[resolved])

    def error_between_curves(self, row: Array, spacing: Spacing) -> float:
        return self._error_of(row, self.sigmas, spacing)

    def add_curves(self, spacing: Spacing) -> float:
        most_points = _MOST_CELLS_IN_ALL * spacing.step / self.length
        self.sigmas, error = self.sigmas.refined(
            lambda grid: self._error_of(self.row, grid, spacing), most_points
        )
        return error

    def _error_of(self, row: Array, sigmas: SigmaGrid, spacing: Spacing) -> float:
        doubled = sigmas.doubled()
        curves = self.smeared(row, self._rates(self._test_physics(row)), spacing, doubled.errors)
        at_knots = curves.coefficients[:, :, 0].reshape(-1, doubled.size, curves.cells)
        return float(max(sigmas.misses(kind).max() for kind in at_knots) / at_knots[0].max())

    def _choose_sizes(self, shortest: float) -> None:
        sigmas = self.sigmas
        self.first_step = min(shortest / _PER_EVENT_CELLS_IN_A_TIME, self.resolution.width * sigmas.finest)
        self.narrowest = self.resolution.narrowest * sigmas.errors[-1]
        self.length = float(np.ptp(source_range(self.limits, self.reach, sigmas.errors)))

    def _tabulated(self, row: Array, physics: Physics, spacing: Spacing) -> PiecewiseCubic:
        return self.smeared(row, self._rates(physics), spacing, self.sigmas.errors)
