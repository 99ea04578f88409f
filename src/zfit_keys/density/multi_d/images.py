"""Mirrored and wrapped copies of the kernels.

Folding a point at the face that it is farthest beyond, again and again, brings it into the domain. An
event's images are all the points that fold onto it. Folding keeps volumes, so a flat density stays flat
in a corner of any angle, where the images in the single faces would leave a gap or overlap.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._errors import InputError
from ..arrays import Array
from .mixture import Mixture
from .whitening import Region

# Beyond so many widths a Gaussian is below 1e-9 of its peak.
REACH = 6.5
# These take a few hundred megabytes.
MOST_IMAGES = 2**22
# A noisy slope must not make an image much heavier than its event.
_LARGEST_LOG_GAIN = 1.5
# Folded into a closed domain, a kernel that is wider than so many diameters is just as flat.
_FLAT_WIDTH = 1.5
# Images that are too many are thinned this much more, up to a threshold that leaves next to none.
_THINNING_STEP = 8
_MOST_THINNING = 1e6
# A point that is still outside after so many mirrorings lies in a very sharp corner, and stays there.
_MOST_FOLDS = 20


def with_images(
    events: Mixture, region: Region, thinning: float = 0, slopes: Array | None = None, most: int = MOST_IMAGES
) -> tuple[Mixture, float]:
    """The kernels and their images, and the value of `thinning` that kept their number within `most`.

    Args:
        events: Kernels inside the region.
        region: Its faces of type "none" make no images.
        thinning: Images that reach less than this share of their height inside are thinned, and those
            that stay take over their weight. Zero keeps them all.
        slopes: Shape (events, faces): the outward slope of the log density, which images continue.
        most: How many images are too many, beyond three an event.
    """
    if (region.edges == "none").all():
        return events, thinning
    if (region.edges != "none").all() and np.abs([region.lower, region.upper]).max() < 1e100:
        diameter = np.linalg.norm(region.upper - region.lower)
        events = replace(events, widths=np.minimum(events.widths, _FLAT_WIDTH * diameter))
    while (found := _unfolded(events, region, thinning, slopes, most + 3 * len(events))) is None:
        if not 0 < thinning < _MOST_THINNING:
            raise InputError(
                f"the kernels are so wide for the domain that they have over {most:,} mirror images: "
                'use exact=False, a smaller rho or boundary="none"'
            )
        thinning *= _THINNING_STEP
    return found, thinning


def folded(u: Array, region: Region) -> Array:
    """Points brought into the region; a face of type "none" acts as a mirror too."""
    u = u.copy()
    if not len(region.offsets):
        return u
    for _ in range(_MOST_FOLDS):
        beyond = region.normals @ u.T - region.offsets[:, None]
        rows = np.flatnonzero(beyond.max(axis=0) > 0)
        if not len(rows):
            break
        face = beyond[:, rows].argmax(axis=0)
        step = np.where(region.periods[face] > 0, region.periods[face], 2 * beyond[face, rows])
        u[rows] -= step[:, None] * region.normals[face]
    return u


def _unfolded(
    events: Mixture, region: Region, thinning: float, slopes: Array | None, most: int
) -> Mixture | None:
    """Generation by generation. Arrays have one column per kernel, which keeps sums over faces fast."""
    faces = np.flatnonzero(region.edges != "none")
    normals, offsets = region.normals[faces], region.offsets[faces, None]
    overlap, tie_break = normals @ normals.T, 1e-12 * np.arange(len(faces))[:, None]
    reach = min(REACH, math.sqrt(-2 * math.log(1e-3 * min(thinning, 0.5) ** 2))) if thinning else REACH
    centres, sources = events.centres.T, np.arange(len(events))
    # An event on a face is its own image there; a hair inside, it is told from it.
    centres = centres * np.where((normals @ centres - offsets).max(axis=0) > -1e-10, 1 - 1e-9, 1)
    chance, log_gain, parts, count = np.ones(len(events)), np.zeros(len(events)), [events], 0
    while len(sources):
        beyond, widths, children = normals @ centres - offsets, events.widths[sources], []
        for index, face in enumerate(faces):
            period = region.periods[face]
            depth = beyond[index] + period if period else -beyond[index]
            rows = np.flatnonzero((depth > 0) & (depth < reach * widths))
            step = depth[rows] - beyond[index, rows]
            after = beyond.take(rows, axis=1) + overlap[index, :, None] * step
            ranked, distance = after + tie_break, _least_distance(after, overlap) / widths[rows]
            nearest = chance[rows] * ((ranked[index] == ranked.max(axis=0)) & (distance < reach))
            if thinning:
                nearest = np.minimum(nearest, np.exp(-0.5 * distance**2) / thinning)
            kept = np.flatnonzero(np.diff(np.floor(np.cumsum(nearest / chance[rows]) + 0.5), prepend=0))
            rows, step = rows[kept], step[kept]
            gained = log_gain[rows] + (0 if slopes is None else slopes[sources[rows], face] * step)
            moved = centres.take(rows, axis=1) + normals[index, :, None] * step
            children.append((moved, sources[rows], nearest[kept], gained))
            if (count := count + len(rows)) > most:
                return None
        centres, sources, chance, log_gain = (
            np.concatenate(arrays, axis=-1) for arrays in zip(*children, strict=True)
        )
        weights = events.weights[sources] * np.exp(np.clip(log_gain, -30, _LARGEST_LOG_GAIN)) / chance
        parts.append(Mixture(centres.T, weights, events.widths[sources], events.sources[sources]))
    return Mixture.joined(*parts)


def _least_distance(beyond: Array, overlap: Array) -> Array:
    """A lower bound on the distance to the region, exact where its faces are at right angles."""
    out = np.maximum(beyond, 0)
    along_sum = (out * out).sum(axis=0) / np.sqrt(np.maximum((overlap @ out * out).sum(axis=0), 1e-300))
    return np.maximum(out.max(axis=0), along_sum)
