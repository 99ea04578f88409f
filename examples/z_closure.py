"""A closure test on real CMS Z → μμ events: python examples/z_closure.py Zmumu_Run2011A_masses.csv

The file is CMS Open Data, from github.com/cms-opendata-education/cms-jupyter-materials-english
(CC BY 4.0). Muon pairs in the barrel have a better mass resolution than the rest. Templates from the
even events, fitted to the mass of the odd ones, should find how many of each kind there are.
"""

import sys

import numpy as np
import zfit

import zfit_keys as zk

if len(sys.argv) != 2:
    sys.exit(__doc__)
mass, event, eta1, eta2 = zk.read(sys.argv[1], ["M", "Event", "eta1", "eta2"]).values.T
barrel = (np.abs(eta1) < 1.2) & (np.abs(eta2) < 1.2)
kinds = {"barrel": barrel, "forward": ~barrel}
even = event % 2 == 0

obs = zfit.Space("M", 60, 120)
templates = [
    zk.pdf.Keys(mass[even & selected], obs, extended=zfit.Parameter(name, 2500), label=name)
    for name, selected in kinds.items()
]
loss = zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF(templates), zfit.Data(mass[~even], obs=obs))
result = zk.fit(loss)
print(result)

counted = {name: int((selected & ~even).sum()) for name, selected in kinds.items()}
print("counted:", counted)
