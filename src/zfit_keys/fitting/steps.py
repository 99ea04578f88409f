"""The step to the lowest point of a parabola, inside the limits, for a batch of fits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..density.arrays import Array
from ..model.blocks import Hessian, positive

# A yield that jumped to zero would switch off the parameters that could bring it back. So a step covers
# only this share of the way to a limit, unless the limit is within `_NEAR` errors.
_APPROACH, _NEAR = 0.8, 0.3
# A step goes on along the limits that it meets, but only along so many.
_MOST_LIMITS_MET = 30


class Step(NamedTuple):
    """Newton steps.

    Attributes:
        target: Where they end.
        gain: The fall that the parabola promises: Minuit's estimated distance to the minimum.
        pinned: True for a parameter that is left at a limit.
    """

    target: Array
    gain: Array
    pinned: Array


def scales_from(diagonal: Array, fallback: Array, unit: float = 1.0) -> Array:
    """Each parameter's error if all others were fixed, and the fallback where there is no curvature."""
    curved = np.abs(diagonal) > 0
    return np.where(curved, np.sqrt(unit / np.abs(np.where(curved, diagonal, 1))), fallback)


def newton_step(
    x: Array, gradient: Array, hessian: Hessian, limits: tuple[Array, Array], scales: Array, unit: float
) -> Step:
    """`scales` stand in for the errors of parameters without curvature. The gain is in `unit`."""
    layout, rest = hessian.layout, hessian.eliminated(gradient)
    here, lower, upper, fallback = (array[:, layout.outer] for array in (x, *limits, scales))
    diagonal = np.diagonal(rest.hessian, 0, 1, 2)
    size = scales_from(diagonal, fallback, unit)
    pinned = (
        ((here <= lower) & (rest.gradient > 0)) | ((here >= upper) & (rest.gradient < 0)) | (lower == upper)
    )
    stays = pinned | ((diagonal == 0) & (rest.gradient == 0))
    matrix = positive(_masked(rest.hessian * size[:, None] * size[:, :, None] / unit, stays))
    slope = np.where(stays, 0, rest.gradient * size / unit)
    room = (lower - here) / size, (upper - here) / size
    move = _bounded(matrix, slope, *(np.where(np.abs(way) < _NEAR, way, _APPROACH * way) for way in room))
    gain = -(move * (slope + (matrix @ move[:, :, None])[:, :, 0] / 2)).sum(axis=1)

    there = np.clip(here + move * size, lower, upper)
    for way, limit in zip(room, (lower, upper), strict=True):
        reached = (np.abs(move - way) < 1e-12) & ~stays
        there, pinned = np.where(reached, limit, there), pinned | reached
    if not layout.blocks:
        return Step(there, gain, pinned)
    target, all_pinned = x.copy(), np.zeros(x.shape, bool)
    target[:, layout.outer], all_pinned[:, layout.outer] = there, pinned
    for block, alone, follow in zip(layout.blocks, rest.moves, rest.follow, strict=True):
        target[:, block.inner] += alone + (follow @ (there - here)[:, block.touched, None])[:, :, 0]
        gain -= (alone * gradient[:, block.inner]).sum(axis=1) / (2 * unit)
    return Step(target, gain, all_pinned)


def _masked(matrix: Array, stays: Array) -> Array:
    if not stays.any():
        return matrix
    return np.where(stays[:, None] | stays[:, :, None], np.eye(stays.shape[1]), matrix)


def _bounded(matrix: Array, slope: Array, down: Array, up: Array) -> Array:
    """Towards the lowest point until a bound is met; then on, with that parameter staying there."""
    wanted = -np.linalg.solve(matrix, slope[:, :, None])[:, :, 0]
    if ((wanted >= down) & (wanted <= up)).all():
        return wanted
    move, stays = np.zeros(slope.shape), np.zeros(slope.shape, bool)
    for _ in range(_MOST_LIMITS_MET):
        bound = np.where(wanted < 0, down, up)
        shares = np.divide(bound - move, wanted, out=np.full(move.shape, np.inf), where=wanted != 0)
        share = np.clip(shares.min(axis=1, keepdims=True), 0, 1)
        meets = (np.arange(shares.shape[1]) == shares.argmin(axis=1)[:, None]) & (share < 1)
        move, stays = np.where(meets, bound, move + share * wanted), stays | meets
        if not meets.any():
            break
        rest = np.where(stays, 0, slope + (matrix @ move[:, :, None])[:, :, 0])
        wanted = -np.linalg.solve(_masked(matrix, stays), rest[:, :, None])[:, :, 0]
    return move
