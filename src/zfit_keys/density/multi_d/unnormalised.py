"""A kernel sum on its domain, floored but not yet normalised: its values and its integrals."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, log_or_minus_infinity
from ..kernels import GAUSSIAN
from ..settings import Settings
from ..typing import Interval
from .b_splines import Patch
from .fast_sum import MOST_TABULATED_DIMENSIONS, FastSum
from .gaussian_mass import GaussianMass
from .images import REACH, with_images
from .mixture import Mixture
from .quadrature import Quadrature
from .sampling import RejectionSampler
from .triangular_limits import TriangularLimits
from .whitening import Region, Whitening

# Far below anything that a sample can show.
LOG_FLOOR = math.log(1e-13)
# Parts of a panel, and the most nodes worth spending on them. Kinks take the finest that is affordable.
_QUADRATURE_RULES = ((8, 3e5), (3, 4e6), (2, 4e6), (1, 4e6))
# With a floor or another kernel, a quadrature is the only precise way, so it may cost more.
_MOST_NODES_IF_NEEDED = 6e7
# Every node of a quadrature sums over the untabulated kernels, so only this many are affordable.
_MOST_UNTABULATED = 256
_MOST_UNTABULATED_IF_NEEDED = 4096
# Lattice points for the norm, where values come from a table and where they are sums over all kernels.
_POINTS_FOR_NORM = 2**22
_POINTS_FOR_SUMMED_NORM = 2**18
# Lattice points for an integral with fixed axes; and for boxes, in all and for each.
_POINTS_FOR_SECTION = 2**15
_POINTS_FOR_BOXES = 2**23
_POINTS_PER_BOX = (2**14, 2**20)
# Draws that measure how a sum differs from Gaussians. A table makes them cheap enough to take more.
_CORRECTION_DRAWS = 2**15
_CORRECTION_DRAWS_WITH_TABLE = 2**19
# They become kernels that are this much narrower, so that they stay where they were drawn.
_CORRECTION_NARROWING = 4
_CORRECTION_THINNING = 0.01
# A fit asks for the same few kinds of integral again and again.
_INTEGRATORS_KEPT = 4
# Beyond this the squares of distances overflow.
_FARTHEST = 1e150

Integrator = Quadrature | GaussianMass


@dataclass
class UnnormalisedDensity:
    """Values are densities in whitened coordinates; integrals are over the user's axes."""

    settings: Settings
    whitening: Whitening
    fast: FastSum
    _integrators: dict[tuple[int, bytes, bytes], Integrator] = field(default_factory=dict)

    @classmethod
    def from_arrays(cls, settings: Settings, arrays: Mapping[str, Array]) -> UnnormalisedDensity:
        mixture = Mixture(
            centres=arrays["kernel_centres"],
            weights=arrays["kernel_weights"],
            widths=arrays["kernel_widths"],
            sources=arrays["kernel_sources"].astype(np.int64),
            kernel=settings.kernel,
        )
        patches = [
            Patch(float(row[0]), row[1:].astype(np.int64), arrays[f"patch_{index}"])
            for index, row in enumerate(arrays["patches"])
        ]
        whitening = Whitening(arrays["frame"][0], arrays["frame"][1], arrays["frame"][2:])
        return cls(settings, whitening, FastSum(mixture, patches, arrays["loose"].astype(np.int64)))

    def arrays(self) -> dict[str, Array]:
        """Under the names that they have in the `.keys` format."""
        whitening, mixture, patches = self.whitening, self.mixture, self.fast.patches
        layout = [(patch.step, *patch.first) for patch in patches]
        return {
            "frame": np.vstack([whitening.centre, whitening.sigma, whitening.matrix]),
            "kernel_centres": mixture.centres,
            "kernel_weights": mixture.weights,
            "kernel_widths": mixture.widths,
            "kernel_sources": mixture.sources,
            "loose": self.fast.untabulated,
            "patches": np.reshape(layout, (-1, mixture.ndim + 1)),
            **{f"patch_{index}": patch.values for index, patch in enumerate(patches)},
        }

    @property
    def mixture(self) -> Mixture:
        return self.fast.mixture

    @cached_property
    def region(self) -> Region:
        return Region.of(self.settings, self.whitening)

    @cached_property
    def plain(self) -> bool:
        return self.mixture.plain

    @cached_property
    def sampler(self) -> RejectionSampler:
        return RejectionSampler(self.settings, self.whitening, self.region, self.fast)

    def values(self, u: Array) -> Array:
        if self.settings.exact:
            return np.exp(self.log_values(u))
        values = self.fast(u)
        low = np.flatnonzero(values < math.exp(LOG_FLOOR))
        values[low] = np.maximum(values[low], np.exp(_log_floor(u[low])))
        return values

    def log_values(self, u: Array) -> Array:
        if self.settings.exact and self.plain:
            return self.mixture.log(u)
        values = self.mixture(u) if self.settings.exact else self.fast(u)
        return np.maximum(log_or_minus_infinity(values), _log_floor(u))

    def reach(self, axis: int) -> Interval:
        """How far the kernels reach along one of the user's axes."""
        whitening = self.whitening
        centres = whitening.centre[axis] + self.mixture.centres @ whitening.directions[axis]
        reach = REACH * self.mixture.widths * whitening.axis_widths[axis]
        return (centres - reach).min(), (centres + reach).max()

    def total(self) -> tuple[float, float]:
        """The integral over the domain, and its standard error where it is not a quadrature's."""
        ndim = self.mixture.ndim
        if self.mixture.weights.min() > 0 and not len(self.region.offsets):
            return float(self.mixture.weights.sum()), 0.0
        limits = TriangularLimits(np.empty((0, ndim)), self.region.normals)
        points = _POINTS_FOR_NORM if ndim <= MOST_TABULATED_DIMENSIONS else _POINTS_FOR_SUMMED_NORM
        values, errors = self._integrals(limits, np.empty((1, 0)), self.region.offsets[None], points)
        return float(values[0]), float(errors[0])

    def integrals(self, fixed: Sequence[int], at: Array, lower: Array, upper: Array) -> Array:
        """For each row: with the axes `fixed` at `at`, the integral over the others from lower to upper."""
        axes, fixed = self.settings.axes, list(fixed)
        free = [index for index in range(len(axes)) if index not in fixed]
        lo, hi = np.array([(axis.lo, axis.hi) for axis in axes]).T
        lower = np.maximum(lower, lo[free])
        upper = np.minimum(upper, hi[free])
        possible = (at >= lo[fixed]) & (at <= hi[fixed]) & (np.abs(at) < _FARTHEST)
        rows = np.flatnonzero(possible.all(axis=1) & (lower < upper).all(axis=1))
        normals, offsets = self._faces(free, lower[rows], upper[rows])
        limits = TriangularLimits(self.whitening.directions[fixed], normals)
        start = limits.start(at[rows] - self.whitening.centre[fixed])
        admitted = limits.admits(start, offsets)
        points = _POINTS_FOR_SECTION
        if not fixed:
            points = int(np.clip(_POINTS_FOR_BOXES // max(len(rows), 1), *_POINTS_PER_BOX))
        result = np.zeros(len(at))
        result[rows[admitted]] = self._integrals(limits, start[admitted], offsets[admitted], points)[0]
        return np.maximum(result, 0) * limits.jacobian

    def _faces(self, free: list[int], lower: Array, upper: Array) -> tuple[Array, Array]:
        """The whitened normals of the boxes' sides and of the constraints, and each box's offsets."""
        constraints = self.settings.constraints
        unit = np.eye(self.mixture.ndim)[free]
        faces = np.vstack([-unit, unit, *(constraint.coefficients for constraint in constraints)])
        shared = np.tile([constraint.limit for constraint in constraints], (len(lower), 1))
        ends = np.hstack([-lower, upper, shared])
        finite = np.isfinite(ends).any(axis=0)
        return self.whitening.faces(faces[finite], ends[:, finite])

    def _integrals(
        self, limits: TriangularLimits, start: Array, offsets: Array, points: int
    ) -> tuple[Array, Array]:
        """The integrals, and their standard errors."""
        key = limits.given, limits.basis.tobytes(), limits.slopes.tobytes()
        integrator = self._integrators.get(key) or self._integrator(limits)
        # A new dictionary, because another thread may be reading the old one.
        recent = list(self._integrators.items())[1 - _INTEGRATORS_KEPT :]
        self._integrators = dict([*recent, (key, integrator)])
        if isinstance(integrator, Quadrature):
            return integrator(lambda u: np.maximum(self.fast(u), 0), start, offsets), np.zeros(len(start))
        pairs = [integrator(*row, points) for row in zip(start, offsets, strict=True)]
        values, errors = np.reshape(pairs, (-1, 2)).T
        return values, np.hypot(errors, self._as_gaussians[1])

    def _integrator(self, limits: TriangularLimits) -> Integrator:
        return self._affordable_quadrature(limits) or GaussianMass(limits, self._as_gaussians[0])

    def _affordable_quadrature(self, limits: TriangularLimits) -> Quadrature | None:
        if limits.ndim > MOST_TABULATED_DIMENSIONS or (self.settings.exact and self.plain):
            return None
        if len(self.fast.untabulated) > (_MOST_UNTABULATED if self.plain else _MOST_UNTABULATED_IF_NEEDED):
            return None
        kinked = bool(self.settings.constraints) or not self.plain
        for parts, most_nodes in _QUADRATURE_RULES if kinked else _QUADRATURE_RULES[-1:]:
            if parts == 1 and not self.plain:
                most_nodes = _MOST_NODES_IF_NEEDED
            quadrature = Quadrature(limits, self.mixture, self.region, parts)
            if quadrature.nodes <= most_nodes:
                return quadrature
        return None

    @cached_property
    def _as_gaussians(self) -> tuple[Mixture, float]:
        """Gaussians with the same integrals, and the error that this adds to them.

        What the floor or another kernel changes is sampled, and added as narrow kernels.
        """
        mixture = self.mixture
        if self.plain:
            return mixture, 0.0
        gaussians = replace(mixture, kernel=GAUSSIAN)
        count = _CORRECTION_DRAWS_WITH_TABLE if self.fast.patches else _CORRECTION_DRAWS
        drawn = self.sampler.from_envelope(count, np.random.default_rng(0))
        u = drawn.centres
        values = self.fast(u)
        gaussian_values = values if mixture.kernel is GAUSSIAN else FastSum.of(gaussians, self.region)(u)
        weights = drawn.weights * (np.maximum(values, 0) - gaussian_values) / self.sampler.envelope(u)
        corrections = replace(drawn, weights=weights, widths=drawn.widths / _CORRECTION_NARROWING)
        # Mirrors on every face keep all of their weight inside.
        mirrored = replace(
            self.region, edges=np.where(self.region.edges == "none", "reflect", self.region.edges)
        )
        corrections = with_images(corrections[weights != 0], mirrored, _CORRECTION_THINNING)[0]
        return Mixture.joined(gaussians, corrections), float(np.linalg.norm(weights))


def _log_floor(u: Array) -> Array:
    """It falls away from the sample, so that tails keep their order."""
    return LOG_FLOOR - np.sqrt((u * u).sum(axis=1))
