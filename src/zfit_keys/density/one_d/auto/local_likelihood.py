"""The exponential of a parabola, fitted to the events in a Gaussian window around each point.

This is local likelihood (Loader, Ann. Statist. 24 (1996) 1602; Hjort and Jones, ibid. 1619). It is
positive, exact for Gaussians and exponentials, and keeps the slope at an edge. The fit matches the
weight, mean and variance of the events in the window.
"""

from __future__ import annotations

import numpy as np

from ...arrays import TINY, Array
from ...kernels import GAUSSIAN
from ..clusters import Clusters

# A window ends after so many widths, where it has fallen to 1e-8.
WINDOW = 6.0
# Squared distances are capped, because the exponential is slow where it underflows.
_LARGEST_SQUARE = 200
# A flat prior of one event turns a nearly empty window into a plain kernel sum instead of a spike.
# It has faded to half when the window holds five events.
_PRIOR_EVENTS = 1.0
_PRIOR_FADE = 5.0
# Keeps variances and determinants positive where a window holds a single value.
_LEAST_VARIANCE = 1e-12
_LEAST_DETERMINANT = 1e-30
# The rest is in standard deviations of the window's events. An edge that is nearer than this needs the
# truncated fit,
_NEAR_EDGE = 4.5
# which integrates between these distances from their mean. A centre beyond the last gets nothing anyway.
_NEAREST_END = 0.05
_FARTHEST_END = 9
_FARTHEST_CENTRE = 30
# On [−1, 1] a second moment of one would need infinite coefficients.
_LARGEST_SECOND_MOMENT = 0.98
_MOST_NEWTON_STEPS = 25
_NEWTON_TOLERANCE = 1e-5
# A parabola with less than this share of the Gaussian's curvature is flat, and a step of Newton's method may
# then raise an end of it by about this much.
_FLAT_CURVATURE = 1 / 4
_LARGEST_SWING = 6
# Their values at the nodes stay in the cache.
_PARABOLAS_AT_ONCE = 600
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(24)
_PARABOLA = np.column_stack([_NODES, _NODES**2])
_MOMENTS = _NODES ** np.arange(5)[:, None] * _NODE_WEIGHTS


def window_sums(clusters: Clusters, at: Array, width: float) -> Array:
    """Σ w·exp(−u²/2)·(1, u, u²) around each point, with u the distance in widths.

    Each cluster counts as a Gaussian of its own variance, for which the sums have a closed form.
    """
    x = clusters.x
    first = x.searchsorted(at - WINDOW * width)
    size = max(int((x.searchsorted(at + WINDOW * width) - first).max()), 1)
    index = np.minimum(first, len(x) - size) + np.arange(size)[:, None]
    shrink = 1 / (1 + clusters.variance / width**2)
    terms = (clusters.weight * np.sqrt(shrink)).take(index)
    shrink = shrink.take(index)
    distance = (x.take(index) - at) / width
    u = distance * shrink
    terms *= np.exp(-0.5 * np.minimum(u * distance, _LARGEST_SQUARE))
    ones = np.ones(size)
    return np.array([ones @ terms, ones @ (terms * u), ones @ (terms * (u * u + 1 - shrink))])


def local_fit(sums: Array, lower: Array, upper: Array, event: Array) -> tuple[Array, Array]:
    """Fit every window. Lengths are in widths, from the window's centre.

    Args:
        sums: From `window_sums`.
        lower: Where the density ends on the left.
        upper: Where it ends on the right.
        event: The weight of one event there.

    Returns:
        The density at the centre, and the share of it that is left without one event at the centre.
    """
    total, first, second = sums
    prior = _PRIOR_EVENTS * event / (1 + total / (_PRIOR_FADE * event))
    flat_mean, flat_second = _flat_moments(lower, upper)
    mean = (first + prior * flat_mean) / (total + prior)
    variance = (second + prior * flat_second) / (total + prior) - mean**2
    sigma = np.sqrt(np.maximum(variance, _LEAST_VARIANCE))

    # Far from the edges, the window times the fit is the Gaussian with these moments.
    z = np.clip(-mean / sigma, -_FARTHEST_CENTRE, _FARTHEST_CENTRE)
    height = GAUSSIAN.pdf(z)
    leverage = z**2 + (z**2 - 1) ** 2 / 2
    a = (lower - mean) / sigma
    b = (upper - mean) / sigma
    cut = ((a > -_NEAR_EDGE) | (b < _NEAR_EDGE)) & (np.abs(z) < _FARTHEST_END)
    a = np.clip(a[cut], -_FARTHEST_END, -_NEAREST_END)
    b = np.clip(b[cut], _NEAREST_END, _FARTHEST_END)
    height[cut], leverage[cut] = _truncated_fit(a, b, z[cut])

    others = np.maximum(total - event, 0)
    left_out_share = others / np.maximum(total, TINY) * np.exp(-event * leverage / (others + prior))
    return total * height / sigma, left_out_share


def _flat_moments(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Mean and second moment of the window itself between the ends."""
    mean = np.zeros(len(lower))
    second = np.ones(len(lower))
    near = (lower > -WINDOW) | (upper < WINDOW)
    a = np.maximum(lower[near], -WINDOW)
    b = np.minimum(upper[near], WINDOW)
    middle, half = (a + b) / 2, (b - a) / 2
    # With u = middle + half·t, the window is the exponential of a parabola in t.
    m1, m2, _, _ = _parabola_moments(-middle * half, -0.5 * half * half)[1]
    mean[near] = middle + half * m1
    second[near] = middle * (middle + 2 * half * m1) + half * half * m2
    return mean, second


def _parabola_moments(linear: Array, square: Array) -> tuple[Array, Array]:
    """The logarithm of the integral of exp(linear·t + square·t²) over [−1, 1], and its moments 1 to 4."""
    top = np.empty(len(linear))
    raw = np.empty((len(_MOMENTS), len(linear)))
    coefficients = np.array([linear, square])
    for first in range(0, len(linear), _PARABOLAS_AT_ONCE):
        part = slice(first, first + _PARABOLAS_AT_ONCE)
        exponent = _PARABOLA @ coefficients[:, part]
        top[part] = exponent.max(axis=0)
        exponent -= top[part]
        raw[:, part] = _MOMENTS @ np.exp(exponent, out=exponent)
    return top + np.log(raw[0]), raw[1:] / raw[0]


def _truncated_fit(a: Array, b: Array, z: Array) -> tuple[Array, Array]:
    """Height at z, and leverage there, of the exp(parabola) on [a, b] with mean 0 and variance 1.

    The interval is mapped to [−1, 1], and a damped Newton's method starts from the uncut Gaussian.
    """
    middle, half = (a + b) / 2, (b - a) / 2
    mean = -middle / half
    second = np.minimum(mean**2 + half**-2, _LARGEST_SECOND_MOMENT)
    gaussian_square = -0.5 * half**2
    parabolas = np.array([mean * half**2, gaussian_square])
    active = np.arange(len(a))
    for _ in range(_MOST_NEWTON_STEPS - 1):
        linear, square = parabolas.take(active, axis=1)
        moments = _parabola_moments(linear, square)[1]
        m1, m2 = moments[:2]
        step1, step2, length = _solved(moments, mean[active] - m1, second[active] - m2)
        decrement = np.sqrt(length)
        # With a flat or convex parabola, a full step can raise a far end enough to swamp the rest.
        swing = np.abs(step2 * (1 - m2) - step1 * m1) + np.abs(step1)
        flat = square > _FLAT_CURVATURE * gaussian_square[active]
        damping = 1 / (1 + np.maximum(decrement, np.where(flat, swing / _LARGEST_SWING, 0)))
        moving = decrement > _NEWTON_TOLERANCE
        active = active[moving]
        if not len(active):
            break
        parabolas[0, active] = (linear + damping * step1)[moving]
        parabolas[1, active] = (square + damping * step2)[moving]
    linear, square = parabolas
    log_integral, moments = _parabola_moments(linear, square)
    t = np.clip((z - middle) / half, -1, 1)
    leverage = _solved(moments, t - moments[0], t * t - moments[1])[2]
    return np.exp(linear * t + square * t * t - log_integral) / half, leverage


def _solved(moments: Array, d1: Array, d2: Array) -> tuple[Array, Array, Array]:
    """C⁻¹d and d·C⁻¹d, where C is the covariance of (t, t²)."""
    m1, m2, m3, m4 = moments
    c11 = m2 - m1 * m1 + _LEAST_VARIANCE
    c12 = m3 - m1 * m2
    c22 = m4 - m2 * m2 + _LEAST_VARIANCE
    determinant = np.maximum(c11 * c22 - c12 * c12, _LEAST_DETERMINANT)
    s1 = (c22 * d1 - c12 * d2) / determinant
    s2 = (c11 * d2 - c12 * d1) / determinant
    return s1, s2, np.maximum(s1 * d1 + s2 * d2, 0)
