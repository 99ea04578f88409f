"""Kernel templates in hepstats: a profile-likelihood limit, and sWeights fed back into an estimate."""

import numpy as np
import zfit
from hepstats.hypotests import UpperLimit
from hepstats.hypotests.calculators import AsymptoticCalculator
from hepstats.hypotests.parameters import POI, POIarray
from hepstats.splot import compute_sweights

import zfit_keys as zk

rng, mass = np.random.default_rng(1), zfit.Space("mass", 5000, 5600)


def peak(n):
    return rng.normal(5280, 15, n)


def slope(n):
    return rng.triangular(5000, 5000, 5600, n)


n_signal, n_background = (
    zfit.Parameter("n_signal", 10, -50, 1e5),
    zfit.Parameter("n_background", 1000, 0, 1e5),
)
signal = zk.pdf.Keys(peak(50_000), mass, extended=n_signal)
background = zk.pdf.Keys(slope(50_000), mass, extended=n_background)
model, minimizer = zfit.pdf.SumPDF([signal, background]), zfit.minimize.Minuit()

# An upper limit, from data that hold no signal.
no_signal = slope(1000)
calculator = AsymptoticCalculator(zfit.loss.ExtendedUnbinnedNLL(model, no_signal), minimizer, asimov_bins=200)
scan = np.linspace(5, 50, 7)
cls = UpperLimit(calculator, POIarray(n_signal, scan), POI(n_signal, 0)).pvalues(CLs=True)
limit = {name: np.interp(-np.log(0.05), -np.log(cls[name]), scan) for name in ("cls", "expected")}
print(f"Fewer than {limit['cls']:.1f} signal events at 95 % (expected {limit['expected']:.1f})\n")

# The signal's momentum spectrum, from data in which only the mass tells it from the background.
masses = np.append(peak(4000), slope(12_000))
momenta = np.append(rng.gamma(5, 2, 4000), rng.exponential(6, 12_000))
data = zfit.Data(masses, obs=mass)
zk.studies.fit(zfit.loss.ExtendedUnbinnedNLL(model, data))
weights = compute_sweights(model, data)[n_signal]
spectrum = zk.estimate(momenta, weights, bounds=(0, None))
print(f"{spectrum}\nMedian momentum of the signal: {spectrum.ppf(0.5):.2f} (true: 9.34)")
