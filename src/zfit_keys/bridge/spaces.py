"""The limits of zfit spaces as plain numbers."""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence

import numpy as np
import tensorflow as tf
import zfit

from .._errors import InputError
from ..density.arrays import Array
from ..pdf.numerics.tensors import Range, Values, double


def checked_space(obs: zfit.Space, dimensions: int | None = None) -> zfit.Space:
    if not isinstance(obs, zfit.interface.ZfitSpace) or not obs.has_limits:
        raise InputError(f"obs must be a zfit.Space with limits, not {obs!r}")
    if dimensions not in (None, obs.n_obs):
        raise InputError(f"obs must have {dimensions} observable(s), not {obs.n_obs}: {obs.obs}")
    return obs


def boxes(space: zfit.Space) -> Array:
    """Shape (pieces, axes, 2): the limits of a space, which may be a sum of sidebands."""
    found = [np.column_stack([np.ravel(side) for side in piece.v0.limits]) for piece in space]
    # zfit lists pieces several times in the space of a sum of PDFs, if their limits are as small as 1e-9.
    return np.array(list({box.tobytes(): box for box in found}.values()))


def labels_of(space: zfit.Space) -> dict[str, str]:
    # A sum of spaces has forgotten the labels of its pieces.
    piece = next(iter(space))
    return dict(zip(piece.obs, map(str, piece.labels), strict=True))


def space_of(names: Sequence[str], limits: Sequence[Sequence[Range]]) -> zfit.Space:
    """The inverse of `boxes`."""
    pieces = []
    for box in limits:
        axes = [zfit.Space(name, *pair) for name, pair in zip(names, box, strict=True)]
        pieces.append(functools.reduce(operator.mul, axes))
    return functools.reduce(operator.add, pieces)


def ranges(space: zfit.Space) -> list[Range]:
    """The pieces of a one-dimensional space, in ascending order."""
    return sorted((lo, hi) for lo, hi in boxes(space)[:, 0].tolist())


def own_ranges(pdf: zfit.pdf.BasePDF) -> list[Range]:
    """Those of a one-dimensional PDF. zfit can lose them from the space of a sum, but not from its norm."""
    for space in (pdf.space, pdf.norm):
        if space.has_limits:
            return ranges(space)
    raise InputError(f"the PDF {pdf.label!r} needs limits: give it a zfit.Space that has some")


def span(pieces: Sequence[Range]) -> Range:
    """The smallest range around several."""
    return min(lo for lo, _ in pieces), max(hi for _, hi in pieces)


def overlap(first: Sequence[Range], second: Sequence[Range]) -> list[Range]:
    """What two sums of ranges have in common."""
    common = [(max(a, c), min(b, d)) for a, b in first for c, d in second]
    return [(lo, hi) for lo, hi in common if lo < hi]


def hull(*spaces: zfit.Space) -> list[Range]:
    """The smallest box around spaces with the same observables."""
    pieces = np.concatenate([boxes(space) for space in spaces])
    return [span(own) for own in pieces.swapaxes(0, 1).tolist()]


def corners(limits: zfit.Space) -> tuple[Values, Values]:
    """The lower and upper corner of one box: arrays, unless a binned PDF passes them as tensors."""
    lower, upper = limits.v0.limits
    if tf.is_symbolic_tensor(lower) or tf.is_symbolic_tensor(upper):
        return tf.reshape(double(lower), [-1]), tf.reshape(double(upper), [-1])
    return np.ravel(lower).astype(float), np.ravel(upper).astype(float)
