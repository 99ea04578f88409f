"""Where functions that grow about in proportion to the distance reach given heights."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Sequence

import numpy as np

from ..density.arrays import Array

# The share of the height by which a crossing may miss it. Fits are not more precise than this.
_TOLERANCE = 2e-4
# While the crossing lies further out, each try goes at least and at most this many times as far as the last.
_LEAST_GROWTH, _MOST_GROWTH = 1.001, 4
_MOST_TRIES, _MOST_NARROWINGS = 20, 60


def crossings(
    function: Callable[[Array, Array], Array],
    heights: Sequence[float],
    guesses: Sequence[float],
    reaches: Sequence[float],
) -> Array:
    """The distances at which functions that start from zero reach their heights. All are searched at once.

    Args:
        function: From some distances, and which search each belongs to, to the values. They may be infinite.
        heights: Positive.
        guesses: Where to try first.
        reaches: How far each is allowed to go.

    Returns:
        Infinity where a function stays below its height.
    """
    searches = dict(enumerate(map(_search, guesses, reaches)))
    found, tried = np.empty(len(searches)), {number: next(search) for number, search in searches.items()}
    while tried:
        values = function(np.array(list(tried.values())), np.array(list(tried)))
        for number, value in zip(list(tried), values, strict=True):
            try:
                tried[number] = searches[number].send(min(value / heights[number], _MOST_GROWTH) - 1)
            except StopIteration as end:
                found[number] = end.value
                del tried[number]
    return found


def _search(guess: float, reach: float) -> Generator[float, float, float]:
    """It yields distances, and is told by which share of the height the function is too high there."""
    near, below, far = 0.0, -1.0, min(guess, reach)
    for _ in range(_MOST_TRIES):
        above = yield far
        if above > -_TOLERANCE:
            break
        if far >= reach:
            return math.inf
        slope = (above - below) / (far - near)
        target = far - above / slope if slope > 0 else math.inf
        near, below, far = far, above, min(max(target, _LEAST_GROWTH * far), _MOST_GROWTH * far, reach)
    else:
        return math.inf
    before, latest = (near, below), (far, above)
    for number in range(_MOST_NARROWINGS):
        slope = (latest[1] - before[1]) / (latest[0] - before[0])
        target = latest[0] - latest[1] / slope if slope > 0 else math.nan
        if abs(latest[1]) < _TOLERANCE or far - near < _TOLERANCE / 10 * far:
            return min(max(target, near), far) if abs(latest[1]) < _TOLERANCE and slope > 0 else latest[0]
        # The secant is quick on a smooth function, and halving is safe at a jump.
        if not near < target < far or (number > 4 and number % 2):
            target = (near + far) / 2
        before, latest = latest, (target, (yield target))
        near, far = (near, target) if latest[1] > 0 else (target, far)
    return latest[0]
