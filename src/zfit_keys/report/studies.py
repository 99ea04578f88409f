"""Pictures of toy studies and of families."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._errors import InputError, unknown
from .._text import with_error
from . import figures


def plot_pulls(study: Any, name: str, ax: Any = None) -> Any:
    """The pulls of one parameter in a `ToyStudy`, under a unit Gaussian. Returns the axes."""
    if name not in study.summary:
        raise unknown("parameter with pulls", name, study.summary)
    ax, pulls, summary = figures.axes_or_new(ax), study.pulls(name), study.summary[name]
    reach = max(4, np.ceil(np.abs(pulls).max()))
    edges = np.linspace(-reach, reach, 33 if len(pulls) > 200 else 17)
    counts = np.histogram(pulls, edges)[0]
    figures.draw_counts(ax, counts, counts, edges)
    figures.draw_curve(ax, lambda u: len(pulls) * np.exp(-u * u / 2) / np.sqrt(2 * np.pi), edges)
    lines = [
        f"{key} {with_error(summary[f'pull_{key}'], summary[f'pull_{key}_error'])}"
        for key in ("mean", "width")
    ]
    lines.append(f"{study.failed} of {len(study)} fits failed")
    ax.text(0.04, 0.96, "\n".join(lines), transform=ax.transAxes, va="top", fontsize="small")
    ax.set(xlabel=f"Pull of {figures.literal(name)}", ylabel="Toys", xlim=(-reach, reach))
    ax.set_ylim(0, 1.35 * ax.get_ylim()[1])
    return ax


def draw_all_pulls(path: Any, study: Any) -> None:
    columns = min(len(study.summary), 2)
    rows = -(-len(study.summary) // columns)
    with figures.figure_file(path, (6 * columns, 4.2 * rows)) as figure:
        for number, name in enumerate(study.summary, 1):
            plot_pulls(study, name, figure.add_subplot(rows, columns, number))


def plot_band(family: Any, ax: Any = None) -> Any:
    """A one-dimensional estimate with the uncertainty band of its `Family`. Returns the axes."""
    shape = family.nominal
    if shape.ndim != 1:
        raise InputError("a band needs a one-dimensional estimate")
    ax, x = figures.axes_or_new(ax), figures.even_edges(figures.shown_range(shape), 800)
    (line,) = ax.plot(x, shape.pdf(x), label="estimate")
    ax.fill_between(x, *family.band(x), color=line.get_color(), alpha=0.3, linewidth=0, label=family.method)
    ax.set(xlim=(x[0], x[-1]), ylim=(0, None), xlabel=figures.axis_name(shape), ylabel="Density")
    ax.legend()
    return ax
