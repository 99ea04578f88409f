"""A kernel sum on its domain, floored but not yet normalised: its values and its integrals."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..kernels import GAUSSIAN
from ..settings import Settings
from .frame import Frame, Region
from .gaussian_mass import GaussianMass
from .images import with_images
from .mixture import Mixture
from .quadrature import Quadrature
from .sampling import Sampler
from .staircase import Staircase
from .tables import FastSum

LOG_FLOOR = math.log(1e-13)
# Parts of a panel, and the most nodes worth spending on them. Kinks take the finest that is affordable.
_RULES = ((8, 3e5), (3, 4e6), (2, 4e6), (1, 4e6))
# With a floor or another kernel, a quadrature is the only precise way.
_MOST_NODES_IF_NEEDED = 6e7
_PATCHES = 2**15


@dataclass
class Field:
    """Values are densities in the frame; integrals are over the user's axes."""

    settings: Settings
    frame: Frame
    fast: FastSum
    _integrators: dict[Any, Any] = field(default_factory=dict)

    @cached_property
    def region(self) -> Region:
        return Region.of(self.settings, self.frame)

    @cached_property
    def plain(self) -> bool:
        return self.fast.mixture.plain

    @cached_property
    def sampler(self) -> Sampler:
        return Sampler(self.settings, self.frame, self.region, self.fast)

    def values(self, u: Array) -> Array:
        if self.settings.exact:
            return np.exp(self.log_values(u))
        values = self.fast(u)
        low = np.flatnonzero(values < math.exp(LOG_FLOOR))
        values[low] = np.maximum(values[low], np.exp(_log_floor(u[low])))
        return values

    def log_values(self, u: Array) -> Array:
        mixture = self.fast.mixture
        if self.settings.exact and self.plain:
            return mixture.log(u)
        values = mixture(u) if self.settings.exact else self.fast(u)
        return np.maximum(np.log(values, where=values > 0, out=np.full(len(u), -np.inf)), _log_floor(u))

    def total(self) -> tuple[float, float]:
        """The integral over the domain, and its standard error where it is not a quadrature's."""
        ndim = len(self.settings.axes)
        if self.fast.mixture.weights.min() > 0 and not len(self.region.offsets):
            return float(self.fast.mixture.weights.sum()), 0.0
        stairs = Staircase(np.empty((0, ndim)), self.region.normals)
        points = 2**22 if ndim <= 3 else 2**18
        values, errors = self._integrals(stairs, np.empty((1, 0)), self.region.offsets[None], points)
        return float(values[0]), float(errors[0])

    def integrals(self, fixed: Sequence[int], at: Array, lower: Array, upper: Array) -> Array:
        """For each row: with the axes `fixed` at `at`, the integral over the others from lower to upper."""
        axes, walls, fixed = self.settings.axes, self.settings.walls, list(fixed)
        lo, hi = np.array([(axis.lo, axis.hi) for axis in axes]).T
        free = [index for index in range(len(axes)) if index not in fixed]
        lower, upper = np.maximum(lower, lo[free]), np.minimum(upper, hi[free])
        possible = (at >= lo[fixed]) & (at <= hi[fixed]) & (np.abs(at) < 1e150)
        rows = np.flatnonzero(possible.all(axis=1) & (lower < upper).all(axis=1))
        unit = np.eye(len(axes))[free]
        faces = np.vstack([-unit, unit, *(wall.coefficients for wall in walls)])
        limits = np.hstack([-lower, upper, np.tile([wall.limit for wall in walls], (len(at), 1))])[rows]
        finite = np.isfinite(limits).any(axis=0)
        normals, offsets = self.frame.faces(faces[finite], limits[:, finite])
        stairs = Staircase(self.frame.directions[fixed], normals)
        start = stairs.start(at[rows] - self.frame.centre[fixed])
        admitted = stairs.admits(start, offsets)
        points = 2**15 if fixed else int(np.clip(2**23 // max(len(rows), 1), 2**14, 2**20))
        result = np.zeros(len(at))
        result[rows[admitted]] = self._integrals(stairs, start[admitted], offsets[admitted], points)[0]
        return np.maximum(result, 0) * stairs.jacobian

    def _integrals(self, stairs: Staircase, start: Array, offsets: Array, points: int) -> tuple[Array, Array]:
        key = stairs.given, stairs.basis.tobytes(), stairs.slopes.tobytes()
        integrator = self._integrators.get(key) or self._integrator(stairs)
        self._integrators = {**dict(list(self._integrators.items())[-3:]), key: integrator}
        if isinstance(integrator, Quadrature):
            return integrator(lambda u: np.maximum(self.fast(u), 0), start, offsets), np.zeros(len(start))
        pairs = [integrator(*row, points) for row in zip(start, offsets, strict=True)]
        values, errors = np.reshape(pairs, (-1, 2)).T
        return values, np.hypot(errors, self._as_gaussians[1])

    def _integrator(self, stairs: Staircase) -> Quadrature | GaussianMass:
        few_loose = len(self.fast.loose) <= (256 if self.plain else 4096)
        if stairs.ndim <= 3 and few_loose and not (self.settings.exact and self.plain):
            kinked = bool(self.settings.walls) or not self.plain
            for parts, most in _RULES if kinked else _RULES[-1:]:
                quadrature = Quadrature(stairs, self.fast.mixture, self.region, parts)
                if quadrature.nodes <= (most if self.plain or parts > 1 else _MOST_NODES_IF_NEEDED):
                    return quadrature
        return GaussianMass(stairs, self._as_gaussians[0])

    @cached_property
    def _as_gaussians(self) -> tuple[Mixture, float]:
        """Gaussians with the same integrals, and the error that this adds to them.

        What the floor or another kernel changes is sampled, and patched in as narrow kernels.
        """
        mixture = self.fast.mixture
        if self.plain:
            return mixture, 0.0
        gaussians = replace(mixture, kernel=GAUSSIAN)
        count = _PATCHES * (16 if self.fast.patches else 1)
        patches = self.sampler.from_envelope(count, np.random.default_rng(0))
        u = patches.centres
        values = self.fast(u)
        plain = values if mixture.kernel is GAUSSIAN else FastSum.of(gaussians, self.region)(u)
        weights = patches.weights * (np.maximum(values, 0) - plain) / self.sampler.envelope(u)
        patches = replace(patches, weights=weights, widths=patches.widths / 4)[weights != 0]
        edges = np.where(self.region.edges == "none", "reflect", self.region.edges)
        patches = with_images(patches, replace(self.region, edges=edges), faint=0.01)[0]
        return Mixture.joined(gaussians, patches), float(np.linalg.norm(weights))


def _log_floor(u: Array) -> Array:
    """Far below anything a sample can show, and falling away from it so that tails keep their order."""
    return LOG_FLOOR - np.sqrt((u * u).sum(axis=1))
