"""A search whose background is known only from a control sample that is no larger than the data.

Taken as exact, such a template gives a limit that is too tight. Profiling includes its error.
"""

import numpy as np
import zfit

import zfit_keys as zk

rng, mass = np.random.default_rng(4), zfit.Space("mass", 100, 200, label="$m$ [GeV]")


def continuum(n):
    return 100 + 100 * rng.beta(1.5, 3, n)


s, b = zfit.Parameter("s", 10, 0, 1000), zfit.Parameter("b", 2000, 0, 10_000)
signal = zk.pdf.Keys(rng.normal(150, 6, 500), mass, extended=s, label="Signal")
background = zk.pdf.Keys(continuum(2000), mass, extended=b, label="Background")
data = np.append(rng.normal(150, 6, 40), continuum(2000))
loss = zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF([signal, background]), data)

results = {"exact": zk.fit(loss), "profiled": zk.fit(loss, profile=True)}
limits = {name: result.upper_limit("s") for name, result in results.items()}
for name, result in results.items():
    print(f"With {name} templates: Z = {result.significance('s'):.2f}\n{limits[name]}\n")

zk.report.plot_fit(results["profiled"]).savefig("search_fit.png")
zk.report.plot_limit(limits["profiled"], xlabel="Signal events").figure.savefig("search_limit.png")
