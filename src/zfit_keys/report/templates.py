"""Profiled templates, before and after their fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from .._errors import InputError, checked_type
from ..density.one_d.points import Points
from . import style
from .binning import resolving_count, usual_width
from .histograms import draw_counts, lowest_shown
from .options import Look, PlotOptions, as_label
from .shapes import CURVE_POINTS, sample_edges, shown_range, sums_in_bins

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ..model.profiling.fitted_template import FittedTemplate
    from ..studies import FitResult


def plot_templates(
    result: FitResult, axes: Sequence[Axes] | None = None, **options: Unpack[PlotOptions]
) -> list[Axes]:
    """Each template of a profiled fit over its sample: as estimated, and as fitted, with a ±1σ band.

    A template has a panel for each of its observables, and is drawn without its shift and scale. One that
    the fit has pulled far from its sample does not describe the data.

    Args:
        result: A fit of `zk.studies.profile_templates(loss)`.
        axes: One for each panel; by default those of a new figure. They are returned.
        **options: See `PlotOptions`.
    """
    from ..studies import FitResult

    if not checked_type(result, FitResult, "zk.studies.fit").templates:
        raise InputError(result.problem or "this fit took its templates as exact: see profile_templates")
    panels = [(own, axis) for own in result.templates for axis in range(len(own.observables))]
    names = list(dict.fromkeys(name for own in result.templates for name in own.observables))
    labels = [pair for own in result.templates for pair in own.observables.items()]
    looks = [Look.of(options, name, as_label(label), names) for name, label in labels]
    if axes is None:
        rows, columns = style.grid_shape(len(panels))
        with style.styled():
            figure = style.new_figure((style.PANEL[0] * columns, style.PANEL[1] * rows))
            made = [figure.add_subplot(rows, columns, number + 1) for number in range(len(panels))]
            return [_draw(*panel, look, ax) for panel, look, ax in zip(panels, looks, made, strict=True)]
    given = np.ravel(np.array(axes, dtype=object))
    if len(given) != len(panels):
        raise InputError(f"the templates need {len(panels)} axes, not {len(given)}")
    return [_draw(*panel, look, ax) for panel, look, ax in zip(panels, looks, given, strict=True)]


def _draw(template: FittedTemplate, axis: int, look: Look, ax: Axes) -> Axes:
    curves, family = template.curves(axis), template.family
    sample = Points.of_training(family.sample, axis)
    lo, hi = np.clip(shown_range(family.model, axis), *curves.edges[[0, -1]])
    is_hard = lo == curves.edges[0], hi == curves.edges[-1]
    cumulative = np.append(0, np.cumsum(curves.before * np.diff(curves.edges)))
    even = np.linspace(lo, hi, CURVE_POINTS)
    count = resolving_count(sample.effective_size, even, np.interp(even, curves.edges, cumulative))
    edges = sample_edges(sample, look.bins, (lo, hi), count, is_hard)
    counts, variances = (sums_in_bins(sample, own, edges) for own in (sample.weight, sample.variance))
    x, width = (curves.edges[1:] + curves.edges[:-1]) / 2, usual_width(edges)
    before, after, error = family.shown_total * width * np.array([curves.before, curves.after, curves.error])
    with style.drawing_on(ax) as ax:
        heights = draw_counts(ax, counts, variances, edges, "Sample")
        ax.plot(x, before, color=style.RED, linestyle="--", label="Before the fit")
        ax.plot(x, after, color=style.BLUE, label="After the fit")
        lower = np.maximum(after - error, 0)
        ax.fill_between(x, lower, after + error, color=style.BLUE, alpha=0.3, linewidth=0, label="±1σ")
        style.scale_heights(ax, look, heights, lowest_shown(heights))
        return style.finish(ax, look, look.per_bin("Events", width), as_label(template.name))
