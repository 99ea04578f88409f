"""The extended fit of named templates behind `zfit-keys fit`."""

from __future__ import annotations

import functools
import operator
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import zfit

from .._errors import about
from ..density.base import Estimate
from ..density.sample import Sample
from ..pdf import Keys


def template_loss(
    sample: Sample,
    bounds: Sequence[tuple[float, float]],
    shapes: Mapping[str, Estimate],
    shifted: Collection[str],
    scaled: Collection[str],
    background: tuple[str, int] | None,
) -> tuple[Any, dict[str, Any]]:
    """The loss, and its extended components by name. Shifts and scales act on the first axis.

    `background` is "exponential" or "polynomial", and its order.
    """
    obs = functools.reduce(
        operator.mul, (zfit.Space(f"axis {index}", *pair) for index, pair in enumerate(bounds))
    )
    total = len(sample.values) if sample.weights is None else float(sample.weights.sum())
    start, span = total / (len(shapes) + bool(background)), bounds[0][1] - bounds[0][0]

    def count(name: str) -> Any:
        return zfit.Parameter(f"n_{name}", start, stepsize=0.02 * start)

    def on_first_axis(param: Any, rest: float) -> Any:
        return param if len(bounds) == 1 else [param] + [rest] * (len(bounds) - 1)

    parts = {}
    for name, shape in shapes.items():
        step = 0.2 * shape._width_ranges()[0][0]
        shift = zfit.Parameter(f"shift_{name}", 0, -span / 4, span / 4, step) if name in shifted else 0
        scale = zfit.Parameter(f"scale_{name}", 1, 0.25, 4, 0.01) if name in scaled else 1
        with about(f"template {name}"):
            parts[name] = Keys(
                shape, obs, None, on_first_axis(shift, 0), on_first_axis(scale, 1), count(name), label=name
            )
    if background and background[0] == "exponential":
        slope = zfit.Parameter("slope", -0.1 / span, -200 / span, 200 / span, 0.1 / span)
        parts["background"] = zfit.pdf.Exponential(slope, obs, extended=count("background"))
    elif background and background[1]:
        terms = [zfit.Parameter(f"c{order}", 0, -2, 2, 0.02) for order in range(1, background[1] + 1)]
        parts["background"] = zfit.pdf.Chebyshev(obs, terms, extended=count("background"))
    elif background:
        parts["background"] = zfit.pdf.Uniform(*bounds[0], obs, extended=count("background"))
    model = zfit.pdf.SumPDF(list(parts.values())) if len(parts) > 1 else next(iter(parts.values()))
    data = zfit.Data(np.asarray(sample.values), obs=obs, weights=sample.weights)
    return zfit.loss.ExtendedUnbinnedNLL(model, data), parts
