"""A window optimised on estimates is more stable than one optimised on the raw counts.

The signal is a unit Gaussian and the background is flat, so the best window for S/√B is ±1.40.
"""

import matplotlib.pyplot as plt
import numpy as np

import zfit_keys as zk

rng, bounds, SIZE = np.random.default_rng(1), (-8, 8), 1000


def on_raw_counts(signal, background):
    """With the same floor of ten background events."""
    ends = np.sort(signal)
    passed = np.arange(1, SIZE + 1) - np.arange(SIZE)[:, None]
    below = np.searchsorted(np.sort(background), ends)
    merit = passed / np.sqrt(np.maximum(below - below[:, None], 10))
    return ends[list(np.unravel_index(merit.argmax(), merit.shape))]


windows = {"estimates": [], "raw counts": []}
for _ in range(100):
    samples = rng.normal(size=SIZE), rng.uniform(*bounds, SIZE)
    shapes = [zk.estimate(sample, bounds=bounds) for sample in samples]
    windows["estimates"].append(zk.optimize_cut(*shapes, 10, 100).bounds)
    windows["raw counts"].append(on_raw_counts(*samples))
misses = {name: np.sqrt(np.mean((np.abs(found) - 1.4) ** 2)) for name, found in windows.items()}
for name, miss in misses.items():
    print(f"Optimised on {name}, an end misses 1.40 by {miss:.3f} (root mean square)")

zk.report.plot_cut(zk.optimize_cut(*shapes, 10, 100, bootstrap=30))
plt.savefig("cut_stability.png")
