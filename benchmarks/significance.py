"""How often a search without any signal finds one: python benchmarks/significance.py [experiments]

Every experiment draws its own data and its own samples for both templates, and estimates them anew.
Z should exceed 1.28 in 10 % of the experiments, and 2 in 2.3 %.
"""

import sys
from typing import NamedTuple

import numpy as np
import zfit
from scipy import stats

import zfit_keys as zk

X = zfit.Space("x", 0, 1)
THRESHOLDS = (1.28, 2.0)


class Case(NamedTuple):
    """A Gaussian peak on a beta distribution, with so many events in the data and in each sample."""

    peak: tuple[float, float]
    continuum: tuple[float, float]
    data: int
    signal_sample: int
    background_sample: int


CASES = {
    "broad peak, control sample as large as the data": Case((0.5, 0.06), (1.5, 3), 2000, 500, 2000),
    "narrow peak, control sample a quarter of the data": Case((0.3, 0.02), (1, 2), 4000, 1000, 1000),
}


def experiment(case: Case, rng: np.random.Generator) -> list[float]:
    """Z with exact and with profiled templates."""
    s, b = zfit.Parameter("s", 1, 0, case.data), zfit.Parameter("b", case.data, 0, 2 * case.data)
    signal = zk.pdf.Keys(rng.normal(*case.peak, case.signal_sample), X, extended=s)
    background = zk.pdf.Keys(rng.beta(*case.continuum, case.background_sample), X, extended=b)
    data = rng.beta(*case.continuum, rng.poisson(case.data))
    loss = zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF([signal, background]), data)
    return [zk.studies.fit(own).significance("s") for own in (loss, zk.studies.profile_templates(loss))]


def shares(sigmas: np.ndarray) -> str:
    found = [np.mean(sigmas > threshold) for threshold in THRESHOLDS]
    return " | ".join(f"{100 * p:.1f} ± {100 * np.sqrt(p * (1 - p) / len(sigmas)):.1f} %" for p in found)


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    print("| Case | Templates |", " | ".join(f"Z > {z:g} ({stats.norm.sf(z):.1%})" for z in THRESHOLDS), "|")
    for number, (name, case) in enumerate(CASES.items()):
        sigmas = np.array([experiment(case, np.random.default_rng([number, k])) for k in range(count)])
        for kind, own in zip(("exact", "profiled"), sigmas.T, strict=True):
            print(f"| {name} | {kind} | {shares(own)} |", flush=True)
