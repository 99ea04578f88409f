"""A search for the jumps and narrow peaks of a function that does not say where they are."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d

from ...density.arrays import Array
from ..ranges import Range

# A Gaussian line shows in its tails even if it is ten times narrower than the distance between these.
_POINTS = 2**18
# Fourth differences below this share of the values belong to structure that even panels resolve.
_SMOOTH = 1e-9
# Each costs a hundred panels.
_MOST_FEATURES = 64
_POINTS_IN_A_FEATURE = 129
# Each zoom is sixteen times closer, which ends near the rounding of the positions.
_ZOOMS, _ZOOM_POINTS = 7, np.linspace(-2, 2, 65)


def sharp_features(
    function: Callable[[Array], Array], limits: Range, known: Sequence[float]
) -> tuple[list[float], list[float]]:
    """The jumps, and the peaks or kinks, apart from those at `known` places."""
    x, step = np.linspace(*limits, _POINTS, retstep=True)
    values = np.nan_to_num(function(x), posinf=0)
    roughness = np.abs(np.diff(values, 4))
    is_sharp = roughness > _SMOOTH * (values[2:-2] + values.mean())
    places = np.flatnonzero(is_sharp & (roughness == maximum_filter1d(roughness, _POINTS_IN_A_FEATURE)))
    places = places[np.argsort(-roughness[places])[:_MOST_FEATURES]]
    centres = x[2:-2][places]
    centres = centres[(np.abs(centres[:, None] - known) > 3 * step).all(axis=1)]
    if not len(centres):
        return [], []
    bends, rows = [], np.arange(len(centres))
    for zoom in range(_ZOOMS):
        near = centres[:, None] + _ZOOM_POINTS * step * 2 / 16**zoom
        bend = np.abs(np.diff(np.nan_to_num(function(near.ravel())).reshape(near.shape), 2))
        centres = near[:, 1:-1][rows, bend.argmax(axis=1)]
        bends.append(bend.max(axis=1))
    # Only a jump looks the same from every distance.
    is_jump = np.abs(bends[-1] - bends[1]) < 0.1 * bends[1]
    return centres[is_jump].tolist(), centres[~is_jump].tolist()
