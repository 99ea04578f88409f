"""The asymmetry between the projections of two tags."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from ..density.arrays import Array
from .fit_panel import (
    Panel,
    add_strips,
    curve_points,
    draw_blind,
    draw_fitted_curve,
    draw_pulls,
    finish_with_strips,
)
from .style import BLUE, GREY

if TYPE_CHECKING:
    from ..inference.projection.projections import Projection


def draw_asymmetry(ax: Axes, panel: Panel) -> None:
    plus, minus = panel.projections.values()
    (strip,) = add_strips(ax, 1)
    observed = _asymmetry(plus.observed.counts, minus.observed.counts)
    expected = _asymmetry(plus.expected, minus.expected)
    # The binomial error of the model's asymmetry: that of the data's would vanish in a bin with one tag only.
    variances = (1 - expected**2) * (plus.observed.variances + minus.observed.variances)
    errors = np.sqrt(np.where(variances > 0, variances, np.nan)) / _positive(
        plus.observed.counts + minus.observed.counts
    )
    draw_pulls(strip, (observed - expected) / errors, plus.edges, GREY)
    if plus.is_blind or minus.is_blind:
        draw_blind(ax, plus.edges, panel.notes)
    else:
        ax.axhline(0, color="0.6", linewidth=0.8)
        ax.errorbar(
            plus.centres,
            observed,
            errors,
            fmt="o",
            color="black",
            markersize=4,
            elinewidth=1,
            label="Data",
            zorder=3,
        )
        _draw_model(ax, plus, minus, panel)
        reach = 1.1 * min(np.abs(ax.dataLim.intervaly).max(), 1.1)
        ax.set(xlim=(plus.edges[0], plus.edges[-1]), ylim=(-reach, reach))
    finish_with_strips(ax, [strip], panel.look, "Raw asymmetry", panel.notes)


def _draw_model(ax: Axes, plus: Projection, minus: Projection, panel: Panel) -> None:
    is_stepped, error = panel.observable.edges is not None, None
    repeats = 2 if is_stepped else 1
    if plus.variations is not None and minus.variations is not None:
        changes = 2 * (plus.variations * minus.total - minus.variations * plus.total)
        error = np.repeat(np.linalg.norm(changes, axis=0) / _positive(plus.total + minus.total) ** 2, repeats)
    curve = np.repeat(_asymmetry(plus.total, minus.total), repeats)
    draw_fitted_curve(ax, curve_points(plus, is_stepped), curve, error, BLUE, panel.band)


def _asymmetry(plus: Array, minus: Array) -> Array:
    return (plus - minus) / _positive(plus + minus)


def _positive(sums: Array) -> Array:
    """NaN, which is not drawn, where there are no events."""
    return np.where(sums > 0, sums, np.nan)
