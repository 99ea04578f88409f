"""Densities and their convolutions by plain quadrature, as the judge of the PDFs' lattices."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.interpolate import CubicSpline

NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)
GRADING = np.outer([-1, 1], 0.2 * 0.5 ** np.arange(36)).ravel()


@dataclass
class Curve:
    """A function of one variable, and the marks at which it may jump or have a peak of any width."""

    at: Callable[[np.ndarray], np.ndarray]
    marks: list[float] = field(default_factory=list)

    def edges(self, lo: float, hi: float, panels: int = 500) -> np.ndarray:
        around_marks = np.add.outer(np.unique(self.marks), np.append(GRADING, 0)).ravel()
        return np.unique(np.clip(np.append(np.linspace(lo, hi, panels + 1), around_marks), lo, hi))

    def areas(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        half = (ends - starts) / 2
        x = (starts + half)[:, None] + half[:, None] * NODES
        with np.errstate(all="ignore"):
            return self.at(x.ravel()).reshape(x.shape) @ WEIGHTS * half

    def area(self, ranges) -> float:
        return sum(self.areas(edges[:-1], edges[1:]).sum() for edges in (self.edges(*own) for own in ranges))

    def cumulative(self, lo: float, hi: float) -> Callable[[np.ndarray], np.ndarray]:
        edges = self.edges(lo, hi)
        below = np.append(0, np.cumsum(self.areas(edges[:-1], edges[1:])))

        def up_to(x):
            x = np.clip(x, lo, hi)
            panel = np.searchsorted(edges, x, side="right") - 1
            return below[panel] + np.nan_to_num(self.areas(edges[panel], x))

        return up_to

    def cut(self, ranges) -> "Curve":
        def at(x):
            inside = np.any([(x >= lo) & (x <= hi) for lo, hi in ranges], axis=0)
            values = np.zeros(len(x))
            values[inside] = self.at(x[inside]) if inside.any() else 0
            return values

        return Curve(at, [*self.marks, *(end for own in ranges for end in own if np.isfinite(end))])

    def stretched(self, offset: float, factor: float) -> "Curve":
        """The density of offset + factor · x."""
        marks = [offset + factor * mark for mark in self.marks]
        return Curve(lambda x: self.at((x - offset) / factor) / factor, marks)

    def times(self, other: "Curve") -> "Curve":
        return Curve(lambda x: self.at(x) * other.at(x), self.marks + other.marks)

    @property
    def extent(self) -> tuple[float, float]:
        """Of a curve that has been cut."""
        return min(self.marks), max(self.marks)


def combined(formula: Callable[..., np.ndarray], curves: list[Curve]) -> Curve:
    marks = [mark for curve in curves for mark in curve.marks]
    return Curve(lambda x: formula(*(curve.at(x) for curve in curves)), marks)


def convolved(model: Curve, resolution: Curve, x: np.ndarray) -> np.ndarray:
    """The density of the sum at each x."""

    def at(point):
        mirrored = Curve(lambda r: model.at(point - r), [point - mark for mark in model.marks])
        return mirrored.times(resolution).area([resolution.extent])

    return np.array([at(point) for point in x])


def smeared(model: Curve, sigma: float, lo: float, hi: float) -> Curve:
    """With a Gaussian. The result is smooth, and is interpolated."""
    edges = model.edges(lo - 9 * sigma, hi + 9 * sigma, 1000)
    half = np.diff(edges)[:, None] / 2
    t = (edges[:-1, None] + half * (1 + NODES)).ravel()
    with np.errstate(all="ignore"):
        masses = model.at(t) * (half * WEIGHTS).ravel()
    x = np.arange(lo, hi, sigma / 10)
    near = (slice(*np.searchsorted(t, [point - 9 * sigma, point + 9 * sigma])) for point in x)
    values = [
        masses[own] @ np.exp(-0.5 * ((t[own] - point) / sigma) ** 2)
        for point, own in zip(x, near, strict=True)
    ]
    return Curve(CubicSpline(x, values))


def convolved_area(model: Curve, resolution: Curve, ranges) -> float:
    """The integral of `convolved` over a sum of ranges."""
    first, last = resolution.extent
    up_to, area = resolution.cumulative(first, last), 0.0
    for lo, hi in ranges:
        marks = [end - mark for end in (lo, hi) for mark in resolution.marks]
        accepted = Curve(lambda t, lo=lo, hi=hi: up_to(hi - t) - up_to(lo - t), marks)
        area += model.times(accepted).area([(lo - last, hi - first)])
    return area
