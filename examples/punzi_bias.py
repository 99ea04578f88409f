"""The Punzi bias and its removal, in a lifetime fit with a per-event error.

Signal events are measured better than background events. A likelihood that is only conditional on the
error assumes that they are not, and misjudges the signal fraction. Kernel estimates of the error's
distribution, one for each component, put that right (Punzi, arXiv:physics/0401045).
"""

import numpy as np
import zfit

import zfit_keys as zk

rng = np.random.default_rng(1)
time, error = zfit.Space("t", -10, 20), zfit.Space("sigma", 0.1, 2)
TRUTH = {"fraction": 0.3, "tau": 1.0}


def errors(n, signal):
    return 0.1 + 1.9 * (rng.beta(2, 8, n) if signal else rng.beta(5, 4, n))


def events(n, signal):
    sigma = errors(n, signal)
    return np.column_stack(
        [rng.exponential(TRUTH["tau"] if signal else 0.1, n) + rng.normal(0, sigma), sigma]
    )


data = zfit.Data(np.vstack([events(9000, True), events(21_000, False)]), obs=time * error)
pull = zk.pdf.Resolution(rng.normal(size=200_000), zfit.Space("pull", -6, 6))
shapes = [zk.pdf.Keys(errors(100_000, signal), error) for signal in (True, False)]

results = {}
for name, marginals in (("conditional only", (None, None)), ("with the errors' own shapes", shapes)):
    parts = [
        zk.pdf.CPDecay(time * error, tau, resolution=pull, one_sided=True, error="sigma", marginal=marginal)
        for tau, marginal in zip((zfit.Parameter("tau", 1.2, 0.3, 3), 0.1), marginals, strict=True)
    ]
    model = zfit.pdf.SumPDF(parts, zfit.Parameter("fraction", 0.4, 0, 1))
    results[name] = zk.fit(zfit.loss.UnbinnedNLL(model, data))
    print(f"{name}: {results[name]}\n")
print("truth:", TRUTH)
