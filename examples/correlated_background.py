"""An extended 2-D fit whose background is correlated.

A product of one-dimensional templates has too little background along the diagonal, where the signal
sits, and finds signal that is not there. The two-dimensional template does not.
"""

import numpy as np
import zfit

import zfit_keys as zk

rng = np.random.default_rng(1)
x, y = zfit.Space("x", -3, 3), zfit.Space("y", -3, 3)
SIGNAL, BACKGROUND = 500, 10_000


def draw(n, mean, covariance):
    events = rng.multivariate_normal(mean, covariance, 2 * n)
    return events[(np.abs(events) < 3).all(axis=1)][:n]


def signal(n):
    return draw(n, (1, 1), 0.3**2 * np.eye(2))


def background(n):
    return draw(n, (0, 0), [[2, 1.4], [1.4, 2]])


data = zfit.Data(np.vstack([signal(SIGNAL), background(BACKGROUND)]), obs=x * y)
peak, sideband = zk.estimate(signal(10_000), bounds=[(-3, 3)] * 2), background(100_000)


def fit(template):
    model = zfit.pdf.SumPDF([zk.pdf.Keys(peak, x * y, extended=zfit.Parameter("signal", 300)), template])
    return zk.fit(zfit.loss.ExtendedUnbinnedNLL(model, data))


lines = [zk.pdf.Keys(sideband[:, 0], x), zk.pdf.Keys(sideband[:, 1], y)]
results = {
    "product of 1-D templates": fit(zfit.pdf.ProductPDF(lines, extended=zfit.Parameter("background", 9000))),
    "2-D template": fit(zk.pdf.Keys(sideband, x * y, extended=zfit.Parameter("background", 9000))),
}
for name, result in results.items():
    print(f"{name}: {result}\n")
print(f"truth: signal {SIGNAL}, background {BACKGROUND}")
