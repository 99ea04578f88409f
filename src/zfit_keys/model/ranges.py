"""Ranges along one axis."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

from ..density.arrays import Array

Range: TypeAlias = tuple[float, float]


def ranges_of(boxes: Array) -> list[Range]:
    """The pieces of a one-dimensional region, in ascending order."""
    return sorted((lo, hi) for lo, hi in boxes[:, 0].tolist())


def span(pieces: Sequence[Range]) -> Range:
    """The smallest range around several."""
    return min(lo for lo, _ in pieces), max(hi for _, hi in pieces)


def overlap(first: Sequence[Range], second: Sequence[Range]) -> list[Range]:
    """What two sums of ranges have in common."""
    common = [(max(a, c), min(b, d)) for a, b in first for c, d in second]
    return [(lo, hi) for lo, hi in common if lo < hi]


def hull_of(*regions: Array) -> list[Range]:
    """The smallest box around regions of shape (pieces, axes, 2)."""
    return [
        span([tuple(piece) for region in regions for piece in region[:, axis].tolist()])
        for axis in range(regions[0].shape[1])
    ]


def is_inside(x: Array, lo: float, hi: float) -> Array:
    return (x >= lo) & (x <= hi)
