"""The limits of zfit spaces as plain numbers."""

from __future__ import annotations

import functools
import operator
import weakref
from collections.abc import Sequence

import numpy as np
import zfit

from .._errors import InputError
from ..density.arrays import Array
from ..model.node import Frame
from ..model.ranges import Range, hull_of, ranges_of

# A space never changes, and zfit takes longer to give its limits than a small fit takes.
_known: dict[int, Array] = {}


def checked_space(obs: zfit.Space, dimensions: int | None = None) -> zfit.Space:
    if not isinstance(obs, zfit.interface.ZfitSpace) or not obs.has_limits:
        raise InputError(f"obs must be a zfit.Space with limits, not {obs!r}")
    if dimensions not in (None, obs.n_obs):
        raise InputError(f"obs must have {dimensions} observable(s), not {obs.n_obs}: {obs.obs}")
    return obs


def boxes(space: zfit.Space) -> Array:
    """Shape (pieces, axes, 2): the limits of a space, which may be a sum of sidebands."""
    if id(space) not in _known:
        found = [
            np.column_stack([np.ravel(side) for side in piece.v0.limits]).astype(float) for piece in space
        ]
        # zfit lists pieces several times in the space of a sum of PDFs, if their limits are as small as 1e-9.
        _known[id(space)] = np.array(list({box.tobytes(): box for box in found}.values()))
        weakref.finalize(space, _known.pop, id(space), None)
    return _known[id(space)]


def region(space: zfit.Space, names: Sequence[str]) -> Array:
    """The boxes of a space along the named axes, open where it sets no limit."""
    if not space.has_limits:
        return np.tile([-np.inf, np.inf], (1, len(names), 1))
    if tuple(space.obs) == tuple(names):
        return boxes(space)
    found = np.tile([-np.inf, np.inf], (len(boxes(space)), len(names), 1))
    found[:, [names.index(name) for name in space.obs]] = boxes(space)
    return found


def frame_of(pdf: zfit.interface.ZfitPDF) -> Frame:
    """zfit can lose the limits from the space of a sum, but not from its norm."""
    names = tuple(pdf.space.obs)
    norm = region(pdf.norm, names)
    return Frame(
        names, region(pdf.space, names) if pdf.space.has_limits else norm, norm, str(pdf.label or pdf.name)
    )


def labels_of(space: zfit.Space) -> dict[str, str]:
    # A sum of spaces has forgotten the labels of its pieces.
    piece = next(iter(space), space)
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
    return ranges_of(boxes(space))


def own_ranges(pdf: zfit.pdf.BasePDF) -> list[Range]:
    """Those of a one-dimensional PDF."""
    if not (pdf.space.has_limits or pdf.norm.has_limits):
        raise InputError(f"the PDF {pdf.label!r} needs limits: give it a zfit.Space that has some")
    return frame_of(pdf).ranges


def hull(*spaces: zfit.Space) -> list[Range]:
    """The smallest box around spaces with the same observables."""
    return hull_of(*map(boxes, spaces))


def as_ranges(space: zfit.Space) -> dict[str, list[Range]]:
    """Along each observable, for a space that is the product of those."""
    limits = boxes(space)
    found = {name: np.unique(limits[:, axis], axis=0).tolist() for axis, name in enumerate(space.obs)}
    if np.prod(list(map(len, found.values()))) != len(limits):
        raise InputError("a region must be the product of ranges along single observables")
    return found
