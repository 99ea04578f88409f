"""The KEYS report: an estimate beside the sample that it was made from."""

from __future__ import annotations

import itertools
from typing import Any

import matplotlib as mpl
import numpy as np

from .._errors import InputError
from .._files import PathLike
from ..density.arrays import Array
from . import figures
from .figures import COLOURS

_ENCLOSED = (0.95, 0.8, 0.5, 0.2)


def plot_shape(shape: Any, axis: int = 0, bins: int | None = None, ax: Any = None) -> Any:
    """An estimate, or its projection on an axis, over a histogram of its sample. Returns the axes."""
    ax, points, line = figures.axes_or_new(ax), shape._columns()[axis], shape._marginals[axis]
    bins = bins or int(np.clip(round(shape.effective_size**0.5 / 10) * 10, 10, 100))
    edges = figures.even_edges(figures.shown_range(shape, axis), bins)
    variances = _gathered(points, points.variance, edges)
    counts = _gathered(points, points.weight, edges)
    figures.draw_counts(ax, counts, np.maximum(variances, 0), edges, label="sample", markersize=5)
    figures.draw_curve(
        ax, lambda x: shape.sum_of_weights * line.pdf(x), edges, label="estimate", color=COLOURS[0]
    )
    ax.set(
        xlim=edges[[0, -1]],
        xlabel=figures.axis_name(shape, axis),
        ylabel=f"Events / {edges[1] - edges[0]:.3g}",
    )
    ax.set_ylim(min(0, 1.2 * counts.min()), 1.1 * ax.get_ylim()[1])
    ax.legend()
    return ax


def _gathered(points: Any, quantity: Array, edges: Array) -> Array:
    """Sums in bins. A point that stands for a stretch, as in a histogram, is shared between them."""
    if not points.extent.any():
        return np.histogram(points.x, edges, weights=quantity)[0]
    ends = np.column_stack([points.x - points.extent / 2, points.x + points.extent / 2]).ravel()
    running = np.repeat(np.append(0, np.cumsum(quantity)), 2)[1:-1]
    return np.diff(np.interp(edges, np.maximum.accumulate(ends), running))


def _cumulatives(shape: Any, axis: int) -> tuple[Array, Array, Array]:
    """Positions, and there the sample's and the estimate's: before and after each step that shows."""
    points = shape._columns()[axis].distinct()
    steps = np.append(0, np.cumsum(points.weight)) / points.weight.sum()
    x = np.column_stack([points.x - points.extent / 2, points.x + points.extent / 2]).ravel()
    sample, estimate = np.repeat(steps, 2)[1:-1], shape._marginals[axis].cdf(x)
    shown = np.union1d(np.linspace(0, len(x) - 1, 4000).astype(int), np.abs(sample - estimate).argmax())
    return x[shown], sample[shown], estimate[shown]


def plot_cumulative(shape: Any, axis: int = 0, ax: Any = None) -> Any:
    """The cumulative distributions of an estimate and of its sample. Returns the axes."""
    ax, (x, sample, _) = figures.axes_or_new(ax), _cumulatives(shape, axis)
    even = figures.even_edges(figures.shown_range(shape, axis), 800)
    ax.plot(x, sample, color="black", linewidth=3.5, label="sample")
    ax.plot(even, shape._marginals[axis].cdf(even), color=COLOURS[0], label="estimate")
    ax.set(xlim=even[[0, -1]], xlabel=figures.axis_name(shape, axis), ylabel="Cumulative distribution")
    ax.legend(loc="upper left")
    return ax


def plot_difference(shape: Any, axis: int = 0, ax: Any = None) -> Any:
    """The sample's cumulative distribution minus the estimate's. Returns the axes."""
    ax, (x, sample, estimate) = figures.axes_or_new(ax), _cumulatives(shape, axis)
    difference = sample - estimate
    worst = np.abs(difference).argmax()
    ax.axhline(0, color="0.6", linewidth=1)
    ax.plot(x, difference, color="black", linewidth=1)
    ax.plot(
        x[worst], difference[worst], "o", color=COLOURS[1], label=f"largest: {abs(difference[worst]):.2g}"
    )
    ax.set(
        xlim=figures.shown_range(shape, axis),
        xlabel=figures.axis_name(shape, axis),
        ylabel="Sample − estimate",
    )
    ax.set_ylim(np.array([-1.15, 1.5]) * abs(difference[worst]))
    ax.legend(loc="upper left")
    return ax


def plot_contours(shape: Any, axes: tuple[int, int] = (0, 1), ax: Any = None) -> Any:
    """Contours that hold 20, 50, 80 and 95 % of an estimate, over some of its events. Returns the axes."""
    if shape.ndim < 2:
        raise InputError("contours need an estimate with two or more dimensions")
    ax, plane, cells = figures.axes_or_new(ax), shape.marginal(list(axes)), 120 if shape.ndim == 2 else 30
    x, y = (figures.even_edges(figures.shown_range(shape, axis), cells) for axis in axes)
    heights = plane.pdf(np.stack(np.meshgrid(x, y), axis=-1))
    ordered = np.sort(heights.ravel())[::-1]
    levels = np.unique(ordered[np.searchsorted(np.cumsum(ordered) / ordered.sum(), _ENCLOSED)])
    if hasattr(shape, "_events"):
        events = shape._events.values[:: max(shape.entries // 3000, 1)]
        ax.plot(*events[:, list(axes)].T, ".", color="0.55", markersize=2, zorder=0)
    ax.contour(x, y, heights, levels, colors=COLOURS[0])
    ax.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
    ax.set(xlabel=figures.axis_name(shape, axes[0]), ylabel=figures.axis_name(shape, axes[1]))
    return ax


def draw_report(path: PathLike, shape: Any, test: Any) -> None:
    title = f"{shape.entries:,} events     KS distance {test.statistic:.2g}, "
    title += f"probability {test.pvalue:.3g} (flattering)"
    title += "" if test.calibrated_pvalue is None else f", calibrated {test.calibrated_pvalue:.2g}"
    size = shape.ndim
    if size == 1:
        # An automatic layout and minor ticks would take a third of the command's time.
        plain: Any = {"xtick.minor.visible": False, "ytick.minor.visible": False}
        with figures.figure_file(path, (12, 9), layout=None) as figure, mpl.rc_context(plain):
            figure.suptitle(title)
            margins = {
                "left": 0.095,
                "right": 0.97,
                "bottom": 0.075,
                "top": 0.93,
                "wspace": 0.3,
                "hspace": 0.2,
            }
            grid = figure.add_gridspec(2, 2, height_ratios=(1, 1.3), **margins)  # type: ignore[arg-type]
            plot_cumulative(shape, ax=figure.add_subplot(grid[0, 0]))
            plot_difference(shape, ax=figure.add_subplot(grid[0, 1]))
            plot_shape(shape, ax=figure.add_subplot(grid[1, :]))
        return
    with figures.figure_file(path, (max(12, 4.5 * size), max(10, 4 * size))) as figure:
        figure.suptitle(title)
        grid = figure.add_gridspec(size, size)
        for axis in range(size):
            plot_shape(shape, axis, 40, figure.add_subplot(grid[axis, axis]))
        for first, second in itertools.combinations(range(size), 2):
            plot_contours(shape, (first, second), figure.add_subplot(grid[second, first]))
        worst = max(range(size), key=lambda axis: np.abs(np.subtract(*_cumulatives(shape, axis)[1:])).max())
        plot_difference(shape, worst, figure.add_subplot(grid[0, size - 1]))
