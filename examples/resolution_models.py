"""The paper's argument in numbers: the bias on sin 2β from the form assumed for the resolution.

The true resolution has a skewed tail. Each model is fitted to the same control sample, and then used
to fit the same toys. Give the number of toys as an argument.
"""

import sys

import numpy as np
import zfit

import zfit_keys as zk

dt, tag, residual = zfit.Space("dt", -20, 20), zfit.Space("tag", -1, 1), zfit.Space("residual", -10, 10)


def residuals(n, rng):
    drawn = rng.normal(0, 0.6, 2 * n) - (rng.random(2 * n) < 0.2) * rng.exponential(1.8, 2 * n)
    return drawn[np.abs(drawn) < 10][:n]


def experiment(rng, n=50_000):
    t = rng.laplace(0, 1.517, n)
    q = np.where(2 * rng.random(n) < 1 + 0.6 * 0.7 * np.sin(0.5065 * t), 1, -1)
    t += residuals(n, rng)
    return np.column_stack([t, q])[np.abs(t) < 20]


def gaussians(count, control):
    parts = [
        zfit.pdf.Gauss(zfit.Parameter(f"mean{i}", -i), zfit.Parameter(f"width{i}", 1 + i, 0.1, 9), residual)
        for i in range(count)
    ]
    model = parts[0] if count == 1 else zfit.pdf.SumPDF(parts, zfit.Parameter("core", 0.8, 0, 1))
    zk.fit(zfit.loss.UnbinnedNLL(model, control))
    for param in model.get_params():
        param.floating = False
    return model


rng = np.random.default_rng(1)
control = residuals(200_000, rng)
resolutions = {
    "single Gaussian": gaussians(1, control),
    "double Gaussian": gaussians(2, control),
    "kernel": zk.pdf.Resolution(control, residual),
}
bias = {}
for name, resolution in resolutions.items():
    S, tau = zfit.Parameter("S", 0.7), zfit.Parameter("tau", 1.517, 0.5, 3)
    model = zk.pdf.CPDecay(dt * tag, tau=tau, dm=0.5065, S=S, mistag=0.2, resolution=resolution)
    loss = zfit.loss.UnbinnedNLL(model, experiment(rng))
    study = zk.studies.toys(loss, int(sys.argv[1]) if sys.argv[1:] else 400, generator=experiment)
    bias[name] = study.summary["S"]["bias"]
    print(f"{name}: {study}\n")
