"""The picture of `zfit-keys sin2beta`."""

from __future__ import annotations

import argparse
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from ...density.typing import Interval
from ...report import PlotOptions, plot_asymmetry, plot_fit, plot_shape
from ...report.binning import choose_edges, usual_width
from ...report.shapes import CURVE_POINTS
from ...report.style import COLOURS, panel_with_pulls, panels_file
from ...studies import FitResult
from ..options.plots import figure_title, plot_options, side_options
from ..output import with_its_errors
from .analysis import Analysis, Outcome
from .arguments import PHYSICS

_TAGS: dict[float, str] = {1: "$B^0$ tag", -1: r"$\overline{B}{}^0$ tag", 0: "Untagged"}
# The share of the events that is left out on each side of the plots of Δt.
_TAIL = 0.001
_BINS = 50


def draw(
    args: argparse.Namespace, analysis: Analysis, result: FitResult, outcomes: Mapping[str, Outcome]
) -> None:
    """Δt by tag, the asymmetry, the resolution and the mass. The options for the x axis apply to Δt."""
    title = "\n".join(with_its_errors(result, [name for name in analysis.setup.floating if name in PHYSICS]))
    has_tags = bool(np.isin((-1, 1), analysis.events[:, 1]).all()) and not result.blinded
    options, region = plot_options(args), {"dt": _shown_times(analysis)}
    options["xlabel"] = options["xlabel"] or (r"$\Delta t$" if options["unit"] else r"$\Delta t$ [ps]")
    count = 2 + has_tags + bool(analysis.templates)
    with panels_file(args.plot, count, figure_title(args, title), panel_with_pulls(1 + has_tags)) as axes:
        panels, background = iter(axes), ["Background"] if analysis.templates else []
        split = "tag" if has_tags else None
        plot_fit(
            result,
            "dt",
            next(panels),
            region=region,
            split=split,
            split_labels=_TAGS,
            components=background,
            **options,
        )
        if has_tags:
            options |= {"ylabel": None, "log": None}
            plot_asymmetry(result, "dt", next(panels), region=region, **options)
        _draw_resolution(next(panels), analysis, outcomes, side_options(args))
        if analysis.templates:
            options = side_options(args)
            options["xlabel"] = "Mass" if args.data else "Mass [GeV]"
            plot_fit(result, "mass", next(panels), **options)


def _shown_times(analysis: Analysis) -> Interval:
    lo, hi = np.quantile(analysis.events[:, 0], [_TAIL, 1 - _TAIL])
    first, last = analysis.setup.ranges["dt"]
    if lo == hi:
        return first, last
    if not analysis.setup.one_sided:
        lo, hi = min(lo, -hi), max(hi, -lo)
    edges = choose_edges(None, (lo, hi), 10, (False, False))
    return max(edges[0], first), min(edges[-1], last)


def _draw_resolution(
    ax: Axes, analysis: Analysis, outcomes: Mapping[str, Outcome], options: PlotOptions
) -> None:
    """The residuals and their estimate, beside the Gaussian models."""
    shape = analysis.residual_shape
    edges = choose_edges(None, analysis.setup.ranges["residual"], _BINS)
    x, scale = np.linspace(edges[0], edges[-1], CURVE_POINTS), shape.entries * usual_width(edges)
    others = [name for name in outcomes if name != "kernel"]
    for name, colour, dashes in zip(others, COLOURS[1:], ("--", "-."), strict=False):
        curve = scale * np.asarray(outcomes[name].resolution.pdf(x))
        ax.plot(x, curve, dashes, color=colour, label=name[0].upper() + name[1:])
    options["log"] = options["log"] is not False
    options |= {"xlabel": r"Reconstructed $-$ true $\Delta t$ [ps]", "bins": edges}
    plot_shape(shape, ax=ax, **options)
