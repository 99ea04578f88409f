"""The fit of `zfit-keys sin2beta` in plain zfit: extended, in Δt, tag and mass, on simulated events."""

import numpy as np
import zfit

import zfit_keys as zk

rng = np.random.default_rng(1)


def residuals(n):
    return np.where(rng.random(n) < 0.85, rng.normal(-0.1, 0.6, n), rng.normal(-0.7, 1.8, n))


def signal_events(n):
    t = rng.laplace(0, 1.517, n)
    tag = np.where(2 * rng.random(n) < 1 + (1 - 2 * 0.2) * 0.7 * np.sin(0.5065 * t), 1, -1)
    return np.column_stack([t + residuals(n), tag, rng.normal(5.279, 0.002, n)])


def background_events(n):
    return np.column_stack([1.4 * residuals(n), rng.choice([-1, 1], n), 5.2 + 0.09 * rng.beta(1, 1.5, n)])


dt, tag, mass = zfit.Space("dt", -20, 20), zfit.Space("tag", -1, 1), zfit.Space("mass", 5.2, 5.29)
data = zfit.Data(np.concatenate([signal_events(12_000), background_events(6_000)]), obs=dt * tag * mass)
simulation, sideband = signal_events(30_000), background_events(30_000)

S, tau = zfit.Parameter("S", 0.5, -2, 2), zfit.Parameter("tau", 1.4, 0.5, 3)
n_signal, n_background = zfit.Parameter("n_signal", 9000), zfit.Parameter("n_background", 9000)

resolution = zk.pdf.Resolution(residuals(30_000), zfit.Space("residual", -10, 10))
decay = zk.pdf.CPDecay(dt * tag, tau=tau, dm=0.5065, S=S, mistag=0.2, resolution=resolution)
signal = zfit.pdf.ProductPDF([decay, zk.pdf.Keys(simulation[:, 2], mass)], extended=n_signal)
background = zfit.pdf.ProductPDF(
    [zk.pdf.Keys(sideband[:, 0], dt), zfit.pdf.Uniform(-1, 1, tag), zk.pdf.Keys(sideband[:, 2], mass)],
    extended=n_background,
)

loss = zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF([signal, background]), data)
result = zfit.minimize.Minuit().minimize(loss)
result.hesse()
print(result)
