"""A signal that no straight cut can find: the kernel discriminant beside Fisher's."""

import matplotlib.pyplot as plt
import numpy as np

import zfit_keys as zk

rng = np.random.default_rng(1)
angle, radius = rng.uniform(0, 2 * np.pi, 3000), rng.normal(2, 0.3, 3000)
signal = np.column_stack([radius * np.cos(angle) + 0.3, radius * np.sin(angle)])
background = rng.normal(0, 1.3, (3000, 2))

discriminant = zk.Discriminant(zk.estimate(signal), zk.estimate(background))
roc = discriminant.roc()

direction = np.linalg.solve(np.cov(signal.T) + np.cov(background.T), signal.mean(0) - background.mean(0))
fisher = np.mean((signal @ direction)[:, None] > background @ direction)
print(f"Area under the ROC curve: kernel {roc.auc:.3f}, Fisher {fisher:.3f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(12, 5), layout="constrained")
zk.report.plot_scores(discriminant, left)
zk.report.plot_roc(roc, right)
figure.savefig("discriminant.png")
