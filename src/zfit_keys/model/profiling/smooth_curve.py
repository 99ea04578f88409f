"""A density whose logarithm is a straight line plus a Gaussian process, and its fit to a sample.

docs/methods.md gives the reasons. The constants were chosen on the cases of benchmarks/search.py.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from ..._errors import InputError
from ...density.arrays import Array
from ..ranges import Range
from ..templates.grid import Grid
from .sample_likelihood import SampleLikelihood

# The standard deviation of the process. With 1, a turn-on leaves four times the spurious signal, and with 5
# the error of a peak is 3 % larger.
_AMPLITUDE = 2.0
# That of the line's rise over the range, which is as good as free.
_RISE = 100.0
# The process is pinned at points this many scales apart, and at no fewer than so many.
_SPACING, _FEWEST_ANCHORS = 0.4, 16
# Eigenfunctions with less than this share of the first one's variance would not be seen in 10⁸ events.
_NEGLIGIBLE = 1e-9
_CELLS_PER_SCALE, _FEWEST_CELLS = 24, 192
# Each scale in the range costs two parameters.
MOST_SCALES = 50
_MOST_STEPS, _MOST_HALVINGS, _CONVERGED = 200, 40, 1e-9


@dataclass(frozen=True)
class Process:
    """The functions whose coefficients have a unit prior: the line, and the kernel's eigenfunctions."""

    limits: Range
    scale: float

    def __post_init__(self) -> None:
        if self._scales > MOST_SCALES:
            lo, hi = self.limits
            raise InputError(
                f"a scale of {self.scale:g} is too small for the range from {lo:g} to {hi:g}: it must be at "
                f"least {(hi - lo) / MOST_SCALES:.3g}, in the observable's units"
            )

    @property
    def _scales(self) -> float:
        return (self.limits[1] - self.limits[0]) / self.scale

    @functools.cached_property
    def grid(self) -> Grid:
        cells = max(math.ceil(_CELLS_PER_SCALE * self._scales), _FEWEST_CELLS)
        return Grid((np.linspace(*self.limits, cells + 1),), (False,))

    @property
    def size(self) -> int:
        return 1 + self._modes.shape[1]

    def __call__(self, x: Array) -> Array:
        """From shape (n,) to shape (n, functions)."""
        shares = (x - self.limits[0]) / (self.limits[1] - self.limits[0])
        return np.column_stack([_RISE * (shares - 0.5), self._kernel(shares) @ self._modes])

    def _kernel(self, shares: Array) -> Array:
        return np.exp(-0.5 * ((shares[:, None] - self._anchors) * self._scales) ** 2)

    @functools.cached_property
    def _anchors(self) -> Array:
        return np.linspace(0, 1, max(math.ceil(self._scales / _SPACING), _FEWEST_ANCHORS))

    @functools.cached_property
    def _modes(self) -> Array:
        variances, vectors = np.linalg.eigh(self._kernel(self._anchors))
        kept = np.flatnonzero(variances > _NEGLIGIBLE * variances[-1])[::-1]
        # The signs would otherwise be the library's choice, and a checkpoint must suit every machine.
        return _AMPLITUDE * vectors[:, kept] * np.copysign(variances[kept] ** -0.5, vectors[0, kept])


def best_coefficients(likelihood: SampleLikelihood) -> Array:
    """By Newton's method, since the function is convex."""
    a = np.zeros(len(likelihood.sums))
    for _ in range(_MOST_STEPS):
        (value,), (gradient,), (hessian,) = likelihood.expansion(a[None])
        step = -np.linalg.solve(hessian, gradient)
        if -gradient @ step < _CONVERGED * max(1, abs(value) * 1e-4):
            return a + step
        for _ in range(_MOST_HALVINGS):
            if likelihood.expansion((a + step)[None])[0][0] < value:
                break
            step /= 2
        a = a + step
    raise InputError("no smooth curve fits its events: negative weights may outweigh the others")
