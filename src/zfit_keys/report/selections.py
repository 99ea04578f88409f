"""Pictures of discriminants and cuts."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from .._errors import checked_type
from ..analysis.cuts import Cut, CutShapes, shapes_of
from ..analysis.discriminant import Discriminant, training_scores
from ..analysis.overlap import Overlap
from ..analysis.roc import ROC
from ..density.arrays import Array, logistic
from ..density.typing import AxisKey
from ..estimates.estimate import model_of
from . import style
from .binning import choose_edges, usual_count, usual_width
from .legends import height_at
from .options import Look, PlotOptions, checked_text
from .shapes import CURVE_POINTS, along, shown_range
from .style import BLUE, RED

if TYPE_CHECKING:
    from typing_extensions import Unpack

_ROLES = (("Signal", RED), ("Background", BLUE))
_SCORE_BINS = 40


def score_histograms(discriminant: Discriminant, edges: Array) -> list[Array]:
    """The shares of the left-out signal and background in bins of D."""
    return [
        np.histogram(logistic(scores.log_odds), edges, weights=scores.weights / scores.weights.sum())[0]
        for scores in training_scores(discriminant)
    ]


def _draw_shares(ax: Axes, look: Look, shares: list[Array], edges: Array) -> str:
    """Returns the label of the y axis."""
    width = usual_width(edges)
    heights = [share * width / np.diff(edges) for share in shares]
    for height, (name, colour) in zip(heights, _ROLES, strict=True):
        ax.stairs(height, edges, label=name, color=colour, linewidth=2)
    ax.set_xlim(edges[0], edges[-1])
    style.scale_heights(ax, look, np.maximum(*heights))
    return look.per_bin("Share of events", width)


def plot_scores(discriminant: Discriminant, ax: Axes | None = None, **options: Unpack[PlotOptions]) -> Axes:
    """The distributions of D for the training events, each left out. Returns the axes."""
    look = Look.of(options, "D", "Discriminant D")
    both = training_scores(checked_type(discriminant, Discriminant, "zk.Discriminant"))
    count = min(usual_count(min(len(sample.weights) for sample in both)), _SCORE_BINS)
    edges = choose_edges(look.bins, (0, 1), count)
    shares = score_histograms(discriminant, edges)
    with style.drawing_on(ax) as ax:
        return style.finish(ax, look, _draw_shares(ax, look, shares, edges))


def plot_roc(
    roc: ROC, ax: Axes | None = None, label: str = "kernel discriminant", **options: Unpack[PlotOptions]
) -> Axes:
    """A `ROC` curve. With `log`, the background's efficiency is drawn for its rejection. Returns the axes."""
    checked_type(roc, ROC, "Discriminant.roc")
    look = Look.of(options, "Signal efficiency").without_bins()
    entry = f"{checked_text('label', label)}, area {roc.auc:.3f}"
    with style.drawing_on(ax) as ax:
        ax.plot(
            roc.signal_efficiency,
            roc.background_efficiency if look.log else 1 - roc.background_efficiency,
            label=entry,
        )
        ax.set(xlim=(0, 1), ylim=(0, 1.02))
        style.scale_values(
            ax, look, max(roc.background_efficiency[roc.background_efficiency > 0].min(), 1e-6)
        )
        if look.log:
            return style.finish(ax, look, "Background efficiency")
        return style.finish(ax, look, "Background rejection", corner="lower left")


def plot_cut(cut: Cut, axis: AxisKey = 0, ax: Axes | None = None, **options: Unpack[PlotOptions]) -> Axes:
    """The two shapes along an axis (along D, for a contour), and what a `Cut` keeps. Returns the axes."""
    shapes = shapes_of(cut)
    if shapes.is_contour:
        axis, look = 0, Look.of(options, "D", "Discriminant D")
    else:
        axis, look = along(model_of(shapes.signal), axis, options)
    with style.drawing_on(ax) as ax:
        ylabel = (
            _draw_scores(ax, look, shapes) if shapes.is_contour else _draw_densities(ax, look, shapes, axis)
        )
        ends = np.clip(np.reshape(cut.bounds, (-1, 2))[axis], *ax.get_xlim())
        ax.axvspan(*ends, color="0.9", linewidth=0, zorder=0, label="Kept")
        if cut.errors is not None:
            middle = height_at(ax, 0.5)
            errors = np.reshape(cut.errors, (-1, 2))[axis]
            label = "Cut ± 1σ (bootstrap)"
            ax.errorbar(ends, [middle] * 2, xerr=errors, fmt="none", color="black", capsize=5, label=label)
        return style.finish(ax, look, ylabel)


def _draw_scores(ax: Axes, look: Look, shapes: CutShapes) -> str:
    overlap = Overlap.of(shapes.signal, shapes.background)
    edges, scores = choose_edges(look.bins, (0, 1), _SCORE_BINS), logistic(overlap.log_ratio)
    shares = [
        np.histogram(scores, edges, weights=sample / sample.sum())[0]
        for sample in (overlap.signal, overlap.background)
    ]
    return _draw_shares(ax, look, shares, edges)


def _draw_densities(ax: Axes, look: Look, shapes: CutShapes, axis: int) -> str:
    models = model_of(shapes.signal), model_of(shapes.background)
    ranges = np.array([shown_range(model, axis) for model in models])
    x = np.linspace(ranges.min(), ranges.max(), CURVE_POINTS)
    heights = [model.marginal([axis]).pdf(x) for model in models]
    for height, (name, colour) in zip(heights, _ROLES, strict=True):
        ax.plot(x, height, label=name, color=colour)
    ax.set_xlim(x[0], x[-1])
    style.scale_heights(ax, look, np.maximum(*heights))
    return look.without_bins().density()
