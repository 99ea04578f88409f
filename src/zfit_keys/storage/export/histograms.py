"""A density model as a boost-histogram, a ROOT histogram or a sample for pyhf."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..._errors import InputError, positive_number, whole_number
from ...density.arrays import Array, query
from ...density.domain import is_sequence
from ...density.models.interface import DensityModel
from ...density.typing import BinsLike

if TYPE_CHECKING:
    import boost_histogram as bh

# The bins or points of an export: more would take gigabytes, and show nothing new.
MOST_BINS = 10**7


def to_histogram(model: DensityModel, bins: BinsLike, total: float | None) -> bh.Histogram:
    import boost_histogram as bh

    per_axis = list(bins) if model.ndim > 1 and is_sequence(bins) else [bins] * model.ndim
    if len(per_axis) != model.ndim:
        raise InputError(f"bins need one entry for each of the {model.ndim} axes")
    edges = [_edges(model, axis, entry) for axis, entry in enumerate(per_axis)]
    if (cells := math.prod(len(along) - 1 for along in edges)) > MOST_BINS:
        raise InputError(f"a histogram can have at most {MOST_BINS:,} bins in all, not {cells:,}")
    total = model.info.sum_of_weights if total is None else positive_number("total", total)
    axes = [
        bh.axis.Regular(len(along) - 1, along[0], along[-1])
        if np.isscalar(entry)
        else bh.axis.Variable(along)
        for entry, along in zip(per_axis, edges, strict=True)
    ]
    histogram = bh.Histogram(*axes, storage=bh.storage.Weight())
    contents = total * np.maximum(model.bin_probabilities(edges), 0)
    variances = contents * total / model.info.effective_size
    histogram[...] = np.stack([contents, variances], axis=-1)
    return histogram


def to_pyhf(
    model: DensityModel, bins: BinsLike, total: float | None, name: str, channel: str = "channel"
) -> dict[str, object]:
    if not isinstance(name, str):
        raise InputError(f"the name of a pyhf sample must be text, not {name!r}")
    histogram = to_histogram(model, bins, total)
    errors = np.sqrt(np.ravel(histogram.variances())).tolist()
    modifier = {"name": f"staterror_{channel}", "type": "staterror", "data": errors}
    return {"name": name, "data": histogram.values().ravel().tolist(), "modifiers": [modifier]}


def write_root(histogram: bh.Histogram, path: Path, name: str) -> None:
    import uproot

    written = uproot.to_writable(histogram)
    # uproot stores Σw in place of Σw², and ROOT takes the effective entries from these members.
    sums = histogram.sum()
    (statistics,) = written.base("TH1")
    statistics.members["fTsumw2"] = sums.variance
    statistics.members["fEntries"] = sums.value**2 / sums.variance if sums.variance else 0.0
    with uproot.recreate(path) as file:
        file[name] = written


def _edges(model: DensityModel, axis: int, bins: object) -> Array:
    """Checked edges, from a number of bins or from the edges themselves."""
    if np.isscalar(bins):
        return np.linspace(*model.finite_range(axis), whole_number("bins", bins, 1, MOST_BINS) + 1)
    edges = query(bins, "bins")
    if edges.ndim != 1 or len(edges) < 2 or not (np.isfinite(edges).all() and (np.diff(edges) > 0).all()):
        raise InputError("the edges of the bins must be finite and increasing, and at least two")
    return edges
