"""An efficiency by tag and probe: one fit to the Z candidates whose probe passes and to those where it fails.

The signal's shapes come from simulation, and are profiled, so the interval includes their statistics.
"""

import numpy as np
import zfit
from scipy import stats

import zfit_keys as zk

rng, mass = np.random.default_rng(2), zfit.Space("mass", 60, 120, label=r"$m_{\mu\mu}$ [GeV]")
EFFICIENCY, PROBES = 0.93, 5000
# A probe that fails is measured less well, and has more background.
RESOLUTION, BACKGROUND = {"pass": 1.5, "fail": 3.0}, {"pass": 300, "fail": 900}


def z_peak(n, resolution):
    masses = 91.2 + 1.25 * rng.standard_cauchy(2 * n) + rng.normal(0, resolution, 2 * n)
    return masses[(masses > 60) & (masses < 120)][:n]


efficiency, probes = zfit.Parameter("efficiency", 0.9, 0, 1), zfit.Parameter("probes", 4000, 0, 1e5)
yields = {
    "pass": zfit.ComposedParameter("n_pass", lambda e, n: e * n, params=[efficiency, probes]),
    "fail": zfit.ComposedParameter("n_fail", lambda e, n: (1 - e) * n, params=[efficiency, probes]),
}
models, datasets = [], []
for name, share in {"pass": EFFICIENCY, "fail": 1 - EFFICIENCY}.items():
    signal = zk.pdf.Keys(z_peak(5000, RESOLUTION[name]), mass, extended=yields[name], label=f"Z ({name})")
    slope, size = (
        zfit.Parameter(f"slope_{name}", -0.02, -1, 1),
        zfit.Parameter(f"background_{name}", 500, 0, 1e5),
    )
    background = zfit.pdf.Exponential(slope, mass, extended=size, label="Background")
    models.append(zfit.pdf.SumPDF([signal, background], label=f"Probes that {name}"))
    continuum = stats.truncexpon(2, 60, 30).rvs(rng.poisson(BACKGROUND[name]), rng)
    datasets.append(np.append(z_peak(rng.poisson(share * PROBES), RESOLUTION[name]), continuum))

result = zk.fit(zfit.loss.ExtendedUnbinnedNLL(models, datasets), profile=True)
low, high = result.interval("efficiency")
print(result)
print(f"\nThe efficiency lies between {low:.4f} and {high:.4f} at 68 % CL (true: {EFFICIENCY})")
zk.report.plot_fit(result).savefig("tag_and_probe.png")
