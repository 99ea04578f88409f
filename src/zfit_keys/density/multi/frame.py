"""Coordinates in which kernels are round, and the domain as it looks there."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._errors import InputError
from ..arrays import Array
from ..sample import column_name
from ..settings import Settings
from ..walls import all_walls

_LEAST_EIGENVALUE = 1e-12


@dataclass(frozen=True)
class Frame:
    """u = whitening · (x − centre) / sigma."""

    centre: Array
    sigma: Array
    whitening: Array

    @classmethod
    def of(cls, centre: Array, sigma: Array, correlation: Array) -> Frame:
        # Of all the maps that diagonalise, the symmetric one stays closest to the user's axes.
        values, vectors = np.linalg.eigh(correlation)
        return cls(centre, sigma, vectors / np.sqrt(values) @ vectors.T)

    def __call__(self, x: Array) -> Array:
        return (x - self.centre) @ (self.whitening / self.sigma).T

    def back(self, u: Array) -> Array:
        return self.centre + u @ self.directions.T

    @cached_property
    def directions(self) -> Array:
        """Row j gives xⱼ − centreⱼ from u."""
        return self.sigma[:, None] * np.linalg.inv(self.whitening)

    @cached_property
    def jacobian(self) -> float:
        """A density in x over the same density in u."""
        return float(np.linalg.det(self.whitening) / self.sigma.prod())

    def faces(self, rows: Array, limits: Array) -> tuple[Array, Array]:
        """rows · x ≤ limits as unit normals and offsets. `limits` may have leading axes."""
        normals = rows @ self.directions
        size = np.linalg.norm(normals, axis=1)
        return normals / size[:, None], (limits - rows @ self.centre) / size


@dataclass(frozen=True)
class Region:
    """normals · u ≤ offsets, with each face's treatment and period, inside the box `lower` to `upper`."""

    normals: Array
    offsets: Array
    edges: Array
    periods: Array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, settings: Settings, frame: Frame) -> Region:
        walls, axes = all_walls(settings.axes, settings.walls), settings.axes
        rows = np.reshape([wall.coefficients for wall in walls], (-1, len(axes)))
        normals, offsets = frame.faces(rows, np.array([wall.limit for wall in walls]))
        periods = np.abs(rows) @ ([axis.length if axis.periodic else 0 for axis in axes] / frame.sigma)
        ends = (np.array([(axis.lo, axis.hi) for axis in axes]).T - frame.centre) / frame.sigma
        terms = np.clip(ends, -1e300, 1e300)[:, None] * np.round(frame.whitening, 14)
        # Nearest face first: an order that no linear map of the input changes.
        order = np.argsort(offsets)
        edges = np.array([wall.edge for wall in walls], dtype=str)
        box = terms.min(axis=0).sum(axis=1), terms.max(axis=0).sum(axis=1)
        return cls(normals[order], offsets[order], edges[order], periods[order], *box)


def moments(values: Array, weights: Array, names: Sequence[str] | None) -> tuple[Array, Array, Array]:
    """Weighted mean, standard deviations and correlations; of |weights| if those are not a covariance."""
    for index in np.flatnonzero(np.ptp(values, axis=0) == 0):
        raise InputError(f"{column_name(names, index)} is constant: all its values are {values[0, index]:g}")
    for own in (weights, np.abs(weights)):
        share = own / own.sum()
        mean = values[0] + share @ (values - values[0])
        centred = values - mean
        covariance = centred.T * share @ centred
        if np.diag(covariance).min() > 0:
            sigma = np.sqrt(np.diag(covariance))
            correlation = covariance / np.outer(sigma, sigma)
            eigenvalues, vectors = np.linalg.eigh(correlation)
            if eigenvalues[0] > _LEAST_EIGENVALUE:
                return mean, sigma, correlation
    involved = [column_name(names, index) for index in np.flatnonzero(np.abs(vectors[:, 0]) > 1e-5)]
    raise InputError(f"{' and '.join(involved)} are collinear, so the sample has no volume: leave one out")


def used_correlation(correlation: Array, settings: Settings) -> Array:
    """None with a periodic axis, where it would depend on the place of the seam."""
    free = np.array([settings.decorrelate and not axis.periodic for axis in settings.axes])
    return np.where(np.outer(free, free), correlation, np.eye(len(free)))
