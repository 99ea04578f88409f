"""The KEYS report: an estimate beside the sample that it was made from."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple, Protocol, runtime_checkable

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes

from .._errors import InputError, checked_type
from .._files import PathLike
from ..analysis.kolmogorov_smirnov import KSResult
from ..density.arrays import Array
from ..density.domain import is_sequence
from ..density.models.efficiency import EfficiencyModel
from ..density.models.interface import DensityModel
from ..density.one_d.binned import coarse_bins
from ..density.one_d.points import Points
from ..density.typing import AxisKey, Interval
from ..estimates.estimate import Estimate, axis_index, model_of
from ..estimates.families import Family
from . import style
from .binning import choose_edges, resolving_count, usual_width
from .histograms import draw_counts, lowest_shown
from .options import Bins, LabelOptions, Look, PlotOptions, upright_label
from .style import BLUE, RED

if TYPE_CHECKING:
    from typing_extensions import Unpack

CURVE_POINTS = 1201
_ENCLOSED = (0.95, 0.8, 0.5, 0.2)
# On an open side, a plot goes a tenth of its width beyond this share of the estimate.
_TAIL = 0.002
_MOST_STEPS = 4000
_MOST_DOTS = 3000
# By dimension, the nodes along each axis on which a curved edge looks smooth.
_NODES_FOR_AN_EDGE = {2: 601, 3: 201}


@runtime_checkable
class HasEstimate(Protocol):
    """A template PDF, recognised without importing zfit."""

    @property
    def estimate(self) -> Estimate: ...


def _model(shape: Estimate | HasEstimate) -> DensityModel:
    return model_of(shape.estimate if isinstance(shape, HasEstimate) else shape)


def shown_range(model: DensityModel, axis: int = 0) -> Interval:
    """An axis's bounds; on an open side, as far as nearly all of the estimate goes."""
    lo, hi = model.finite_range(axis, _TAIL)
    margin = 0.1 * (hi - lo)
    bounds = model.settings.axes[axis]
    return max(lo - margin, bounds.lo), min(hi + margin, bounds.hi)


def axis_names(model: DensityModel | EfficiencyModel) -> list[str]:
    if model.info.names:
        return list(model.info.names)
    return ["x"] if model.ndim == 1 else [f"x{axis}" for axis in range(model.ndim)]


def along(model: DensityModel, axis: AxisKey, options: PlotOptions) -> tuple[int, Look]:
    """The index of an axis, and the look of a plot along it."""
    names = axis_names(model)
    index = axis_index(axis, names, model.ndim)
    return index, Look.of(options, names[index], among=names)


def plot_shape(
    shape: Estimate | HasEstimate,
    axis: AxisKey = 0,
    bins: Bins | Mapping[str, Bins] | None = None,
    ax: Axes | None = None,
    **options: Unpack[LabelOptions],
) -> Axes:
    """An estimate, or its projection on an axis, over a histogram of its sample. Returns the axes.

    Of a template PDF, the estimate is drawn as it was made, without a shift or a scale.
    """
    model = _model(shape)
    axis, look = along(model, axis, {**options, "bins": bins})
    points, bounds = model.points(axis), model.settings.axes[axis]
    lo, hi = shown_range(model, axis)
    x, marginal = np.linspace(lo, hi, CURVE_POINTS), model.marginal([axis])
    count = resolving_count(model.info.effective_size, x, marginal.cdf(x))
    edges = sample_edges(points, look.bins, (lo, hi), count, (lo == bounds.lo, hi == bounds.hi))
    x, width = np.linspace(edges[0], edges[-1], CURVE_POINTS), usual_width(edges)
    counts = sums_in_bins(points, points.weight, edges)
    with style.drawing_on(ax) as ax:
        heights = draw_counts(ax, counts, sums_in_bins(points, points.variance, edges), edges, "Sample")
        curve = model.info.sum_of_weights * width * marginal.pdf(x)
        ax.plot(x, curve, color=BLUE, label="Estimate")
        style.scale_heights(ax, look, heights, lowest_shown(heights))
        return style.finish(ax, look, look.per_bin("Events", width))


def sample_edges(
    points: Points, bins: int | Array | None, limits: Interval, count: int, fixed: tuple[bool, bool]
) -> Array:
    """As `choose_edges`; but a histogram keeps its own bins, since parts of those would be made-up points."""
    stored = coarse_bins(points) if bins is None else None
    if stored is None:
        return choose_edges(bins, limits, count, fixed)
    joined = max(round((len(stored) - 1) / count), 1)
    return np.append(stored[:-1:joined], stored[-1])


def sums_in_bins(points: Points, quantity: Array, edges: Array) -> Array:
    """A point that stands for a stretch, as in a histogram, is shared between the bins."""
    if not points.extent.any():
        return np.histogram(points.x, edges, weights=quantity)[0]
    return np.diff(np.interp(edges, np.maximum.accumulate(_ends(points)), _before_and_after(quantity)))


def _ends(points: Points) -> Array:
    return np.column_stack([points.x - points.extent / 2, points.x + points.extent / 2]).ravel()


def _before_and_after(quantity: Array) -> Array:
    """The running sum at both `_ends` of each point."""
    return np.repeat(np.append(0, np.cumsum(quantity)), 2)[1:-1]


class _Cumulatives(NamedTuple):
    """The sample's, and its excess over the estimate's, before and after each step that shows."""

    x: Array
    sample: Array
    difference: Array


def _cumulatives(model: DensityModel, axis: int) -> _Cumulatives:
    points = model.points(axis).distinct()
    x, sample = _ends(points), _before_and_after(points.weight) / points.weight.sum()
    difference = sample - model.marginal([axis]).cdf(x)
    shown = np.union1d(np.linspace(0, len(x) - 1, _MOST_STEPS).astype(int), np.abs(difference).argmax())
    return _Cumulatives(x[shown], sample[shown], difference[shown])


def plot_cumulative(
    shape: Estimate | HasEstimate, axis: AxisKey = 0, ax: Axes | None = None, **options: Unpack[PlotOptions]
) -> Axes:
    """The cumulative distributions of an estimate and of its sample. Returns the axes."""
    model = _model(shape)
    axis, look = along(model, axis, options)
    steps, x = _cumulatives(model, axis), np.linspace(*shown_range(model, axis), CURVE_POINTS)
    with style.drawing_on(ax) as ax:
        ax.plot(steps.x, steps.sample, color="black", linewidth=3.5, label="Sample")
        ax.plot(x, model.marginal([axis]).cdf(x), color=BLUE, label="Estimate")
        ax.set(xlim=(x[0], x[-1]), ylim=(0, 1.05))
        style.scale_values(ax, look)
        return style.finish(ax, look.without_bins(), "Cumulative distribution")


def plot_difference(
    shape: Estimate | HasEstimate, axis: AxisKey = 0, ax: Axes | None = None, **options: Unpack[PlotOptions]
) -> Axes:
    """The sample's cumulative distribution minus the estimate's. Returns the axes."""
    model = _model(shape)
    axis, look = along(model, axis, options)
    x, _, difference = _cumulatives(model, axis)
    worst = np.abs(difference).argmax()
    largest = abs(difference[worst])
    with style.drawing_on(ax) as ax:
        ax.axhline(0, color="0.6", linewidth=1)
        ax.plot(x, difference, color="black", linewidth=1)
        ax.vlines(x[worst], 0, difference[worst], color=RED, zorder=3, label=f"Largest: {largest:.2g}")
        ax.set(xlim=shown_range(model, axis), ylim=(-1.15 * largest, 1.15 * largest))
        style.scale_values(ax, look)
        return style.finish(ax, look.without_bins(), "Sample − estimate")


def plot_contours(
    shape: Estimate | HasEstimate,
    axes: tuple[AxisKey, AxisKey] = (0, 1),
    ax: Axes | None = None,
    **options: Unpack[PlotOptions],
) -> Axes:
    """Contours that hold 20, 50, 80 and 95 % of an estimate, over some of its events. Returns the axes."""
    model = _model(shape)
    if model.ndim < 2:
        raise InputError("contours need an estimate with two or more dimensions")
    if not is_sequence(axes) or len(axes) != 2:
        raise InputError(f"contours need two axes, not {axes!r:.60}")
    first, look = along(model, axes[0], options)
    names = axis_names(model)
    second = axis_index(axes[1], names, model.ndim)
    if first == second:
        raise InputError("contours need two different axes")
    # In more dimensions each node is an integral over the other axes.
    nodes = 121 if model.ndim == 2 else 31
    has_region = model.source.settings.region is not None
    if has_region:
        nodes = _NODES_FOR_AN_EDGE[model.ndim]
    x, y = (np.linspace(*shown_range(model, axis), nodes) for axis in (first, second))
    grid = np.stack(np.meshgrid(x, y), axis=-1)
    heights = model.marginal([first, second]).pdf(grid.reshape(-1, 2)).reshape(nodes, nodes)
    with style.drawing_on(ax) as ax:
        if model.training is not None:
            events = model.training.values[:: max(len(model.training) // _MOST_DOTS, 1)]
            ax.scatter(
                events[:, first], events[:, second], 3, "0.55", linewidths=0, zorder=0, rasterized=True
            )
        levels = np.unique(enclosing_heights(heights, _ENCLOSED))
        if has_region and not heights.all():
            # Contours end on the edge, where they would else run along it.
            ax.contour(x, y, heights > 0, [0.5], colors="black", linewidths=1)
            heights = np.ma.masked_equal(heights, 0)
        ax.contour(x, y, heights, levels, colors=BLUE)
        ax.plot([], [], color=BLUE, label="20, 50, 80, 95 %")
        ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
        style.scale_values(ax, look)
        return style.finish(ax, look.without_bins(), upright_label(options, names[second], names))


def enclosing_heights(heights: Array, shares: tuple[float, ...]) -> Array:
    """The heights above which a density on an even grid has these shares of its probability."""
    ordered = np.sort(heights.ravel())[::-1]
    return ordered[np.searchsorted(np.cumsum(ordered) / ordered.sum(), shares)]


def plot_band(family: Family, ax: Axes | None = None, **options: Unpack[PlotOptions]) -> Axes:
    """A one-dimensional estimate with the uncertainty band of its `Family`. Returns the axes."""
    model = model_of(checked_type(family, Family, "zk.family").nominal)
    if model.ndim != 1:
        raise InputError("a band needs a one-dimensional estimate")
    _, look = along(model, 0, options)
    x = np.linspace(*shown_range(model), CURVE_POINTS)
    heights = model.pdf(x)
    lower, upper = family.band(x)
    with style.drawing_on(ax) as ax:
        (line,) = ax.plot(x, heights, label="Estimate")
        label = f"Uncertainty ({family.method})"
        ax.fill_between(
            x, np.maximum(lower, 0), upper, color=line.get_color(), alpha=0.3, linewidth=0, label=label
        )
        ax.set_xlim(x[0], x[-1])
        style.scale_heights(ax, look, heights)
        return style.finish(ax, look.without_bins(), look.density())


def draw_report(path: PathLike, shape: Estimate, test: KSResult, options: PlotOptions) -> None:
    """The picture of `zfit-keys shape`."""
    title = options.get("title")
    if title is None:
        title = f"{shape.entries:,} events, Kolmogorov–Smirnov distance {test.statistic:.2g}"
        if test.calibrated_pvalue is not None:
            title += f", p = {test.calibrated_pvalue:.2g} from {test.toys} toys"
    labels: PlotOptions = {"xlabel": options.get("xlabel"), "unit": options.get("unit")}
    main: PlotOptions = {**options, "title": None}
    if shape.ndim == 1:
        # An automatic layout and minor ticks would take a third of the command's time.
        plain = {"xtick.minor.visible": False, "ytick.minor.visible": False}
        with style.figure_file(path, (12, 9), layout=None) as figure, mpl.rc_context(mpl.RcParams(plain)):
            style.set_title(figure, title)
            figure.subplots_adjust(left=0.1, right=0.97, bottom=0.075, top=0.93, wspace=0.32, hspace=0.28)
            grid = figure.add_gridspec(2, 2, height_ratios=(1, 1.3))
            plot_cumulative(shape, 0, figure.add_subplot(grid[0, 0]), **labels)
            plot_difference(shape, 0, figure.add_subplot(grid[0, 1]), **labels)
            plot_shape(shape, ax=figure.add_subplot(grid[1, :]), **main)
        return
    size, model = shape.ndim, model_of(shape)
    with style.figure_file(path, (max(12, 5 * size), max(10, 4.2 * size))) as figure:
        style.set_title(figure, title)
        grid = figure.add_gridspec(size, size)
        for axis in range(size):
            plot_shape(shape, axis, ax=figure.add_subplot(grid[axis, axis]), **main)
        for first, second in itertools.combinations(range(size), 2):
            plot_contours(shape, (first, second), figure.add_subplot(grid[second, first]), **labels)
        worst = max(range(size), key=lambda axis: np.abs(_cumulatives(model, axis).difference).max())
        plot_difference(shape, worst, figure.add_subplot(grid[0, size - 1]), **labels)
