"""Conversion of whatever holds a user's numbers to NumPy, and small operations on arrays."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, TypeGuard

import numpy as np
from numpy import ma

from .._errors import InputError
from .typing import Interval, Seed

if TYPE_CHECKING:
    import awkward as ak

Array = np.ndarray
# Stands in for zero under a logarithm or in a denominator.
TINY = 1e-300
# No measurement is larger, and the squares of larger numbers come near to overflowing.
HUGE = 1e100


def is_awkward(data: object) -> TypeGuard[ak.Array]:
    awkward = sys.modules.get("awkward")
    return awkward is not None and isinstance(data, awkward.Array)


def numeric(data: object, what: str) -> Array:
    """`data` as a real array in its own precision, without a copy where possible."""
    if is_awkward(data):
        try:
            data = data.to_numpy()
        except ValueError as error:
            raise InputError(f"{what} has rows of different lengths") from error
    if ma.is_masked(data):
        raise InputError(f"{what} has {ma.count_masked(ma.asarray(data))} masked or missing entries")
    try:
        array = np.asarray(data)
        if array.dtype.kind == "O":
            array = array.astype(float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} is not an array of numbers: {error}") from error
    if array.dtype.kind not in "fiub":
        raise InputError(f"{what} must hold real numbers, not {array.dtype}")
    return array


def query(data: object, what: str = "x") -> Array:
    """Points to evaluate at, as doubles. Infinity is a place; NaN is not."""
    array = numeric(data, what).astype(float, copy=False)
    if array.size and np.isnan(array.min()):
        raise InputError(f"{what} has {np.isnan(array).sum()} NaN values")
    return array


def finite_range(array: Array, what: str) -> Interval:
    """The smallest and largest value. NaN and infinity show up in them, which saves a pass."""
    low, high = float(array.min()), float(array.max())
    if not (np.isfinite(low) and np.isfinite(high)):
        bad = ~np.isfinite(array)
        kind = "NaN" if np.isnan(low) else "infinite"
        raise InputError(
            f"{kind} values in {what}: {bad.sum()} of {array.size} entries are not finite, "
            f"the first at index {bad.argmax()}"
        )
    return low, high


def generator(rng: Seed) -> np.random.Generator:
    """The generator for a user's `rng` argument."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise InputError(f"rng must be a seed or a NumPy generator, not {rng!r}") from error


def run_starts(labels: Array) -> Array:
    """Indices at which a run of equal labels begins."""
    return np.concatenate(([True], labels[1:] != labels[:-1])).nonzero()[0]


def running_sum(values: Array) -> Array:
    """The sum before each entry, and then the whole sum."""
    return np.concatenate(([0.0], np.cumsum(values)))


def midpoints(edges: Array) -> Array:
    return (edges[1:] + edges[:-1]) / 2


def gauss_rule(edges: Array, order: int) -> tuple[Array, Array]:
    """Gauss–Legendre nodes and weights of shape (panels, order)."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    halves = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + halves * (1 + nodes), halves * weights


def interpolated(x: Array, knots: Array, values: Array, outside: float | None = None) -> Array:
    """Linear between the knots. Beyond them it is `outside`, or else the value at the nearer end."""
    return np.interp(x, knots, values, left=outside, right=outside)


def logistic(log_odds: Array | float) -> Array:
    """1 / (1 + e^(−x)), without overflow. Importing SciPy's would take longer than most uses."""
    return np.exp(np.minimum(log_odds, 0)) / (1 + np.exp(-np.abs(log_odds)))


def log_or_minus_infinity(values: Array) -> Array:
    """The logarithm where values are positive, and −∞ elsewhere, without a warning."""
    return np.log(values, where=values > 0, out=np.full(values.shape, -np.inf))


def log_sum_exp(logs: Array) -> Array:
    """ln Σ exp over each row, without underflow."""
    top = logs.max(axis=1)
    return top + np.log(np.exp(logs - top[:, None]).sum(axis=1))
