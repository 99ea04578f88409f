"""The picture of a sin 2β fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._files import PathLike
from ..density.arrays import Array
from . import figures
from .figures import COLOURS, Curve

_TIME = r"$\Delta t$ [ps]"
_BINS = 60


def draw(path: PathLike, analysis: Any, outcomes: Mapping[str, Any], title: str) -> None:
    """Δt by tag, the asymmetry, the resolution and the mass. The first outcome is the fit."""
    main = next(iter(outcomes.values()))
    with figures.figure_file(path, (14, 10)) as figure:
        figure.suptitle(title)
        grid = figure.add_gridspec(2, 2)
        panels = [figures.with_pull_axes(figure, grid[i]) for i in range(4 if analysis.templates else 3)]
        dt = analysis.events[:, 0]
        edges = figures.even_edges(np.quantile(dt, [0.002, 0.998]), 40)
        counts = {q: np.histogram(dt[analysis.events[:, 1] == q], edges)[0] for q in (1, -1)}
        curves = {q: _time_curve(analysis, main, q) for q in (1, -1)}
        _draw_time(panels[0], edges, counts, curves)
        _draw_asymmetry(panels[1], edges, counts, curves)
        _draw_resolution(panels[2], analysis, outcomes)
        if analysis.templates:
            _draw_mass(panels[3], analysis, main.loss.model[0])


def _time_curve(analysis: Any, outcome: Any, tag: int) -> Curve:
    tagged = np.mean(analysis.events[:, 1] != 0)

    def curve(t: Array) -> Array:
        decay = np.asarray(outcome.decay.pdf(np.column_stack([t, np.full(len(t), tag)])))
        if not analysis.templates:
            return tagged * len(analysis.events) * decay
        signal, background = (float(part.get_yield().value()) for part in outcome.loss.model[0].pdfs)
        return tagged * (
            signal * decay + background / 2 * analysis.templates["background dt"].estimate.pdf(t)
        )

    return curve


def _draw_time(axes: Any, edges: Array, counts: Mapping[int, Array], curves: Mapping[int, Curve]) -> None:
    ax, below = axes
    for tag, colour, name in ((1, COLOURS[0], r"$B^0$ tag"), (-1, COLOURS[1], r"$\bar{B}^0$ tag")):
        figures.draw_counts(ax, counts[tag], counts[tag], edges, color=colour, label=name)
        figures.draw_curve(ax, curves[tag], edges, color=colour)
        pulls = figures.poisson_pulls(counts[tag], figures.bin_integrals(curves[tag], edges))
        figures.draw_pulls(below, pulls, edges, _TIME, color=colour, alpha=0.55)
    ax.set(ylabel=f"Events / {edges[1] - edges[0]:.2g} ps", ylim=(0, None))
    ax.legend()


def _draw_asymmetry(
    axes: Any, edges: Array, counts: Mapping[int, Array], curves: Mapping[int, Curve]
) -> None:
    ax, below = axes
    edges = edges[::2]
    plus, minus = (counts[q].reshape(-1, 2).sum(axis=1) for q in (1, -1))
    total = np.where(plus + minus > 0, plus + minus, np.nan)

    def asymmetry(a: Array, b: Array) -> Array:
        return (a - b) / np.maximum(a + b, 1e-300)

    expected = asymmetry(*(figures.bin_integrals(curves[q], edges) for q in (1, -1)))
    variance = np.maximum(1 - expected**2, 1e-12) / total
    figures.draw_counts(ax, (plus - minus) / total, np.nan_to_num(variance), edges, label="data")
    t = np.linspace(edges[0], edges[-1], 400)
    ax.plot(t, asymmetry(curves[1](t), curves[-1](t)), label="fit")
    ax.axhline(0, color="0.6", linewidth=1)
    ax.set(ylabel="Raw asymmetry", ylim=1.6 * max(np.abs(ax.get_ylim())) * np.array([-0.7, 1]))
    ax.legend(loc="upper center", ncols=2)
    figures.draw_pulls(below, ((plus - minus) / total - expected) / np.sqrt(variance), edges, _TIME)


def _draw_resolution(axes: Any, analysis: Any, outcomes: Mapping[str, Any]) -> None:
    entries = analysis.residual_shape.entries
    curves: dict[str, Curve] = {
        name: lambda r, pdf=outcome.decay._parts[0]: entries * np.asarray(pdf.pdf(r))  # type: ignore[misc]
        for name, outcome in outcomes.items()
    }
    name = next(iter(curves))
    edges = figures.even_edges(analysis.setup.ranges["residual"], _BINS)
    label = r"Reconstructed $-$ true $\Delta t$ [ps]"
    figures.draw_fit(
        axes, analysis.samples.residuals, edges, curves.pop(name), curves, label, None, ("residuals", name)
    )
    top = axes[0].get_ylim()[1]
    axes[0].set(ylim=(0.5, 3 * top), yscale="log")


def _draw_mass(axes: Any, analysis: Any, model: Any) -> None:
    parts: dict[str, Curve] = {
        name: lambda m, part=part: float(part.get_yield().value()) * np.asarray(part.pdfs[-1].pdf(m))  # type: ignore[misc]
        for name, part in zip(("signal", "background"), model.pdfs, strict=True)
    }
    edges = figures.even_edges(analysis.setup.ranges["mass"], _BINS)
    figures.draw_fit(
        axes, analysis.events[:, 2], edges, lambda m: sum(f(m) for f in parts.values()), parts, "Mass"
    )
