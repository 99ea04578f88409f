"""The mean bias on S and τ that a kernel resolution from a small control sample causes.

The data are the exact decay-time distribution, as weighted points, so that only the control sample
fluctuates.
"""

import numpy as np
import zfit
from shapes import STANDARD

import zfit_keys as zk

TRUTH = {"S": 0.70, "tau": 1.517}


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
    resolution = zk.pdf.Resolution(STANDARD["resolution"].sample(residuals, rng), space, **options)
    params = {name: zfit.Parameter(name, value) for name, value in TRUTH.items()}
    points, weights = exact_data()
    model = zk.pdf.CPDecay(obs, dm=0.5065, mistag=0.2, resolution=resolution, **params)
    fitter = zk.studies.Fitter(zfit.loss.UnbinnedNLL(model, zfit.Data(points, obs=obs, weights=weights)))
    shifts = []
    for _ in range(control_samples):
        fresh = STANDARD["resolution"].sample(residuals, rng)
        resolution._load(zk.pdf.Resolution(fresh, space, **options).estimate)
        values = fitter.fit().values
        shifts.append([values[name] - truth for name, truth in TRUTH.items()])
    mean, error = np.mean(shifts, axis=0), np.std(shifts, axis=0) / np.sqrt(control_samples)
    return dict(zip(TRUTH, mean, strict=True)), dict(zip(TRUTH, error, strict=True))


def main() -> None:
    for label, options in (("Resolution", {}), ("the paper's adaptive rule", {"bandwidth": "adaptive"})):
        bias, error = measure(200, **options)
        print(f"{label}:", ", ".join(f"{name} {bias[name]:+.4f} ± {error[name]:.4f}" for name in TRUTH))


if __name__ == "__main__":
    main()
