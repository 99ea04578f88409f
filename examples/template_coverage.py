"""With templates as small as the data, HESSE's error covers too little and the total error covers 68 %.

Every experiment draws new data and new templates from the true shapes. Give their number as an argument.
"""

import sys

import numpy as np
import zfit

import zfit_keys as zk

obs, rng = zfit.Space("score", 0, 1), np.random.default_rng(1)
SIGNAL, BACKGROUND = 2000, 3000


def experiment():
    """The miss of the signal yield in units of the statistical and of the total error."""
    signal = zk.pdf.Keys(rng.beta(2, 1, SIGNAL), obs, extended=zfit.Parameter("signal", 2500))
    background = zk.pdf.Keys(rng.beta(1, 1.3, BACKGROUND), obs, extended=zfit.Parameter("background", 2500))
    data = np.append(rng.beta(2, 1, rng.poisson(SIGNAL)), rng.beta(1, 1.3, rng.poisson(BACKGROUND)))
    loss = zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF([signal, background]), data)
    budget = zk.studies.systematics(loss, 15, seed=int(rng.integers(2**31)), progress=False)
    miss = budget.fit.values["signal"] - SIGNAL
    return miss / budget.fit.errors["signal"], miss / budget.total["signal"]


pulls = np.array([experiment() for _ in range(int(sys.argv[1]) if sys.argv[1:] else 300)])
for name, column in zip(("HESSE alone", "total error"), pulls.T, strict=True):
    covered = np.mean(np.abs(column) < 1)
    print(f"{name}: covers {covered:.1%} ± {np.sqrt(covered * (1 - covered) / len(column)):.1%}")
