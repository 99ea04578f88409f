"""Densities on curved regions, whose truth is known."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import zfit_keys as zk

D0 = zk.dalitz_region(1.86484, 0.49761, 0.13957, 0.13957)


@dataclass(frozen=True)
class Case:
    """`events` are generated evenly in the region, and each is kept with the probability `efficiency`."""

    bounds: list[tuple[float, float]]
    inside: Callable[[np.ndarray], np.ndarray]
    efficiency: Callable[[np.ndarray], np.ndarray]
    events: int = 20_000

    def flat(self, n: int, rng: np.random.Generator) -> np.ndarray:
        points = np.empty((0, len(self.bounds)))
        while len(points) < n:
            more = rng.uniform(*np.transpose(self.bounds), (2 * n, len(self.bounds)))
            points = np.vstack([points, more[self.inside(more)]])
        return points[:n]

    def simulated(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The events that passed, and all of them."""
        generated = self.flat(self.events, rng)
        return generated[rng.random(self.events) < self.efficiency(generated)], generated


def dalitz_efficiency(x: np.ndarray) -> np.ndarray:
    s, t = x.T
    return 0.75 - 0.072 * (s - t) ** 2 - 0.35 * np.exp(-(((s + t - 3.7) / 0.45) ** 2))


def resonances(x: np.ndarray) -> np.ndarray:
    """Bands like those of K*(892) and ρ(770), on a flat part."""
    s, t = x.T
    return 0.03 + 0.7 / (1 + ((s - 0.795) / 0.045) ** 2) + 0.25 / (1 + ((s + t - 3.163) / 0.116) ** 2)


def in_ring(x: np.ndarray) -> np.ndarray:
    return (np.hypot(*x.T) < 1) & (np.hypot(x[:, 0] - 0.2, x[:, 1]) > 0.4)


def in_ball(x: np.ndarray) -> np.ndarray:
    return (x**2).sum(axis=1) < 1


CASES = {
    "dalitz": Case([(0.4, 3.0)] * 2, D0, dalitz_efficiency),
    "resonances": Case([(0.4, 3.0)] * 2, D0, resonances, 100_000),
    "ring": Case([(-1, 1)] * 2, in_ring, lambda x: 0.5 + 0.25 * x[:, 0] + np.sin(4 * x[:, 1] + x[:, 0]) / 5),
    "ball": Case(
        [(-1, 1)] * 3,
        in_ball,
        lambda x: 0.6 + 0.2 * x[:, 0] - 0.3 * x[:, 2] ** 2 + 0.15 * np.sin(3 * (x[:, 0] + x[:, 1])),
        50_000,
    ),
}
