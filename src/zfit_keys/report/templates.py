"""Profiled templates, before and after their fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from .._errors import InputError, checked_type
from ..density.one_d.points import Points
from . import style
from .binning import resolving_count, usual_width
from .histograms import draw_counts, lowest_shown
from .options import Look, PlotOptions, as_label
from .shapes import CURVE_POINTS, sample_edges, shown_range, sums_in_bins
from .variations import VariationPanel, variation_panels

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ..model.profiling.fitted_template import FittedTemplate
    from ..studies import FitResult


def plot_templates(
    result: FitResult, axes: Sequence[Axes] | None = None, **options: Unpack[PlotOptions]
) -> list[Axes]:
    """Each template of a profiled fit over its sample: as estimated, and as fitted, with a ±1σ band.

    A template has a panel for each of its observables, and is drawn without its shift and scale. One that
    the fit has pulled far from its sample does not describe the data. Each variation of a shape follows:
    its ratio to the nominal shape at ±1, or for a function at the fitted values, over that of its samples.

    Args:
        result: A fit with profiled templates, or with variations.
        axes: One for each panel; by default those of a new figure. They are returned.
        **options: See `PlotOptions`.
    """
    from ..inference.result import FitResult, fitted_of, model_if_known

    model = model_if_known(checked_type(result, FitResult, "zk.fit"))
    panels: list[_TemplatePanel | VariationPanel] = [
        _TemplatePanel(template, axis)
        for template in result.templates
        for axis in range(len(template.observables))
    ]
    panels += variation_panels(model, fitted_of(result).row) if model is not None and result.valid else []
    if not panels and result.template_errors:
        raise InputError("this fit profiled no kernel template: see plot_response and plot_efficiency")
    if not panels:
        raise InputError(
            result.problem or "this fit took its templates as exact: use zk.fit(loss, profile=True)"
        )
    names = list(dict.fromkeys(panel.observable[0] for panel in panels))
    looks = [Look.of(options, panel.observable[0], as_label(panel.observable[1]), names) for panel in panels]
    if axes is None:
        rows, columns = style.grid_shape(len(panels))
        with style.styled():
            figure = style.new_figure((style.PANEL[0] * columns, style.PANEL[1] * rows))
            made = [figure.add_subplot(rows, columns, number + 1) for number in range(len(panels))]
            return [panel.draw(look, ax) for panel, look, ax in zip(panels, looks, made, strict=True)]
    given = np.ravel(np.array(axes, dtype=object))
    if len(given) != len(panels):
        raise InputError(f"the templates need {len(panels)} axes, not {len(given)}")
    return [panel.draw(look, ax) for panel, look, ax in zip(panels, looks, given, strict=True)]


class _TemplatePanel(NamedTuple):
    template: FittedTemplate
    axis: int

    @property
    def observable(self) -> tuple[str, str]:
        """Its name and its label."""
        return list(self.template.observables.items())[self.axis]

    def draw(self, look: Look, ax: Axes) -> Axes:
        return _draw(self.template, self.axis, look, ax)


def _draw(template: FittedTemplate, axis: int, look: Look, ax: Axes) -> Axes:
    curves, family = template.curves(axis), template.family
    sample = Points.of_training(family.sample, axis)
    lo, hi = np.clip(shown_range(family.model, axis), *curves.edges[[0, -1]])
    is_hard = lo == curves.edges[0], hi == curves.edges[-1]
    cumulative = np.append(0, np.cumsum(curves.before * np.diff(curves.edges)))
    even = np.linspace(lo, hi, CURVE_POINTS)
    count = resolving_count(sample.effective_size, even, np.interp(even, curves.edges, cumulative))
    edges = sample_edges(sample, look.bins, (lo, hi), count, is_hard)
    counts, variances = (sums_in_bins(sample, column, edges) for column in (sample.weight, sample.variance))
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
