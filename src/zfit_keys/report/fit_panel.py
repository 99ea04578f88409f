"""One projection of a fit: the events, the model with its band and its components, and the pulls."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from ..density.arrays import Array
from . import style
from .binning import usual_width
from .histograms import draw_counts, lowest_shown
from .options import Look, as_label
from .style import COLOURS, GREY

if TYPE_CHECKING:
    from ..inference.projection.chi_square import GoodnessOfFit
    from ..inference.projection.projections import Projection
    from ..inference.projection.view import Observable

# Heights of the main frame and of each strip of pulls.
_MAIN, _STRIP = 4.0, 1.0
_LEAST_REACH = 4.6
_DASHES = ("--", "-.", ":", (0, (7, 2, 1, 2, 1, 2)))
_MARKERS = "os^vD"
_BAND_OPACITY = 0.3


@dataclass(frozen=True)
class Panel:
    """What one frame shows.

    Attributes:
        projections: One under an empty name, or one for each value of a tag, under its label.
        shown: Those above the pulls: the same, or in a blind fit their sum or nothing.
        notes: Lines above the legend, such as the channel and the region.
        band: Which errors the band holds.
    """

    observable: Observable
    projections: Mapping[str, Projection]
    shown: Mapping[str, Projection]
    look: Look
    notes: Sequence[str]
    band: str


def draw_panel(ax: Axes, panel: Panel, components: Collection[str]) -> None:
    """`components` are the labels of those to draw."""
    first, is_split = next(iter(panel.projections.values())), len(panel.projections) > 1
    strips, notes = add_strips(ax, len(panel.projections)), list(panel.notes)
    for (name, projection), strip, colour in zip(panel.projections.items(), strips, COLOURS, strict=False):
        draw_pulls(strip, projection.pulls, projection.edges, colour if is_split else GREY)
        text = ", ".join(filter(None, [name, chi_square_text(projection.goodness)]))
        if is_split:
            strip.text(0.015, 0.95, text, transform=strip.transAxes, va="top", fontsize="x-small")
        elif text:
            notes.append(text)
    if panel.shown:
        _draw_frame(ax, panel, components)
    else:
        draw_blind(ax, first.edges, notes)
    ylabel = "Weighted events" if first.observed.is_weighted else "Events"
    if panel.observable.values is None:
        ylabel = panel.look.per_bin(ylabel, usual_width(first.edges))
    else:
        ax.set_xticks(panel.observable.values)
        ax.xaxis.set_minor_locator(NullLocator())
    finish_with_strips(ax, strips, panel.look, ylabel, notes)


def draw_blind(ax: Axes, edges: Array, notes: Sequence[str]) -> None:
    text = "\n".join(["Blind: only the pulls are shown", *notes])
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center")
    ax.set(xlim=(edges[0], edges[-1]), yticks=[])


def _draw_frame(ax: Axes, panel: Panel, components: Collection[str]) -> None:
    is_split, heights, look = len(panel.shown) > 1, [], panel.look
    for place, (name, projection) in enumerate(panel.shown.items()):
        colour = COLOURS[place] if is_split else "black"
        marker = _MARKERS[place % len(_MARKERS)]
        heights.append(
            _draw_events(ax, panel.observable, projection, name if is_split else "Data", colour, marker)
        )
        _draw_model(ax, panel, projection, COLOURS[place], components)
    if panel.observable.values is not None:
        look = replace(look, log=bool(look.log))
    everything = np.concatenate(heights)
    style.scale_heights(ax, look, everything, lowest_shown(everything))


def chi_square_text(goodness: GoodnessOfFit | None) -> str:
    if goodness is None:
        return ""
    return rf"$\chi^2$/ndf = {goodness.chi2:.1f}/{goodness.ndf}"


def add_strips(ax: Axes, count: int) -> list[Axes]:
    """Shrink the axes, to make room below them for so many strips of pulls."""
    cell, ratios = ax.get_subplotspec(), [_MAIN, *[_STRIP] * count]
    if cell is None:
        (left, bottom, width, height), tops = ax.get_position().bounds, np.cumsum(ratios[::-1]) / sum(ratios)
        lower = bottom + height * np.append(0, tops[:-1])
        places = [
            (left, start, width, height * ratio / sum(ratios))
            for start, ratio in zip(lower[::-1], ratios, strict=True)
        ]
        ax.set_position(places[0])
        return [ax.figure.add_axes(place, sharex=ax) for place in places[1:]]
    grid = cell.subgridspec(count + 1, 1, height_ratios=ratios, hspace=0)
    ax.set_subplotspec(grid[0])
    return [ax.figure.add_subplot(grid[row + 1], sharex=ax) for row in range(count)]


def draw_pulls(ax: Axes, pulls: Array, edges: Array, colour: str) -> None:
    pulls = np.nan_to_num(pulls)
    ax.stairs(pulls, edges, fill=True, color=colour, linewidth=0)
    for level in (-2, 2):
        ax.axhline(level, color="0.6", linewidth=0.8, linestyle=":")
    reach = max(_LEAST_REACH, 1.15 * np.abs(pulls).max())
    ax.set_ylim(-reach, reach)
    ax.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 3, 5, 10], symmetric=True))
    ax.yaxis.set_minor_locator(NullLocator())
    ax.set_ylabel("Pull", loc="center")


def finish_with_strips(
    ax: Axes, strips: Sequence[Axes], look: Look, ylabel: str, notes: Sequence[str]
) -> None:
    """The x axis is labelled below the last strip."""
    for above in (ax, *strips[:-1]):
        above.tick_params(labelbottom=False)
        above.xaxis.get_offset_text().set_visible(False)
    for strip in strips:
        style.keep_ticks(strip)
    strips[-1].set_xlabel(look.xlabel)
    style.finish(ax, replace(look, xlabel=""), ylabel, note="\n".join(notes) or None)
    ax.figure.align_ylabels([ax, *strips])


def _draw_events(
    ax: Axes, observable: Observable, projection: Projection, label: str, colour: str, marker: str
) -> Array:
    counts, variances, *_ = projection.observed
    if observable.values is not None:
        widths = np.full(len(counts), usual_width(projection.edges))
        return draw_counts(
            ax, counts, variances, projection.edges, label, colour, marker, observable.values, widths
        )
    heights = draw_counts(
        ax, counts, variances, projection.edges, label, colour, marker, projection.centres, projection.widths
    )
    return heights[projection.widths > 0]


def _draw_model(
    ax: Axes, panel: Panel, projection: Projection, colour: str, components: Collection[str]
) -> None:
    """Where several are drawn together, only the first has entries in the legend."""
    is_stepped, is_split = panel.observable.edges is not None, len(panel.shown) > 1
    is_first = projection is next(iter(panel.shown.values()))
    scale = usual_width(projection.edges) if panel.observable.values is None else np.diff(projection.edges)
    x = curve_points(projection, is_stepped)

    def heights(density: Array) -> Array:
        return np.repeat(scale * density, 2 if is_stepped else 1)

    error = None if projection.error is None else heights(projection.error)
    draw_fitted_curve(ax, x, heights(projection.total), error, colour, panel.band if is_first else None)
    looks = zip(projection.components, itertools.cycle(COLOURS[1:]), itertools.cycle(_DASHES), strict=False)
    for name, shade, dashes in looks:
        if name in components:
            label = as_label(name) if is_first else None
            ax.plot(
                x,
                heights(projection.components[name]),
                color=GREY if is_split else shade,
                linestyle=dashes,
                label=label,
            )


def curve_points(projection: Projection, is_stepped: bool) -> Array:
    """Both ends of every cell, or its middle."""
    return (
        np.repeat(projection.fine_edges, 2)[1:-1]
        if is_stepped
        else (projection.fine_edges[1:] + projection.fine_edges[:-1]) / 2
    )


def draw_fitted_curve(
    ax: Axes, x: Array, y: Array, error: Array | None, colour: str, band: str | None
) -> None:
    """`band` says which errors it holds. Without it, there is no entry in the legend."""
    name = "Fit" if error is not None else "Fit (did not converge)"
    ax.plot(x, y, color=colour, label=band and name, zorder=2.5)
    if error is not None:
        label = band and f"±1σ ({band})"
        ax.fill_between(x, y - error, y + error, color=colour, alpha=_BAND_OPACITY, linewidth=0, label=label)
