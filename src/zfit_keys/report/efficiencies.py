"""An efficiency beside the simulation that it was made from."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..density.arrays import Array, midpoints
from ..density.models.efficiency import Comparison, EfficiencyModel
from ..estimates.efficiencies import Efficiency, efficiency_model_of
from . import style
from .options import Look, PlotOptions, by_name_only
from .shapes import CURVE_POINTS, axis_names
from .style import BLUE

if TYPE_CHECKING:
    from typing_extensions import Unpack

# Enough passed events in a bin for its pull to be nearly Gaussian, within these numbers of bins on an axis.
_EVENTS_PER_BIN = 40
_BINS = (4, 30)
_MAP_NODES = 400
# A bin that expects fewer effective events than this has no pull worth showing.
_FEWEST_FOR_A_PULL = 2
_LARGEST_PULL = 4


def plot_efficiency(efficiency: Efficiency, **options: Unpack[PlotOptions]) -> Figure:
    """An efficiency against its simulation.

    In one dimension it is a curve with its band, over the fractions in bins. In two it is a map, beside the
    pulls of the passed events. In three it is averaged over the generated events, along each axis in turn.

    Returns:
        The figure, for `savefig`.

    Example:
        >>> import numpy as np, zfit_keys as zk
        >>> generated = np.linspace(0, 1, 4000)
        >>> figure = zk.report.plot_efficiency(zk.efficiency(generated[::4], generated), xlabel="cos θ")
        >>> figure.axes[0].get_ylabel()
        'Efficiency'
    """
    model = efficiency_model_of(efficiency)
    names = axis_names(model)
    looks = [
        Look.of(options if axis == 0 else _for_later_axes(options), name, among=names)
        for axis, name in enumerate(names)
    ]
    label = "Relative efficiency" if efficiency.is_relative else "Efficiency"
    with style.styled():
        figure = style.new_figure((style.PANEL[0] * model.ndim, style.PANEL[1]))
        panels = figure.subplots(1, model.ndim, squeeze=False)[0]
        if model.ndim == 2:
            _draw_maps(panels[0], panels[1], model, looks, label)
        else:
            for axis, ax in enumerate(panels):
                draw_projection(ax, model, axis, looks[axis], label)
    return figure


def _for_later_axes(options: PlotOptions) -> PlotOptions:
    """A plain label or unit is that of the first axis, and the heading is drawn only once."""
    return {
        **by_name_only(options),
        "bins": options.get("bins"),
        "log": options.get("log"),
        "ylabel": options.get("ylabel"),
    }


def _edges(model: EfficiencyModel, axis: int, look: Look, binned_axes: int) -> Array:
    if isinstance(look.bins, np.ndarray):
        return look.bins
    count = np.clip(round((model.info.effective_size / _EVENTS_PER_BIN) ** (1 / binned_axes)), *_BINS)
    return np.linspace(model.settings.axes[axis].lo, model.settings.axes[axis].hi, (look.bins or count) + 1)


def draw_projection(ax: Axes, model: EfficiencyModel, axis: int, look: Look, label: str) -> None:
    edges = [np.array([bounds.lo, bounds.hi]) for bounds in model.settings.axes]
    edges[axis] = along = _edges(model, axis, look, 1)
    passed, expected, variances, generated = (column.ravel() for column in model.compared(edges))
    # Matplotlib leaves a gap for NaN.
    generated = np.where(generated > 0, generated, np.nan)
    errors = np.sqrt(np.maximum(variances, 0)) / generated
    ax.errorbar(
        midpoints(along),
        passed / generated,
        errors,
        fmt="o",
        color="black",
        markersize=4,
        elinewidth=1.2,
        label="Simulation",
    )
    if model.ndim == 1:
        x = np.linspace(along[0], along[-1], CURVE_POINTS)
        lower, central, upper = (model.values(x[:, None], sigmas) for sigmas in (-1, 0, 1))
        ax.plot(x, central, color=BLUE, label="Estimate")
        ax.fill_between(x, lower, upper, color=BLUE, alpha=0.3, linewidth=0, label="±1σ")
    else:
        ax.stairs(
            expected / generated, along, baseline=None, color=BLUE, linewidth=2, label="Estimate, averaged"
        )
    ax.set(xlim=(along[0], along[-1]), ylim=(0, 1.1 * ax.dataLim.y1))
    style.scale_values(ax, look)
    style.finish(ax, look, label)


def _draw_maps(left: Axes, right: Axes, model: EfficiencyModel, looks: list[Look], label: str) -> None:
    x, y = (np.linspace(axis.lo, axis.hi, _MAP_NODES + 1) for axis in model.settings.axes)
    grid = np.stack(np.meshgrid(midpoints(x), midpoints(y)), axis=-1)
    values = np.ma.masked_equal(model.values(grid.reshape(-1, 2)).reshape(grid.shape[:2]), 0)
    scale = "log" if looks[0].log else "linear"
    left.figure.colorbar(left.pcolormesh(x, y, values, norm=scale, rasterized=True), label=label)
    edges = [_edges(model, axis, look, 2) for axis, look in enumerate(looks)]
    pulls = _pulls(model.compared(edges))
    mesh = right.pcolormesh(*edges, pulls.T, cmap="RdBu_r", vmin=-_LARGEST_PULL, vmax=_LARGEST_PULL)
    right.figure.colorbar(mesh, label="Pull of the passed events")
    right.contour(midpoints(x), midpoints(y), np.ma.getmaskarray(values), [0.5], colors="black", linewidths=1)
    for ax in (left, right):
        ax.set(xlabel=looks[0].xlabel, ylabel=looks[0].ylabel or looks[1].xlabel)
        style.keep_ticks(ax)
    style.add_heading(left, looks[0])
    right.set_title(f"χ² = {np.sum(pulls.compressed() ** 2):.0f} in {pulls.count()} bins")


def _pulls(bins: Comparison) -> np.ma.MaskedArray:
    is_sparse = (bins.variances <= 0) | (bins.expected**2 < _FEWEST_FOR_A_PULL * bins.variances)
    errors = np.sqrt(np.where(is_sparse, 1, bins.variances))
    return np.ma.masked_array((bins.passed - bins.expected) / errors, is_sparse)
