"""Pictures of toy studies."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from .._errors import checked_type, unknown
from .._text import with_error
from . import style
from .binning import choose_edges, usual_count, usual_width
from .histograms import draw_counts, lowest_shown
from .legends import height_at
from .options import Look, PlotOptions, literal
from .shapes import CURVE_POINTS

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ..studies import ToyStudy

_LEAST_REACH = 4


def plot_pulls(study: ToyStudy, name: str, ax: Axes | None = None, **options: Unpack[PlotOptions]) -> Axes:
    """The pulls of one parameter in a `ToyStudy`, under a unit Gaussian. Returns the axes."""
    from ..studies import ToyStudy

    checked_type(study, ToyStudy, "zk.studies.toys")
    if not isinstance(name, str) or name not in study.summary:
        raise unknown("parameter with pulls", name, study.summary)
    look = Look.of(options, name, f"Pull of {literal(name)}")
    pulls, summary = study.pulls(name), study.summary[name]
    pulls = pulls[np.isfinite(pulls)]
    reach = max(_LEAST_REACH, np.ceil(np.abs(pulls).max(initial=0)))
    edges = choose_edges(look.bins, (-reach, reach), usual_count(len(pulls)))
    counts = np.histogram(pulls, edges)[0]
    x, width = np.linspace(edges[0], edges[-1], CURVE_POINTS), usual_width(edges)
    lines = [
        f"Mean {with_error(summary['pull_mean'], summary['pull_mean_error'])}",
        f"Width {with_error(summary['pull_width'], summary['pull_width_error'])}",
        f"{study.failed} of {len(study)} fits failed",
    ]
    with style.drawing_on(ax) as ax:
        heights = draw_counts(ax, counts, counts, edges, "Toys")
        ax.plot(x, len(pulls) * width * np.exp(-x * x / 2) / np.sqrt(2 * np.pi), label="Unit Gaussian")
        style.scale_heights(ax, replace(look, log=bool(look.log)), heights, lowest_shown(heights))
        # Room for the text.
        ax.set_ylim(top=height_at(ax, 1.25))
        ax.text(0.04, 0.96, "\n".join(lines), transform=ax.transAxes, va="top", fontsize="small")
        return style.finish(ax, look, look.per_bin("Toys", width))
