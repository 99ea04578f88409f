"""A search in two channels in the style of LEP: CLs, and the observed and expected upper limits."""

import matplotlib.pyplot as plt
import numpy as np

import zfit_keys as zk

rng, bounds = np.random.default_rng(1), (80, 130)


def background(n):
    return rng.triangular(80, 80, 130, n)


signals = [
    zk.estimate(rng.normal(114, resolution, 5000).clip(*bounds), bounds=bounds) for resolution in (2, 4)
]
backgrounds = [zk.estimate(background(5000), bounds=bounds) for _ in signals]
n_signal, n_background = [6, 3], [40, 15]
observed = [background(rng.poisson(mean)) for mean in n_background]

levels = zk.confidence_levels(
    signals, backgrounds, n_signal, n_background, observed, background_uncertainty=0.1
)
limit, expected = levels.upper_limit(), levels.expected_limits()
print(
    f"{levels}\n\nSignal strength below {limit:.2f} at 95 %; expected {expected.round(2)} from -2 to +2 sigma"
)

figure, (left, right) = plt.subplots(1, 2, figsize=(12, 5), layout="constrained")
zk.report.plot_statistic(levels, left)
zk.report.plot_limit(levels, ax=right)
figure.savefig("higgs_limit.png")
