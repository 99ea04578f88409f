"""The mean bias on S and τ that a kernel resolution from a small control sample causes.

The data are the exact decay-time distribution, as weighted points, so that only the control sample
fluctuates.
"""

import numpy as np
import zfit
from scipy import stats
from shapes import STANDARD, Shape

import zfit_keys as zk

TRUTH = {"S": 0.70, "tau": 1.517}
FAST_DM = 17.8
CORE = stats.norm(0, 0.045)
NARROW_CORES = {
    "1 % of outliers": ((0.99, CORE), (0.01, stats.uniform(-10, 20))),
    "5 % of tails": ((0.95, CORE), (0.05, stats.norm(0, 1))),
    "30 % of tails": ((0.7, CORE), (0.3, stats.norm(0, 2))),
    "Cauchy": ((1, stats.cauchy(0, 0.045)),),
    "two cores": ((0.5, stats.norm(0, 0.045)), (0.5, stats.norm(0.35, 0.045))),
}


def exact_data() -> tuple[np.ndarray, np.ndarray]:
    resolution = STANDARD["resolution"]
    t, r = np.linspace(-20, 20, 401), resolution.grid(2000)
    true = t[:, None] - r
    decay = np.exp(-np.abs(true) / TRUTH["tau"])
    by_tag = [
        (decay * (1 + q * 0.6 * TRUTH["S"] * np.sin(0.5065 * true))) @ resolution.pdf(r) for q in (1, -1)
    ]
    weights = np.concatenate(by_tag)
    return np.column_stack([np.tile(t, 2), np.repeat([1.0, -1.0], len(t))]), 1e5 * weights / weights.sum()


def measure(control_samples: int, residuals: int = 2000, **options) -> tuple[dict, dict]:
    """The mean bias and its error, by parameter."""
    rng, space = np.random.default_rng(1), zfit.Space("r", -10, 10)
    obs = zfit.Space("dt", -20, 20) * zfit.Space("tag", -1, 1)
    params = {name: zfit.Parameter(name, value) for name, value in TRUTH.items()}
    points, weights = exact_data()
    data, shifts = zfit.Data(points, obs=obs, weights=weights), []
    for _ in range(control_samples):
        resolution = zk.pdf.Resolution(STANDARD["resolution"].sample(residuals, rng), space, **options)
        model = zk.pdf.CPDecay(obs, dm=0.5065, mistag=0.2, resolution=resolution, **params)
        values = zk.fit(zfit.loss.UnbinnedNLL(model, data)).values
        shifts.append([values[name] - truth for name, truth in TRUTH.items()])
    mean, error = np.mean(shifts, axis=0), np.std(shifts, axis=0) / np.sqrt(control_samples)
    return dict(zip(TRUTH, mean, strict=True)), dict(zip(TRUTH, error, strict=True))


def damping(shape: Shape, control_samples: int, residuals: int = 10_000, **options) -> tuple[float, float]:
    """The share of a fast oscillation's amplitude that smoothing takes, and the sample's own error on it."""
    rng, space, r = np.random.default_rng(1), zfit.Space("r", *shape.bounds), shape.grid(100_000)
    wave = np.cos(FAST_DM * r) * (r[1] - r[0])
    raw, smoothed = [], []
    for _ in range(control_samples):
        sample = shape.sample(residuals, rng)
        raw.append(np.cos(FAST_DM * sample).mean())
        smoothed.append(zk.pdf.Resolution(sample, space, **options).estimate.pdf(r) @ wave)
    return 1 - np.mean(smoothed) / np.mean(raw), np.std(raw) / np.mean(raw)


def main() -> None:
    for label, options in (("Resolution", {}), ("the paper's adaptive rule", {"bandwidth": "adaptive"})):
        bias, error = measure(200, **options)
        print(f"{label}:", ", ".join(f"{name} {bias[name]:+.4f} ± {error[name]:.4f}" for name in TRUTH))
    for label, parts in NARROW_CORES.items():
        shape = Shape((-10, 10), parts)
        lost, scatter = damping(shape, 40)
        lost_by_adaptive = damping(shape, 40, bandwidth="adaptive", rho=0.25)[0]
        print(f"{label}: loses {lost:.2%} (adaptive rule {lost_by_adaptive:.1%}), scatter {scatter:.2%}")


if __name__ == "__main__":
    main()
