"""A simulated B-factory sample. It uses NumPy alone, so it is independent of the PDFs that fit it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...density.arrays import Array

TRUTH = {"S": 0.70, "C": 0.0, "tau": 1.517, "dm": 0.5065, "mistag": 0.2, "delta_mistag": 0.0}
RANGES = {"dt": (-20.0, 20.0), "mass": (5.2, 5.29), "residual": (-10.0, 10.0)}
# Share, mean and width in ps of a core, a skewed tail and outliers.
_RESOLUTION = np.array([(0.85, -0.1, 0.6), (0.14, -0.7, 1.8), (0.01, 0.0, 8.0)])


@dataclass(frozen=True)
class Samples:
    """Columns (dt, tag[, mass]) of the data; residuals; signal masses; background (dt, mass)."""

    data: Array
    residuals: Array
    signal: Array | None = None
    background: Array | None = None


def _inside(values: Array, name: str) -> Array:
    return (values >= RANGES[name][0]) & (values <= RANGES[name][1])


def residuals(n: int, rng: np.random.Generator) -> Array:
    _, mean, width = _RESOLUTION[rng.choice(3, 2 * n + 20, p=_RESOLUTION[:, 0])].T
    drawn = mean + width * rng.standard_normal(len(mean))
    return drawn[_inside(drawn, "residual")][:n]


def decays(n: int, rng: np.random.Generator, truth: Mapping[str, float] = TRUTH) -> Array:
    """Columns dt and tag."""
    t = rng.laplace(0, truth["tau"], 2 * n + 20)
    oscillation = truth["S"] * np.sin(truth["dm"] * t) - truth["C"] * np.cos(truth["dm"] * t)
    asymmetry = (1 - 2 * truth["mistag"]) * oscillation - truth["delta_mistag"]
    tag = np.where(2 * rng.random(len(t)) < 1 + asymmetry, 1.0, -1.0)
    measured = t + residuals(len(t), rng)
    return np.column_stack([measured, tag])[_inside(measured, "dt")][:n]


def _signal_masses(n: int, rng: np.random.Generator) -> Array:
    size = 2 * n + 20
    mass = rng.normal(5.2795, 0.0027, size) - (rng.random(size) < 0.1) * rng.exponential(0.006, size)
    return mass[_inside(mass, "mass")][:n]


def _background(n: int, rng: np.random.Generator) -> Array:
    size = 2 * n + 20
    dt = (rng.random(size) < 0.3) * rng.laplace(0, 1.2, size) + 1.3 * residuals(size, rng)
    # In 1 − (m/m₀)², the ARGUS shape is a gamma distribution.
    mass = RANGES["mass"][1] * np.sqrt(np.maximum(1 - rng.gamma(1.5, 1 / 25, 6 * size), 0))
    return np.column_stack([dt[_inside(dt, "dt")][:n], mass[_inside(mass, "mass")][:n]])


def simulate(
    seed: int, truth: Mapping[str, float] = TRUTH, n_signal: int = 12_000, n_background: int = 6_000
) -> Samples:
    rng = np.random.default_rng(seed)
    signal = np.column_stack([decays(n_signal, rng, truth), _signal_masses(n_signal, rng)])
    background = np.insert(_background(n_background, rng), 1, rng.choice([-1.0, 1.0], n_background), axis=1)
    control = 30_000
    data = rng.permutation(np.concatenate([signal, background]))
    return Samples(data, residuals(control, rng), _signal_masses(control, rng), _background(control, rng))
