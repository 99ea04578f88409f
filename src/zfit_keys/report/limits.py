"""Pictures of confidence levels and upper limits."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from .._errors import InputError, checked_type, finite_number
from ..analysis.confidence_levels import ConfidenceLevels, statistic_histogram
from ..density.arrays import Array
from ..inference.records import UpperLimit
from . import style
from .binning import choose_edges, usual_width
from .options import Look, PlotOptions
from .style import BLUE, RED

if TYPE_CHECKING:
    from typing_extensions import Unpack

# The usual green and yellow, in shades that colour-blind readers can tell apart.
ONE_SIGMA, TWO_SIGMA = "#607641", "#f5bb54"
_STATISTIC_BINS = 60
_SCANNED = 31
_USUAL_LEVEL = 0.95


def plot_statistic(levels: ConfidenceLevels, ax: Axes | None = None, **options: Unpack[PlotOptions]) -> Axes:
    """−2 ln Q under both hypotheses of a `ConfidenceLevels`, and the observed value. Returns the axes."""
    look = Look.of(options, "statistic", r"$-2\ln Q$")
    # The distributions lie on a lattice, so gathering very fine bins is as good as binning them anew.
    fine = statistic_histogram(levels, 2**16)
    edges = choose_edges(look.bins, (fine.edges[0], fine.edges[-1]), _STATISTIC_BINS, (False, False))
    centres, width = (fine.edges[1:] + fine.edges[:-1]) / 2, usual_width(edges)
    heights = [
        np.histogram(centres, edges, weights=distribution)[0] * width / np.diff(edges)
        for distribution in (fine.with_signal, fine.without_signal)
    ]
    with style.drawing_on(ax) as ax:
        ax.stairs(heights[0], edges, label="Signal + background", color=RED, linewidth=2)
        ax.stairs(heights[1], edges, label="Background", color=BLUE, linewidth=2)
        ax.vlines(levels.statistic, 0, np.max(heights), color="black", label="Observed")
        ax.set_xlim(edges[0], edges[-1])
        style.scale_heights(ax, look, np.maximum(*heights))
        return style.finish(ax, look, look.per_bin("Probability", width))


def plot_limit(
    levels: ConfidenceLevels | UpperLimit,
    level: float = _USUAL_LEVEL,
    ax: Axes | None = None,
    **options: Unpack[PlotOptions],
) -> Axes:
    """The observed and the expected CLs against the size of the signal. Returns the axes.

    Args:
        levels: What `result.upper_limit` or `zk.confidence_levels` returns.
        level: The confidence level of the line. The result of `upper_limit` is drawn at its own level.
        ax: Axes to draw on.
        **options: See `PlotOptions`.
    """
    if not 0 < finite_number("level", level) < 1:
        raise InputError(f"level must lie between 0 and 1, not {level!r}")
    if isinstance(levels, UpperLimit):
        if level not in (levels.level, _USUAL_LEVEL):
            raise InputError(f"this limit is for a level of {levels.level:g}; pass {level:g} to upper_limit")
        look = Look.of(options, levels.name).without_bins()
        with style.drawing_on(ax) as ax:
            return _draw_cls(ax, look, levels.values, levels.cls, levels.expected_cls, levels.level)
    checked_type(levels, ConfidenceLevels, "result.upper_limit or zk.confidence_levels")
    look = Look.of(options, "strength", "Signal strength μ").without_bins()
    top = 1.15 * max(levels.upper_limit(level), levels.expected_limits(level)[-1])
    strengths = np.linspace(top / 1000, top, _SCANNED)
    scan = [levels.at(strength) for strength in strengths]
    observed = np.array([levels.cls for levels in scan])
    expected = np.array([levels.expected_cls() for levels in scan]).T
    with style.drawing_on(ax) as ax:
        return _draw_cls(ax, look, strengths, observed, expected, level)


def _draw_cls(ax: Axes, look: Look, x: Array, observed: Array, expected: Array, level: float) -> Axes:
    ax.plot(x, observed, color="black", label="Observed", zorder=3)
    ax.plot(x, expected[2], "--", color="black", label="Expected", zorder=3)
    ax.fill_between(
        x, expected[1], expected[3], color=ONE_SIGMA, linewidth=0, label="Expected ± 1σ", zorder=2
    )
    ax.fill_between(x, expected[0], expected[4], color=TWO_SIGMA, linewidth=0, label="Expected ± 2σ")
    ax.axhline(1 - level, color=RED, linewidth=1, label=f"{100 * level:g} % CL")
    ax.set(xlim=(min(x[0], 0), x[-1]), ylim=(0, 1.02))
    style.scale_values(ax, look, (1 - level) / 50)
    return style.finish(ax, look, r"$\mathrm{CL_s}$")
