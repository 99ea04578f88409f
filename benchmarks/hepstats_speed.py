"""The CPU time of a limit in hepstats, with zfit's Minuit and with our minimiser, and that of our own."""

import time

import numpy as np
import zfit
from hepstats.hypotests import UpperLimit
from hepstats.hypotests.calculators import AsymptoticCalculator
from hepstats.hypotests.parameters import POI, POIarray

import zfit_keys as zk

rng, X = np.random.default_rng(0), zfit.Space("x", 0, 1)
SHAPES = [zk.estimate(own, bounds=(0, 1)) for own in (rng.normal(0.5, 0.03, 10_000), rng.beta(1, 2, 100_000))]


def seconds(events: np.ndarray, minimizer: zfit.minimize.BaseMinimizer | None) -> float:
    """From the model to CLs at ten values. Without a minimiser, the time of `fit` and `upper_limit`."""
    start, spread = time.process_time(), np.sqrt(len(events))
    s, b = zfit.Parameter("s", 0, -2 * spread, 100 * spread), zfit.Parameter("b", len(events), 0, 1e7)
    model = zfit.pdf.SumPDF([zk.pdf.Keys(own, X, extended=n) for own, n in zip(SHAPES, (s, b), strict=True)])
    loss = zfit.loss.ExtendedUnbinnedNLL(model, events)
    if minimizer is None:
        zk.studies.fit(loss).upper_limit("s")
    else:
        calculator = AsymptoticCalculator(loss, minimizer, asimov_bins=200)
        calculator.UNBINNED_TO_BINNED_LOSS = {}
        UpperLimit(calculator, POIarray(s, np.linspace(0.2, 2, 10) * spread), POI(s, 0)).pvalues(CLs=True)
    return time.process_time() - start


if __name__ == "__main__":
    # The first graph of a process costs more than the others.
    seconds(rng.beta(1, 2, 1000), zk.studies.Minimizer())
    for count in (1000, 100_000):
        events = rng.beta(1, 2, count)
        minuit, ours, own = (
            seconds(events, m) for m in (zfit.minimize.Minuit(), zk.studies.Minimizer(), None)
        )
        print(f"{count} events: Minuit {minuit:.1f} s, Minimizer {ours:.1f} s, upper_limit {own:.2f} s")
