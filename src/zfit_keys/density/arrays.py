"""Conversion of whatever holds a user's numbers to NumPy."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from .._errors import InputError

Array = np.ndarray


def is_awkward(data: Any) -> bool:
    awkward = sys.modules.get("awkward")
    return awkward is not None and isinstance(data, awkward.Array)


def numeric(data: Any, what: str) -> Array:
    """`data` as a real array in its own precision, without a copy where possible."""
    if is_awkward(data):
        try:
            data = data.to_numpy()
        except ValueError as error:
            raise InputError(f"{what} has rows of different lengths") from error
    if np.ma.is_masked(data):
        raise InputError(f"{what} has {np.ma.count_masked(data)} masked or missing entries")
    try:
        array = np.asarray(data)
        if array.dtype.kind == "O":
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} is not an array of numbers: {error}") from error
    if array.dtype.kind not in "fiub":
        raise InputError(f"{what} must hold real numbers, not {array.dtype}")
    return array


def query(data: Any, what: str = "x") -> Array:
    """Points to evaluate at, as doubles. Infinity is a place; NaN is not."""
    array = numeric(data, what).astype(float, copy=False)
    if array.size and np.isnan(array.min()):
        raise InputError(f"{what} has {np.isnan(array).sum()} NaN values")
    return array


def finite_range(array: Array, what: str) -> tuple[float, float]:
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


def run_starts(labels: Array) -> Array:
    """Indices at which a run of equal labels begins."""
    return np.flatnonzero(np.concatenate(([True], labels[1:] != labels[:-1])))
