"""A template with its variations as a sample for pyhf."""

from __future__ import annotations

import math

import numpy as np

from ..._errors import InputError
from ...density.typing import BinsLike
from ...storage.export.histograms import to_histogram, to_pyhf
from .template import Template
from .varied_template import ratio_in_bins


def varied_sample(
    template: Template, bins: BinsLike, total: float | None, name: str, channel: str
) -> dict[str, object]:
    """The shape keeps the nominal total, and the rate has a modifier of its own, as in HistFactory."""
    model = template.source.model
    sample, histogram = to_pyhf(model, bins, total, name, channel), to_histogram(model, bins, total)
    edges = {name: axis.edges for name, axis in zip(template.names, histogram.axes, strict=True)}
    nominal, modifiers = histogram.values().ravel(), []
    for varied in template.variations:
        if varied.reweighted is not None:
            raise InputError(f"pyhf has no modifier for weights that are a function of {varied.name}")
        down, up = (nominal * ratio_in_bins(template, varied, side, edges) for side in (-1, 1))
        if not np.allclose([down, up], nominal, rtol=1e-9, atol=0):
            data = {"lo_data": down.tolist(), "hi_data": up.tolist()}
            modifiers.append({"name": varied.name, "type": "histosys", "data": data})
        odd, even = varied.log_rate
        if odd or even:
            factors = {"lo": math.exp(even - odd), "hi": math.exp(even + odd)}
            modifiers.append({"name": varied.name, "type": "normsys", "data": factors})
    return sample | {"modifiers": [*sample["modifiers"], *modifiers]}  # type: ignore[misc]
