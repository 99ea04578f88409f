"""Kernels. Each has unit variance, so a bandwidth is a standard deviation whatever the kernel."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, number_between, unknown
from .._pickling import PickledByName
from .arrays import HUGE, Array, interpolated, midpoints, numeric, running_sum

_ROOT5 = math.sqrt(5)
_ROOT6 = math.sqrt(6)
# Beyond so many standard deviations a Gaussian is below 1e-12 of its peak.
_GAUSSIAN_REACH = 7.5
# Linear interpolation between so many heights follows a smooth kernel to about 1e-7.
_HEIGHTS = 8193
# Allowances for rounding in a user's function, as shares of its peak.
_NEGATIVE_ROUNDING = 1e-12
_SYMMETRY_ROUNDING = 1e-9


class Kernel(PickledByName):
    """A kernel of your own, for `estimate(..., kernel=Kernel(function, support))`.

    The function is tabulated, normalised and stretched to unit variance, so a shape made with it
    can be saved like any other.

    Args:
        function: Symmetric and non-negative; takes and returns an array.
        support: The function is taken as zero beyond ±support.
        name: Shown when the estimate is printed.
    """

    def __init__(
        self, function: Callable[[Array], ArrayLike], support: float = 1.0, name: str = "custom"
    ) -> None:
        if not callable(function):
            raise InputError(f"a kernel is made from a function, not from {type(function).__name__}")
        u = np.linspace(-1, 1, _HEIGHTS) * number_between("the kernel's support", support, 1 / HUGE, HUGE)
        heights = numeric(function(u), "the kernel").astype(float)
        if heights.shape not in (u.shape, (), (1,)):
            raise InputError("a kernel must return one number for each entry of an array")
        heights = np.broadcast_to(heights, u.shape)
        peak = heights.max()
        if not np.isfinite(heights).all() or heights.min() < -_NEGATIVE_ROUNDING * peak or peak <= 0:
            raise InputError("a kernel must be finite, non-negative and not zero everywhere")
        if not np.allclose(heights, heights[::-1], atol=_SYMMETRY_ROUNDING * peak):
            raise InputError("a kernel must be symmetric about zero")
        self.name = str(name)
        self._heights = np.maximum(heights, 0)


@dataclass(frozen=True)
class UnitKernel:
    """Density and distribution function of a kernel, and how far it reaches. A user's has `heights`."""

    name: str
    pdf: Callable[[Array], Array]
    cdf: Callable[[Array], Array]
    reach: float
    heights: Array | None = None

    def __reduce__(self) -> tuple[object, ...]:
        # The fast paths know the Gaussian by identity, which a copy on a worker would lose.
        if self.heights is None:
            return unit_kernel, (self.name,)
        return tabulated_kernel, (self.name, self.heights)


def _gaussian_pdf(u: Array) -> Array:
    # In place, because tabulating a sum spends most of its time here.
    exponent = np.square(u, dtype=float)
    exponent *= -0.5
    exponent -= 0.5 * math.log(2 * math.pi)
    return np.exp(exponent)


def _gaussian_cdf(u: Array) -> Array:
    from scipy.special import ndtr

    return ndtr(u)


def _triangular_pdf(u: Array) -> Array:
    return np.maximum(_ROOT6 - np.abs(u), 0) / 6


def _triangular_cdf(u: Array) -> Array:
    t = np.clip(u / _ROOT6, -1, 1)
    return 0.5 + t * (1 - np.abs(t) / 2)


def _epanechnikov_pdf(u: Array) -> Array:
    return np.maximum(5 - u * u, 0) * (0.15 / _ROOT5)


def _epanechnikov_cdf(u: Array) -> Array:
    t = np.clip(u / _ROOT5, -1, 1)
    return 0.5 + t * (3 - t * t) / 4


GAUSSIAN = UnitKernel("gaussian", _gaussian_pdf, _gaussian_cdf, _GAUSSIAN_REACH)
BUILT_IN = {
    "gaussian": GAUSSIAN,
    "triangular": UnitKernel("triangular", _triangular_pdf, _triangular_cdf, _ROOT6),
    "epanechnikov": UnitKernel("epanechnikov", _epanechnikov_pdf, _epanechnikov_cdf, _ROOT5),
}


def unit_kernel(kernel: str | Kernel | UnitKernel) -> UnitKernel:
    """Resolve the `kernel` argument."""
    if isinstance(kernel, UnitKernel):
        return kernel
    if isinstance(kernel, Kernel):
        return tabulated_kernel(kernel.name, kernel._heights)  # noqa: SLF001
    if callable(kernel):
        raise InputError("wrap a kernel function with its support: kernel=zk.Kernel(function, support)")
    if not isinstance(kernel, str) or kernel not in BUILT_IN:
        raise unknown("kernel", kernel, BUILT_IN)
    return BUILT_IN[kernel]


def tabulated_kernel(name: str, heights: Array) -> UnitKernel:
    """A kernel from evenly spaced heights over its support, normalised and stretched to unit variance."""
    u = np.linspace(-1, 1, len(heights))
    shares = midpoints(heights)
    u /= math.sqrt(np.average(midpoints(u) ** 2, weights=shares))
    heights = heights / (shares.sum() * (u[1] - u[0]))
    pdf = partial(interpolated, knots=u, values=heights, outside=0)
    cdf = partial(interpolated, knots=u, values=running_sum(shares) / shares.sum())
    return UnitKernel(name, pdf, cdf, float(u[-1]), heights)
