"""Detectors whose response depends on the true value, and a spectrum with a narrow line."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from iminuit import Minuit
from scipy.special import ndtr

TRUE_RANGE, FIT_RANGE = (0.0, 10.0), (1.0, 8.0)
TRUTH = {"slope": -0.4, "position": 6.0, "share": 0.1}
LINE_WIDTH = 0.05


def calorimeter(z, rng):
    tail = rng.exponential(3, len(z)) * (rng.random(len(z)) < 0.03 * z)
    return 0.97 * z + (0.05 + 0.08 * np.sqrt(z)) * (rng.normal(size=len(z)) - tail)


def proportional(z, rng):
    return z * (1 + 0.03 * rng.standard_t(5, len(z)))


def bent(z, rng):
    return z - 0.025 * z**2 + 0.15 * np.sin(1.5 * z) + (0.1 + 0.01 * z) * rng.normal(size=len(z))


@dataclass(frozen=True)
class Case:
    """The simulation generates `generated` events as e^(−fall · z), and `unit` multiplies every value."""

    detector: Callable[[np.ndarray, np.random.Generator], np.ndarray] = calorimeter
    generated: int = 20_000
    decays: int = 40_000
    fall: float = 0.0
    is_weighted: bool = False
    unit: float = 1.0

    def simulation(self, rng):
        """The pairs that passed, their weights, and the true values of all events with theirs."""
        z = falling(self.generated, self.fall, rng)
        weights = rng.gamma(2, 1, len(z)) * np.exp(-0.2 * z) if self.is_weighted else np.ones(len(z))
        passed = passes(z, rng)
        return z[passed], self.detector(z[passed], rng), weights[passed], z, weights

    def data(self, rng):
        line = rng.binomial(self.decays, TRUTH["share"])
        z = np.append(rng.normal(TRUTH["position"], LINE_WIDTH, line), falling(self.decays - line, 0.4, rng))
        x = self.detector(z[passes(z, rng)], rng)
        return x[(x > FIT_RANGE[0]) & (x < FIT_RANGE[1])]


def passes(z, rng):
    return rng.random(len(z)) < 1 / (1 + np.exp(3 - 2 * z))


def falling(n, rate, rng):
    shares, length = rng.random(n), TRUE_RANGE[1]
    return -np.log1p(shares * np.expm1(-rate * length)) / rate if rate else shares * length


CASES = {
    "calorimeter": Case(),
    "proportional": Case(proportional),
    "bent": Case(bent),
    "falling": Case(fall=0.4),
    "weighted": Case(is_weighted=True),
    "few": Case(generated=1_000),
    "units": replace(Case(), unit=1e-9),
}


class Matrix:
    """The peer: a binned response, fitted by iminuit with or without Barlow and Beeston's errors."""

    def __init__(self, simulation, true_bins, reconstructed_bins=35):
        true, reconstructed, weights, generated, generated_weights = simulation
        self.true_edges = np.linspace(*TRUE_RANGE, true_bins + 1)
        self.edges = np.linspace(*FIT_RANGE, reconstructed_bins + 1)
        totals = np.maximum(np.histogram(generated, self.true_edges, weights=generated_weights)[0], 1e-300)
        sums, squares = (
            np.histogram2d(reconstructed, true, [self.edges, self.true_edges], weights=weights**power)[0]
            for power in (1, 2)
        )
        self.matrix, self.variances = sums / totals, squares / totals / totals

    def fit(self, x, is_exact=False):
        """The values and the errors, by name."""
        counts = np.histogram(x, self.edges)[0]

        def cost(slope, position, share, size):
            falling = np.diff(np.exp(slope * self.true_edges))
            line = np.diff(ndtr((self.true_edges - position) / LINE_WIDTH))
            true = size * (share * line + (1 - share) * falling / falling.sum())
            expected = np.maximum(self.matrix @ true, 1e-100)
            if is_exact:
                return np.sum(expected - counts * np.log(expected))
            # One factor in each bin, which the simulation's effective events there constrain.
            events = expected**2 / np.maximum(self.variances @ true**2, 1e-200)
            factor = (counts + events) / (expected + events)
            penalty = events * (factor - 1 - np.log(factor))
            return np.sum(factor * expected - counts * np.log(factor * expected) + penalty)

        minuit = Minuit(cost, **START, size=2 * len(x))
        minuit.errordef = Minuit.LIKELIHOOD
        minuit.limits["slope", "position", "share"] = list(LIMITS.values())
        minuit.migrad().hesse()
        return minuit.values.to_dict(), minuit.errors.to_dict()


START = {"slope": -0.35, "position": 5.95, "share": 0.12}
LIMITS = {"slope": (-2, -0.01), "position": (5, 7), "share": (0, 1)}
