"""Where a function that grows about in proportion to the distance reaches a given height."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

from scipy.optimize import brentq

# The share of the height by which a crossing may miss it. Fits are not more precise than this.
_TOLERANCE = 2e-4
# While the crossing lies further out, each try goes at least and at most this many times as far as the last.
_LEAST_GROWTH, _MOST_GROWTH = 1.001, 4
_MOST_TRIES = 20


def crossing(function: Callable[[float], float], height: float, guess: float, reach: float) -> float:
    """The distance at which a function that starts from zero reaches the height.

    Args:
        function: It may be infinite.
        height: Positive.
        guess: Where to try first.
        reach: How far it is allowed to go.

    Returns:
        Infinity if the function stays below the height.
    """

    @functools.cache
    def excess(distance: float) -> float:
        share = min(function(distance) / height, _MOST_GROWTH) if distance else 0.0
        return 0.0 if abs(share - 1) < _TOLERANCE else share - 1

    near, far = 0.0, min(guess, reach)
    for _ in range(_MOST_TRIES):
        if excess(far) >= 0:
            return float(brentq(excess, near, far, xtol=1e-12 * far, rtol=_TOLERANCE / 10))
        if far >= reach:
            break
        slope = (excess(far) - excess(near)) / (far - near)
        target = far - excess(far) / slope if slope > 0 else math.inf
        near, far = far, min(max(target, _LEAST_GROWTH * far), _MOST_GROWTH * far, reach)
    return math.inf
