"""Coordinates in which kernels are round, and the domain as it looks there."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._errors import InputError
from ..arrays import Array
from ..constraints import all_faces
from ..sample import column_name
from ..settings import Settings

_LEAST_EIGENVALUE = 1e-12


@dataclass(frozen=True)
class Whitening:
    """u = matrix · (x − centre) / sigma."""

    centre: Array
    sigma: Array
    matrix: Array

    @classmethod
    def of(cls, centre: Array, sigma: Array, correlation: Array) -> Whitening:
        # Of all the maps that diagonalise, the symmetric one stays closest to the user's axes.
        values, vectors = np.linalg.eigh(correlation)
        return cls(centre, sigma, vectors / np.sqrt(values) @ vectors.T)

    def __call__(self, x: Array) -> Array:
        return (x - self.centre) @ (self.matrix / self.sigma).T

    def back(self, u: Array) -> Array:
        return self.centre + u @ self.directions.T

    @cached_property
    def directions(self) -> Array:
        """Row j gives xⱼ − centreⱼ from u."""
        return self.sigma[:, None] * np.linalg.inv(self.matrix)

    @cached_property
    def axis_widths(self) -> Array:
        """The standard deviations, along the user's axes, of a kernel of unit width."""
        return np.linalg.norm(self.directions, axis=1)

    @cached_property
    def jacobian(self) -> float:
        """A density in x over the same density in u."""
        return float(np.linalg.det(self.matrix) / self.sigma.prod())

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
    def of(cls, settings: Settings, whitening: Whitening) -> Region:
        constraints, axes = all_faces(settings.axes, settings.constraints), settings.axes
        rows = np.reshape([constraint.coefficients for constraint in constraints], (-1, len(axes)))
        normals, offsets = whitening.faces(rows, np.array([constraint.limit for constraint in constraints]))
        periods = np.abs(rows) @ ([axis.length if axis.periodic else 0 for axis in axes] / whitening.sigma)
        ends = (np.array([(axis.lo, axis.hi) for axis in axes]).T - whitening.centre) / whitening.sigma
        terms = np.clip(ends, -1e300, 1e300)[:, None] * np.round(whitening.matrix, 14)
        # Nearest face first: an order that no linear map of the input changes.
        order = np.argsort(offsets)
        edges = np.array([constraint.edge for constraint in constraints], dtype=str)
        box = terms.min(axis=0).sum(axis=1), terms.max(axis=0).sum(axis=1)
        return cls(normals[order], offsets[order], edges[order], periods[order], *box)


def moments(values: Array, weights: Array, names: Sequence[str] | None) -> tuple[Array, Array, Array]:
    """Weighted mean, standard deviations and correlations; of |weights| if those are not a covariance."""
    for index in np.flatnonzero([np.ptp(column) == 0 for column in values.T]).tolist():
        raise InputError(f"{column_name(names, index)} is constant: all its values are {values[0, index]:g}")
    for trial in (weights, np.abs(weights)):
        share = trial / trial.sum()
        mean = values[0] + share @ (values - values[0])
        centred = values - mean
        covariance = centred.T * share @ centred
        if np.diag(covariance).min() > 0:
            sigma = np.sqrt(np.diag(covariance))
            correlation = covariance / np.outer(sigma, sigma)
            eigenvalues, vectors = np.linalg.eigh(correlation)
            if eigenvalues[0] > _LEAST_EIGENVALUE:
                return mean, sigma, correlation
    involved = [column_name(names, index) for index in np.flatnonzero(np.abs(vectors[:, 0]) > 1e-5).tolist()]
    raise InputError(f"{' and '.join(involved)} are collinear, so the sample has no volume: leave one out")


def used_correlation(correlation: Array, settings: Settings) -> Array:
    """None with a periodic axis, where it would depend on the place of the seam."""
    free = np.array([settings.decorrelate and not axis.periodic for axis in settings.axes])
    return np.where(np.outer(free, free), correlation, np.eye(len(free)))
