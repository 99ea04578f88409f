"""Families of estimates, whose spread is the uncertainty of one."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._errors import InputError, unknown, whole_number
from .arrays import Array
from .base import Estimate
from .resampling import bootstrap_counts, split_counts

RANDOM = ("bootstrap", "split", "resample")
_RHO_FACTORS = (1 / math.sqrt(2), math.sqrt(2))
_OTHER_BOUNDARY = {"slope": "reflect", "reflect": "none", "none": "reflect"}


def check_method(method: str, known: tuple[str, ...] = RANDOM) -> None:
    if method not in known:
        raise unknown("method", method, known)


def member(shape: Estimate, method: str, index: int, size: int, seed: Any) -> Estimate:
    """One of a random family. It depends on the seed and its index alone, wherever it is computed."""
    rng = np.random.default_rng([*seed, index])
    if method == "resample":
        return shape._resampled(rng)
    if method == "split":
        return shape._from_counts(split_counts(shape._counts, size, index, np.random.default_rng(seed)), rng)
    return shape._from_counts(bootstrap_counts(shape._counts, rng), rng, repeats=True)


def smoothing_variations(shape: Estimate, method: str) -> list[dict[str, Any]]:
    """The changes of settings that make the family "rho" or "boundary"."""
    if method == "rho":
        return [{"rho": shape.rho * factor} for factor in _RHO_FACTORS]
    own = shape._source_settings
    axes = tuple(replace(axis, edges=(_other(axis.edges[0]), _other(axis.edges[1]))) for axis in own.axes)
    walls = tuple(replace(wall, edge=_other(wall.edge)) for wall in own.walls)
    return [] if (axes, walls) == (own.axes, own.walls) else [{"axes": axes, "walls": walls}]


def _other(edge: str) -> str:
    return _OTHER_BOUNDARY.get(edge, edge)


def deviation(values: Array, nominal: Any, method: str) -> Array:
    """The uncertainty that a family's values, one row a member, put on the nominal value."""
    if method not in RANDOM:
        return np.abs(values - nominal).max(axis=0, initial=0)
    # Each part of a split has only its share of the events, and fluctuates more than the whole.
    return values.std(axis=0, ddof=1) / math.sqrt(len(values) if method == "split" else 1)


@dataclass(frozen=True)
class Family:
    """Variations of the estimate `nominal`. Iterate over it for the members."""

    nominal: Estimate
    method: str
    members: tuple[Estimate, ...]

    def __iter__(self) -> Iterator[Estimate]:
        return iter(self.members)

    def __len__(self) -> int:
        return len(self.members)

    def band(self, x: Any) -> tuple[Array, Array]:
        """The nominal density minus and plus one standard deviation, or the largest change of a setting."""
        centre = self.nominal.pdf(x)
        values = np.array([shape.pdf(x) for shape in self]).reshape(len(self), *np.shape(centre))
        error = deviation(values, centre, self.method)
        return np.maximum(centre - error, 0), centre + error


def family(shape: Estimate, method: str = "bootstrap", n: int | None = None, rng: Any = None) -> Family:
    """Estimate a shape again from varied samples or with varied settings.

    Args:
        shape: The nominal estimate.
        method: "bootstrap" draws its events, with their weights, with replacement. "split" deals them
            into n disjoint parts. "resample" draws new events from the estimate itself. "rho" makes
            every width √2 times narrower and wider. "boundary" takes the next treatment of the edges.
        n: The number of members of a random family: by default 10 for "split", else 100.
        rng: A seed or a NumPy generator.
    """
    if not isinstance(shape, Estimate):
        raise InputError(f"family needs an estimate, not {type(shape).__name__}")
    check_method(method, (*RANDOM, "rho", "boundary"))
    if method not in RANDOM:
        return Family(
            shape, method, tuple(shape._with(**change) for change in smoothing_variations(shape, method))
        )
    size, seed = family_size(method, n), [int(np.random.default_rng(rng).integers(2**62))]
    return Family(shape, method, tuple(member(shape, method, index, size, seed) for index in range(size)))


def family_size(method: str, n: int | None) -> int:
    return (10 if method == "split" else 100) if n is None else whole_number("n", n, 2)
