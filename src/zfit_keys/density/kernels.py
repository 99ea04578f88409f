"""Kernels. Each has unit variance, so a bandwidth is a standard deviation whatever the kernel."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError, positive_number, unknown
from .arrays import Array

_ROOT5, _ROOT6 = math.sqrt(5), math.sqrt(6)


class Kernel:
    """A kernel of your own, for `estimate(..., kernel=Kernel(function, support))`.

    The function is tabulated, normalised and stretched to unit variance, so a shape made with it
    can be saved like any other.

    Args:
        function: Symmetric and non-negative; takes and returns an array.
        support: The function is taken as zero beyond ±support.
        name: Shown when the estimate is printed.
    """

    def __init__(self, function: Callable[[Array], Any], support: float = 1.0, name: str = "custom") -> None:
        u = np.linspace(-1, 1, 8193) * positive_number("the kernel's support", support)
        height = np.broadcast_to(np.asarray(function(u), dtype=float), u.shape)
        if not np.isfinite(height).all() or height.min() < -1e-12 * height.max() or height.max() <= 0:
            raise InputError("a kernel must be finite, non-negative and not zero everywhere")
        if not np.allclose(height, height[::-1], atol=1e-9 * height.max()):
            raise InputError("a kernel must be symmetric about zero")
        height = np.maximum(height, 0)
        share = (height[1:] + height[:-1]) / 2
        sigma = math.sqrt(np.average(((u[1:] + u[:-1]) / 2) ** 2, weights=share))
        self.name = name
        self._u = u / sigma
        self._height = height / (share.sum() * (self._u[1] - self._u[0]))
        self._below = np.append(0, np.cumsum(share)) / share.sum()

    def _pdf(self, u: Array) -> Array:
        return np.interp(u, self._u, self._height, left=0, right=0)

    def _cdf(self, u: Array) -> Array:
        return np.interp(u, self._u, self._below)


@dataclass(frozen=True)
class UnitKernel:
    """Density and distribution function of a kernel, and how far it reaches."""

    name: str
    pdf: Callable[[Array], Array]
    cdf: Callable[[Array], Array]
    reach: float
    heights: Array | None = None

    def __reduce__(self) -> tuple:
        # The fast paths know the Gaussian by identity, which a copy on a worker would lose.
        if self.heights is None:
            return unit_kernel, (self.name,)
        return UnitKernel, (self.name, self.pdf, self.cdf, self.reach, self.heights)


def _gaussian_pdf(u: Array) -> Array:
    return np.exp(-0.5 * u * u - 0.5 * math.log(2 * math.pi))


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


GAUSSIAN = UnitKernel("gaussian", _gaussian_pdf, _gaussian_cdf, 7.5)
BUILT_IN = {
    "gaussian": GAUSSIAN,
    "triangular": UnitKernel("triangular", _triangular_pdf, _triangular_cdf, _ROOT6),
    "epanechnikov": UnitKernel("epanechnikov", _epanechnikov_pdf, _epanechnikov_cdf, _ROOT5),
}


def unit_kernel(kernel: Any) -> UnitKernel:
    """Resolve the `kernel` argument."""
    if isinstance(kernel, UnitKernel):
        return kernel
    if isinstance(kernel, Kernel):
        return UnitKernel(kernel.name, kernel._pdf, kernel._cdf, float(kernel._u[-1]), kernel._height)
    if callable(kernel):
        raise InputError("wrap a kernel function with its support: kernel=zk.Kernel(function, support)")
    if not isinstance(kernel, str) or kernel not in BUILT_IN:
        raise unknown("kernel", kernel, BUILT_IN)
    return BUILT_IN[kernel]


def tabulated_kernel(name: str, heights: Array) -> UnitKernel:
    """A user's kernel, from the table that was saved with a shape."""
    return unit_kernel(Kernel(lambda _: heights, 1.0, name))
