"""Fits in which the data and the templates' samples are drawn anew for each experiment."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import zfit
from scipy import stats
from shapes import STANDARD as LINE_SHAPES
from shapes import Shape

import zfit_keys as zk

CMS_FILE = Path(__file__).parents[2] / "shared" / "data" / "Zmumu_Run2011A_masses.csv"


@dataclass(frozen=True)
class Case:
    """`draw` gives the data, and for each template its values and weights. The signal comes first."""

    bounds: list[tuple[float, float]]
    yields: tuple[float, ...]
    draw: Callable


def plain(shape, size, rng):
    return shape.sample(rng.poisson(size), rng), None


def scattered_weights(shape, size, rng):
    values = shape.sample(rng.poisson(size), rng)
    return values, rng.lognormal(0, 0.7, len(values))


def reweighted(shape, size, rng):
    """Half of the events are generated flat, so the weights are small in the tails."""
    flat = Shape(shape.bounds, ((1, stats.uniform(shape.bounds[0], np.ptp(shape.bounds))),))
    values = np.concatenate([own.sample(rng.poisson(size / 2), rng) for own in (shape, flat)])
    return values, shape.pdf(values) / (shape.pdf(values) + flat.pdf(values))


def signed(shape, size, rng):
    """As from a generator at next-to-leading order."""
    values = shape.sample(rng.poisson(size), rng)
    return values, np.where(rng.random(len(values)) < 0.15, -1.0, 1.0)


def subtracted(shape, size, rng):
    """A flat contamination, taken off with a sideband of twice the width."""
    counts = rng.poisson([size, size / 2, size])
    values = np.append(shape.sample(counts[0], rng), rng.uniform(*shape.bounds, counts[1:].sum()))
    return values, np.repeat([1, 1, -0.5], counts)


def case(shapes, yields, size, sample=plain) -> Case:
    def draw(rng):
        data = [shape.sample(rng.poisson(mean), rng) for shape, mean in zip(shapes, yields, strict=True)]
        return np.concatenate(data), [sample(shape, size, rng) for shape in shapes]

    return Case(np.reshape(shapes[0].bounds, (-1, 2)).tolist(), yields, draw)


def on(bounds, *shapes) -> list[Shape]:
    """Each shape is a distribution, or a list of shares and distributions."""
    return [Shape(bounds, own if isinstance(own, list) else [(1, own)]) for own in shapes]


def cms() -> Case:
    """CMS Open Data (CC BY 4.0): Z → μμ with both muons in the barrel, against the rest."""
    mass, eta1, eta2 = zk.read(CMS_FILE, ["M", "eta1", "eta2"], cut="M > 60 and M < 120").values.T
    barrel = (np.abs(eta1) < 1.2) & (np.abs(eta2) < 1.2)

    def draw(rng):
        is_data = rng.random(len(mass)) < 0.5
        return mass[is_data], [(mass[~is_data & kind], None) for kind in (barrel, ~barrel)]

    return Case([(60, 120)], (barrel.sum() / 2, (~barrel).sum() / 2), draw)


@dataclass(frozen=True)
class Blob:
    """A correlated Gaussian, cut to the unit box."""

    mean: tuple[float, ...]
    width: float
    correlation: float

    @property
    def bounds(self):
        return [(0, 1)] * len(self.mean)

    def sample(self, n, rng):
        covariance = self.width**2 * (self.correlation + (1 - self.correlation) * np.eye(len(self.mean)))
        x = rng.multivariate_normal(self.mean, covariance, 20 * n + 100)
        return x[((x > 0) & (x < 1)).all(axis=1)][:n]


normal, beta, slope = stats.norm, stats.beta, stats.expon(0, 0.7)
OVERLAP = on((0, 1), beta(3, 1), beta(1, 2))
PEAK = on((0, 1), stats.crystalball(1.2, 3, 0.5, 0.03), slope)
PEAK_ON_PEAK = on((-5, 5), normal(0, 0.7), stats.t(4, 0, 1.1))
PEAKING = on((0, 1), normal(0.5, 0.03), [(0.96, slope), (0.04, normal(0.49, 0.04))])
STANDARD = {
    "overlap": case(OVERLAP, (400, 600), 200),
    "peak": case(PEAK, (300, 3000), 300),
    "peak_on_peak": case(PEAK_ON_PEAK, (1000, 4000), 1000),
    "peaking_background": case(PEAKING, (300, 3000), 1000),
    "no_signal": case(on((0, 1), normal(0.4, 0.08), [(0.6, slope), (0.4, beta(2, 4))]), (0, 3000), 300),
}
if CMS_FILE.exists():
    STANDARD["cms"] = cms()

TWO_PEAKS = [(0.6, normal(0.3, 0.02)), (0.4, normal(0.7, 0.03))]
SHOULDER = [(0.85, slope), (0.15, normal(0.38, 0.07))]
FURTHER = {
    "classifier": case(on((0, 1), beta(6, 1), [(0.97, beta(1, 8)), (0.03, beta(1, 1))]), (150, 5000), 1000),
    "two_peaks": case(on((0, 1), TWO_PEAKS, SHOULDER), (300, 2000), 500),
    "three_templates": case(on((0, 1), beta(3, 3), beta(5, 1.2), beta(1.1, 4)), (1000, 1000, 1000), 500),
    "long_tails": case(on((0, 30), stats.lognorm(0.6, 0, 3), stats.lognorm(0.9)), (500, 3000), 500),
    "tiny_templates": case(OVERLAP, (400, 600), 50),
    "large_templates": case(PEAK_ON_PEAK, (10_000, 40_000), 10_000),
    "scattered_weights": case(PEAK_ON_PEAK, (1000, 4000), 1500, scattered_weights),
    "reweighted": case(PEAK_ON_PEAK, (1000, 4000), 1000, reweighted),
    "negative_weights": case(PEAKING, (300, 3000), 2000, signed),
    "subtracted": case(OVERLAP, (400, 600), 500, subtracted),
}
JOINT = {
    "two_dimensions": case([Blob((0.55, 0.5), 0.13, 0.5), Blob((0.35, 0.4), 0.3, -0.3)], (600, 2400), 600),
    "three_dimensions": case([Blob((0.6,) * 3, 0.16, 0.4), Blob((0.4,) * 3, 0.3, 0.0)], (600, 2400), 1000),
}


class Decay:
    """10,000 B decays, with a resolution of three Gaussians that is known from 400 residuals."""

    truth = (("S", 0.7), ("tau", 1.517))
    resolution = LINE_SHAPES["resolution"]

    def draw(self, rng):
        t = rng.laplace(0, 1.517, 10_000)
        tag = np.where(rng.random(len(t)) < (1 + 0.6 * 0.7 * np.sin(0.5065 * t)) / 2, 1, -1)
        t += self.resolution.sample(len(t), rng)
        return self.resolution.sample(400, rng), np.column_stack([t, tag])[np.abs(t) < 20]

    def template(self, sample):
        return zk.pdf.Resolution(sample, zfit.Space("r", -10, 10))

    def loss(self, template, data):
        obs = zfit.Space("dt", -20, 20) * zfit.Space("tag", -1, 1)
        params = {"S": zfit.Parameter("S", 0.6, -2, 2), "tau": zfit.Parameter("tau", 1.4, 0.5, 3)}
        model = zk.pdf.CPDecay(obs, dm=0.5065, mistag=0.2, resolution=template, **params)
        return zfit.loss.UnbinnedNLL(model, zfit.Data(data, obs=obs))


class MovedPeak:
    """A Crystal Ball of 500 events, shifted and widened in 2,000 events over a flat background of 2,000."""

    truth = (("shift", 0.01), ("scale", 1.1), ("signal", 2000))
    obs = zfit.Space("x", 0, 1)

    def draw(self, rng):
        moved, flat = on((0, 1), stats.crystalball(1.2, 3, 0.51, 0.033), stats.uniform())
        return PEAK[0].sample(500, rng), np.append(
            *(own.sample(rng.poisson(2000), rng) for own in (moved, flat))
        )

    def template(self, sample):
        moves = {"shift": zfit.Parameter("shift", 0, -0.1, 0.1), "scale": zfit.Parameter("scale", 1, 0.5, 2)}
        return zk.pdf.Keys(sample, self.obs, pivot=0.5, extended=zfit.Parameter("signal", 1500), **moves)

    def loss(self, template, data):
        flat = zfit.pdf.Uniform(0, 1, self.obs, extended=zfit.Parameter("flat", 1500))
        return zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF([template, flat]), zfit.Data(data, obs=self.obs))


SHAPES = {"decay": Decay(), "moved_peak": MovedPeak()}
