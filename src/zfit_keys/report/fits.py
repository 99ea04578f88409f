"""A fit beside its events."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._errors import InputError, positive_number, unknown
from . import style
from .asymmetry import draw_asymmetry
from .fit_panel import Panel, draw_panel
from .options import PlotOptions

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ..inference.projection.view import RegionLike
    from ..inference.result import FitResult

# An asymmetry is a small difference, so its bins take more events.
_WIDER_BINS = 3


def plot_fit(
    result: FitResult,
    obs: str | Sequence[str] | None = None,
    ax: Axes | Sequence[Axes] | None = None,
    *,
    channel: int | str | None = None,
    region: RegionLike | None = None,
    split: str | None = None,
    split_labels: Mapping[float, str] | None = None,
    components: bool | Sequence[str] = True,
    **options: Unpack[PlotOptions],
) -> Figure:
    """The events of a fit with the model, its components and its error band, and the pulls below.

    There is one panel for each observable of each channel. A model that is conditional on some observables,
    such as a per-event error, is averaged over the events' values of those. A panel that would give a
    blinded parameter away shows only its pulls.

    Args:
        result: Of `zk.fit` or `Fitter.fit`.
        obs: The observables to draw, by name; by default all.
        ax: Axes to draw on, one for each panel. Each gives up its lower part to the pulls.
        channel: One model of a simultaneous fit, by its place or its label; by default all.
        region: Draw only the events in a region, and the model's share there. It is a `zfit.Space`, or
            gives some observables a range, a list of ranges or a value: `{"mass": (5.27, 5.29), "tag": 1}`.
            Where several observables are drawn, each panel is cut on the others only.
        split: A discrete observable, such as a tag. Each of its values gets its own points, curve and pulls.
        split_labels: What the legend calls those values.
        components: The labels of the terms of a sum to draw, or False for none.
        **options: See `PlotOptions`.

    Returns:
        The figure, for `savefig`.
    """
    # This needs TensorFlow, which whoever has a result has loaded.
    from .fit_content import Request, panels_of

    panels = panels_of(result, Request(obs, channel, region, split, split_labels or {}, options))
    chosen, strips = _chosen(components, panels), max(len(panel.projections) for panel in panels)
    with style.styled():
        axes = _new_axes(len(panels), strips) if ax is None else _checked(ax, len(panels))
        for target, panel in zip(axes, panels, strict=True):
            draw_panel(target, panel, chosen)
    return style.figure_of(axes[0])


def plot_asymmetry(
    result: FitResult,
    obs: str | Sequence[str] | None = None,
    ax: Axes | Sequence[Axes] | None = None,
    *,
    tag: str = "tag",
    period: float | None = None,
    channel: int | str | None = None,
    region: RegionLike | None = None,
    **options: Unpack[PlotOptions],
) -> Figure:
    """(N₊ − N₋)/(N₊ + N₋) of the events whose `tag` is +1 and −1, with the model and the pulls.

    With a `period`, such as 2π/Δm, the observable is taken modulo that, so that all oscillations add up.
    The other arguments are those of `plot_fit`. Returns the figure.
    """
    from .fit_content import Request, panels_of

    if not isinstance(region, Mapping | None):
        raise InputError("the region of an asymmetry must be a dictionary")
    period = None if period is None else positive_number("period", period)
    both = {**(region or {}), tag: [(-1, -1), (1, 1)]}
    panels = panels_of(result, Request(obs, channel, both, tag, {}, options, _WIDER_BINS, period))
    if any(len(panel.projections) != 2 for panel in panels):
        raise InputError(f"an asymmetry needs events with {tag} = +1 and with {tag} = −1")
    with style.styled():
        axes = _new_axes(len(panels), 1) if ax is None else _checked(ax, len(panels))
        for target, panel in zip(axes, panels, strict=True):
            draw_asymmetry(target, panel)
    return style.figure_of(axes[0])


def _chosen(components: bool | Sequence[str], panels: Sequence[Panel]) -> list[str]:
    known = dict.fromkeys(
        name
        for panel in panels
        for projection in panel.projections.values()
        for name in projection.components
    )
    if isinstance(components, bool | np.bool_):
        return list(known) if components else []
    chosen = list(components) if isinstance(components, list | tuple) else [components]
    for name in chosen:
        if not isinstance(name, str) or name not in known:
            raise unknown("component", name, known)
    return chosen  # type: ignore[return-value]


def _new_axes(count: int, strips: int) -> list[Axes]:
    rows, columns = style.grid_shape(count)
    width, height = style.panel_with_pulls(strips)
    figure = style.new_figure((width * columns, height * rows))
    grid = figure.add_gridspec(rows, columns)
    return [figure.add_subplot(grid[place]) for place in range(count)]


def _checked(ax: Axes | Sequence[Axes], count: int) -> list[Axes]:
    axes = list(np.ravel(np.array(ax, dtype=object)))
    if not all(isinstance(entry, Axes) for entry in axes):
        raise InputError(f"ax must be Matplotlib axes, not {type(ax).__name__}")
    if len(axes) != count:
        raise InputError(f"the fit has {count} panel(s), but ax has {len(axes)}: choose with obs and channel")
    return axes
