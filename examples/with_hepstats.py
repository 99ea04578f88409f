"""Kernel templates and our fitter in hepstats: a significance, a limit and sWeights, each beside our own."""

import numpy as np
import zfit
from hepstats.hypotests import Discovery, UpperLimit
from hepstats.hypotests.calculators import AsymptoticCalculator
from hepstats.hypotests.parameters import POI, POIarray
from hepstats.splot import compute_sweights

import zfit_keys as zk

rng, mass = np.random.default_rng(1), zfit.Space("mass", 5000, 5600)


def peak(n):
    return rng.normal(5280, 15, n)


def slope(n):
    return rng.triangular(5000, 5000, 5600, n)


n_signal = zfit.Parameter("n_signal", 10, -50, 1e5)
n_background = zfit.Parameter("n_background", 1000, 0, 1e5)
signal = zk.pdf.Keys(peak(50_000), mass, extended=n_signal)
background = zk.pdf.Keys(slope(50_000), mass, extended=n_background)
model, data = zfit.pdf.SumPDF([signal, background]), zfit.Data(np.append(peak(30), slope(1000)), obs=mass)

minimizer = zk.studies.Minimizer()
minimum = minimizer.minimize(zfit.loss.ExtendedUnbinnedNLL(model, data))
result = minimum.info["original"]
weights = compute_sweights(model, data)[n_signal]

calculator = AsymptoticCalculator(minimum, minimizer, asimov_bins=200)
# This keeps the Asimov data as weighted points. zfit would take many seconds to compile a binned model.
calculator.UNBINNED_TO_BINNED_LOSS = {}
_, significance = Discovery(calculator, POI(n_signal, 0)).result(printlevel=0)
scan = np.linspace(10, 90, 17)
cls = UpperLimit(calculator, POIarray(n_signal, scan), POI(n_signal, 0), qtilde=True).pvalues(CLs=True)
# With NumPy 2.4, `upperlimit` of hepstats 0.10 returns None for every limit, so the crossing is found here.
limit = {name: np.interp(-np.log(0.05), -np.log(cls[name]), scan) for name in ("cls", "expected")}

ours = result.upper_limit("n_signal")
print("                  hepstats  zfit-keys")
print(f"significance      {significance:8.2f} {result.significance('n_signal'):10.2f}")
print(f"observed limit    {limit['cls']:8.1f} {ours.observed:10.1f}")
print(f"expected limit    {limit['expected']:8.1f} {ours.expected[2]:10.1f}")
print(f"largest sWeight   {weights.max():8.3f} {result.sweights()['n_signal'].max():10.3f}")
