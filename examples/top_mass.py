"""Closure of a mass measurement by αPDE, in a toy detector with a biased, skewed response.

The masses were simulated with a falling distribution. It is divided out, so it does not bias the result.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import zfit_keys as zk

rng, TRUE_MASS = np.random.default_rng(1), 172.5


def reconstructed(masses):
    return masses * rng.normal(1, 0.06, len(masses)) - rng.exponential(12, len(masses))


masses = 140 + 70 * rng.beta(1, 1.6, 200_000)
simulation = pd.DataFrame({"reconstructed": reconstructed(masses), "mass": masses})

result = zk.posterior(simulation, reconstructed(np.full(100, TRUE_MASS)), "mass")
print(result)
zk.report.plot_posterior(result).axvline(TRUE_MASS, color="black")
plt.savefig("top_mass.png")

repeats = [zk.posterior(result.joint, reconstructed(np.full(100, TRUE_MASS)), "mass") for _ in range(200)]
bias = np.mean([own.maximum for own in repeats]) - TRUE_MASS
coverage = np.mean([own.interval()[0] < TRUE_MASS < own.interval()[1] for own in repeats])
print(f"\nOver 200 experiments: bias {bias:+.2f}, and the 68.3 % interval covers {coverage:.1%}")
