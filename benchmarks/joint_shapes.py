"""Test shapes in two and three dimensions: a box, a way to draw, and the density up to a factor."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats


@dataclass(frozen=True)
class JointShape:
    bounds: tuple
    draw: Callable
    height: Callable

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        events, (lower, upper) = np.column_stack(self.draw(3 * n, rng)), np.transpose(self.bounds)
        return events[((events > lower) & (events < upper)).all(axis=1)][:n]

    def grid(self) -> np.ndarray:
        cells = 100 if len(self.bounds) == 2 else 50
        centres = [lo + (hi - lo) * (np.arange(cells) + 0.5) / cells for lo, hi in self.bounds]
        return np.stack(np.meshgrid(*centres, indexing="ij"), axis=-1).reshape(-1, len(centres))

    def squared_error(self, values: np.ndarray) -> float:
        """Of values on the grid, after normalising them there."""
        truth = self.height(*self.grid().T)
        return (
            np.mean((values / values.mean() - truth / truth.mean()) ** 2) / np.ptp(self.bounds, axis=1).prod()
        )


def _sheared(bend: Callable, width: float, bounds: tuple) -> JointShape:
    def draw(n, rng):
        x = rng.normal(size=n)
        return x, rng.normal(bend(x), width)

    return JointShape(bounds, draw, lambda x, y: stats.norm.pdf(x) * stats.norm.pdf(y, bend(x), width))


def _mixture(bounds: tuple, *parts: tuple) -> JointShape:
    def draw(n, rng):
        drawn = np.array([[axis.rvs(n, random_state=rng) for axis in axes] for _, *axes in parts])
        return drawn[rng.choice(len(parts), n, p=[part[0] for part in parts]), :, np.arange(n)].T

    def height(*columns):
        return sum(
            share * np.prod([axis.pdf(x) for axis, x in zip(axes, columns, strict=True)], axis=0)
            for share, *axes in parts
        )

    return JointShape(bounds, draw, height)


def correlated_gaussian(ndim: int) -> JointShape:
    normal = stats.multivariate_normal(np.zeros(ndim), (np.eye(ndim) + 1) / 2)
    return JointShape(
        ((-5, 5),) * ndim,
        lambda n, rng: normal.rvs(n, random_state=rng).T,
        lambda *columns: normal.pdf(np.column_stack(columns)),
    )


_SQUARE, _FLAT = ((0, 1), (0, 1)), stats.uniform()
JOINT_SHAPES = {
    "correlated Gaussian": _sheared(lambda x: 0.8 * x, 0.6, ((-5, 5), (-5, 5))),
    "curved ridge": _sheared(lambda x: 0.5 * x * x, 0.3, ((-4, 4), (-2, 8))),
    "peak on a background": _mixture(
        _SQUARE, (0.2, stats.norm(0.5, 0.03), stats.norm(0.4, 0.04)), (0.8, stats.expon(0, 1), _FLAT)
    ),
    "piled in a corner": _mixture(_SQUARE, (1, stats.expon(0, 0.2), stats.expon(0, 0.3))),
    "mass peak and classifier": _mixture(
        _SQUARE, (0.3, stats.norm(0.5, 0.02), stats.beta(4, 1)), (0.7, _FLAT, stats.beta(1, 3))
    ),
}
_CUBE = ((0, 1),) * 3
SOLID_SHAPES = {
    "3-D correlated Gaussian": correlated_gaussian(3),
    "3-D peak on a background": _mixture(
        _CUBE,
        (0.3, stats.norm(0.5, 0.05), stats.norm(0.4, 0.08), stats.beta(3, 2)),
        (0.7, stats.expon(0, 1), _FLAT, stats.beta(1, 2)),
    ),
    "3-D piled in a corner": _mixture(_CUBE, (1, stats.expon(0, 0.2), stats.expon(0, 0.3), stats.beta(2, 3))),
}
