"""RooFit's objects, which only ROOT can read: what they are, and the lines that convert them."""

from __future__ import annotations

from collections.abc import Sequence

from ..._errors import InputError
from ..messages import listed

# `to_numpy` keeps the weights, which `GetClonedTree` would leave out.
_TO_ARRAYS = 'numpy.savez(data.GetName() + ".npz", **{{str(k): v for k, v in data.to_numpy().items()}})'
_TO_HISTOGRAM = (
    'data.createHistogram(",".join(x.GetName() for x in data.get()))'
    '.SaveAs(data.GetName() + "_histogram.root")'
)
_CONVERSIONS = {
    "RooDataSet": ("it to a NumPy file", "data = file.Get({name!r}); " + _TO_ARRAYS),
    "RooDataHist": ("it to a histogram", "data = file.Get({name!r}); " + _TO_HISTOGRAM),
    "RooWorkspace": (
        "its data sets to NumPy files and histograms",
        f'[{_TO_HISTOGRAM} if data.InheritsFrom("RooDataHist") else {_TO_ARRAYS} '
        "for data in file.Get({name!r}).allData()]",
    ),
}
ROOFIT_CLASSES = frozenset(_CONVERSIONS)


def roofit_refusal(label: str, name: str, kind: str, others: Sequence[str]) -> InputError:
    what, lines = _CONVERSIONS[kind]
    also = f" (the file also holds {listed(others)})" if others else ""
    return InputError(
        f"{label}:{name} is a {kind}, which only ROOT can read{also}. Convert {what}, in Python: "
        f"import numpy, ROOT; file = ROOT.TFile.Open({label!r}); {lines.format(name=name)}"
    )
