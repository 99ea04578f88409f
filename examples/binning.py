"""How a histogram, PAW's SMOOTH and an averaged shifted histogram depend on the binning."""

import boost_histogram as bh
import matplotlib.pyplot as plt
import numpy as np

import zfit_keys as zk

rng = np.random.default_rng(3)
events = np.append(rng.normal(4, 0.35, 300), rng.triangular(0, 0, 10, 1200))
x = np.linspace(0.5, 9, 800)
kernel = zk.estimate(events, bounds=(0, 10)).pdf(x)

figure, axes = plt.subplots(1, 3, figsize=(12, 3.8), sharey=True, layout="constrained")
for width, origin in ((0.8, 0), (0.8, 0.4), (0.25, 0)):
    bins = int((10 - origin) / width)
    histogram = bh.Histogram(bh.axis.Regular(bins, origin, origin + bins * width)).fill(events)
    curves = {
        "Histogram": zk.averaged_shifted_histogram(events, width, shifts=1, origin=origin)(x),
        "PAW's SMOOTH": zk.paw_smooth(histogram)(x) * histogram.sum() / len(events),
        "Averaged shifted histogram": zk.averaged_shifted_histogram(events, width, origin=origin)(x),
    }
    for ax, (title, curve) in zip(axes, curves.items(), strict=True):
        ax.plot(x, curve, label=f"bins of {width} from {origin}")
        ax.set(title=title, xlabel="x")
for ax in axes:
    ax.plot(x, kernel, "k--", label="kernel estimate: no bins")
axes[0].set_ylabel("density")
axes[2].legend(frameon=False, fontsize=9)
figure.savefig("binning.png", dpi=80)
