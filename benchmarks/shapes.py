"""Test shapes with a known density: mixtures whose parts are each cut to the domain."""

from dataclasses import dataclass

import numpy as np
from scipy import stats


@dataclass(frozen=True)
class Shape:
    bounds: tuple[float, float]
    parts: tuple

    def pdf(self, x: np.ndarray) -> np.ndarray:
        return sum(share * part.pdf(x) / np.diff(part.cdf(self.bounds))[0] for share, part in self.parts)

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        counts = rng.multinomial(n, [share for share, _ in self.parts])
        drawn = [
            part.ppf(rng.uniform(*part.cdf(self.bounds), count))
            for count, (_, part) in zip(counts, self.parts, strict=True)
        ]
        return rng.permutation(np.concatenate(drawn))

    def grid(self, cells: int = 4000) -> np.ndarray:
        edges = np.linspace(*self.bounds, cells + 1)
        return (edges[1:] + edges[:-1]) / 2

    def squared_error(self, values: np.ndarray) -> float:
        """The integrated squared error of values on `grid()`."""
        return float(np.mean((values - self.pdf(self.grid(len(values)))) ** 2) * np.diff(self.bounds)[0])


class _Argus(type(stats.argus)):
    """With the quantiles in closed form; SciPy searches for each."""

    def _ppf(self, q, chi):
        gamma = stats.gamma(1.5)
        return np.sqrt(1 - 2 * gamma.ppf((1 - q) * gamma.cdf(chi**2 / 2)) / chi**2)


def _mix(bounds: tuple[float, float], *parts: tuple) -> Shape:
    return Shape(bounds, parts)


normal = stats.norm
STANDARD = {
    "gauss": _mix((-5, 5), (1, normal())),
    "falling": _mix((0, 5), (1, stats.expon())),
    "peak_on_slope": _mix((5000, 5600), (0.2, normal(5280, 6)), (0.8, stats.expon(5000, 400))),
    "classifier": _mix((0, 1), (0.6, stats.beta(1, 12)), (0.4, stats.beta(9, 1))),
    "resolution": _mix((-10, 10), (0.85, normal(-0.1, 0.6)), (0.14, normal(-0.7, 1.8)), (0.01, normal(0, 8))),
    "crystal_ball": _mix((-12, 4), (1, stats.crystalball(1.2, 3))),
}
FURTHER = {
    "flat": _mix((0, 1), (1, stats.uniform())),
    "three_peaks": _mix(
        (8.5, 11.5),
        (0.3, normal(9.46, 0.07)),
        (0.12, normal(10.02, 0.075)),
        (0.08, normal(10.36, 0.08)),
        (0.5, stats.expon(8.5, 5)),
    ),
    "threshold": _mix((0, 10), (1, stats.gamma(1.5))),
    "end_point": _mix((0, 1.1), (1, _Argus(a=0, b=1)(2.0))),
    "breit_wigner": _mix((60, 120), (1, stats.cauchy(91, 1.8))),
    "long_tail": _mix((0, 30), (1, stats.lognorm(0.9))),
    "power_law": _mix((1, 20), (1, stats.pareto(3))),
    "small_bump": _mix((100, 160), (0.04, normal(125, 1.7)), (0.96, stats.expon(100, 30))),
    "angular": _mix((0, 1), (0.6, stats.uniform()), (0.2, stats.beta(3, 1)), (0.2, stats.beta(1, 3))),
    "kinematic_edge": _mix((0, 1), (0.6, stats.powerlaw(2, scale=0.6)), (0.4, stats.expon(0, 0.7))),
}
SHAPES = STANDARD | FURTHER
