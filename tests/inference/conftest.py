"""A search in one observable, whose likelihood can also be written by hand."""

import warnings

import numpy as np
import pytest
import zfit
from scipy import stats

import zfit_keys as zk


@pytest.fixture(autouse=True)
def no_unexpected_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", zk.KeysWarning)
        yield


class Search:
    """A Gaussian peak on an exponential, on (0, 1) times `unit`."""

    peak = stats.truncnorm(-10, 10, 0.5, 0.05)

    def __init__(self, signal, background, *, seed=0, slope_floats=False, lower=0.0, unit=1.0):
        rng, self.space = np.random.default_rng(seed), zfit.Space("x", 0, unit)
        self.x = np.append(self.peak.rvs(signal, rng), self.continuum(-2).rvs(background, rng))
        self.s = zfit.Parameter("s", signal + 1, lower, 10 * (signal + background) + 100)
        self.b = zfit.Parameter("b", background, 0, 10 * (signal + background) + 100)
        self.slope = zfit.Parameter("slope", -2 / unit, floating=slope_floats)
        self.parts = [
            zfit.pdf.Gauss(0.5 * unit, 0.05 * unit, self.space, extended=self.s),
            zfit.pdf.Exponential(self.slope, self.space, extended=self.b),
        ]
        self.model, self.data = zfit.pdf.SumPDF(self.parts), zfit.Data(self.x * unit, obs=self.space)

    @staticmethod
    def continuum(slope):
        return stats.truncexpon(-slope, scale=-1 / slope)

    def fit(self, constraints=None):
        return zk.studies.fit(zfit.loss.ExtendedUnbinnedNLL(self.model, self.data, constraints=constraints))

    def by_hand(self, s, b, slope=-2.0):
        peak = np.exp(-0.5 * ((self.x - 0.5) / 0.05) ** 2) / (0.05 * np.sqrt(2 * np.pi))
        return s + b - np.log(s * peak + b * slope * np.exp(slope * self.x) / np.expm1(slope)).sum()


@pytest.fixture(scope="session")
def search():
    return Search


@pytest.fixture(scope="session")
def counting():
    def fit(observed, background, uncertainty=0.0):
        """Signal and background have one shape, so only the number of events counts."""
        space = zfit.Space("x", 0, 1)
        s, b = (
            zfit.Parameter("s", 1, 0, 1e4),
            zfit.Parameter("b", background, 0, 1e5, floating=uncertainty > 0),
        )
        model = zfit.pdf.SumPDF([zfit.pdf.Uniform(0, 1, space, extended=size) for size in (s, b)])
        constraints = (
            zfit.constraint.GaussianConstraint(b, background, sigma=uncertainty) if uncertainty else None
        )
        data = zfit.Data(np.linspace(0.1, 0.9, observed), obs=space)
        return zk.studies.fit(zfit.loss.ExtendedUnbinnedNLL(model, data, constraints=constraints))

    return fit
