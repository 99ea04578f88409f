"""Pictures of confidence levels, discriminants, cuts and posteriors."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._files import PathLike
from ..analysis.compound import moments
from ..analysis.overlap import Overlap
from ..density.arrays import Array
from . import figures
from .figures import COLOURS

_ROLES = (("signal", COLOURS[1]), ("background", COLOURS[0]))


def draw_side_by_side(path: PathLike, title: str, *panels: Callable[[Any], Any]) -> None:
    columns = min(len(panels), 3)
    rows = -(-len(panels) // columns)
    with figures.figure_file(path, (max(6.5 * columns, 9), 5.5 * rows)) as figure:
        figure.suptitle(title, wrap=True)
        for number, panel in enumerate(panels, 1):
            panel(figure.add_subplot(rows, columns, number))


def plot_statistic(levels: Any, ax: Any = None) -> Any:
    """−2 ln Q under both hypotheses of a `ConfidenceLevels`, and the observed value. Returns the axes."""
    ax, (mean, sigma), (low, narrow) = (
        figures.axes_or_new(ax),
        moments(levels._with),
        moments(levels._without),
    )
    top = max(mean + 4 * sigma, 1.05 * levels._sum)
    edges = np.linspace(min(max(low - 4 * narrow, 0), levels._sum) - 1e-3 * top, top, 81)
    names = ("signal + background", "background")
    for found, name, (_, colour) in zip(levels._distributions(top), names, _ROLES, strict=True):
        chances = np.histogram(found.nodes, edges, weights=found.masses * np.exp(found.log_scale))[0]
        ax.stairs(chances[::-1], 2 * (levels._n_signal - edges[::-1]), label=name, color=colour, linewidth=2)
    ax.axvline(levels.statistic, color="black", label="observed")
    ax.set(xlabel=r"$-2\ln Q$", ylabel="Probability", ylim=(0, 1.3 * ax.get_ylim()[1]))
    ax.legend(loc="upper left")
    return ax


def plot_limit(levels: Any, level: float = 0.95, ax: Any = None) -> Any:
    """The observed and the expected CLs against the signal strength. Returns the axes."""
    ax, top = (
        figures.axes_or_new(ax),
        1.15 * max(levels.upper_limit(level), levels.expected_limits(level)[-1]),
    )
    strengths = np.linspace(top / 1000, top, 31)
    scan = [levels.at(strength) for strength in strengths]
    bands = np.array([own.expected_cls() for own in scan]).T
    ax.fill_between(strengths, bands[0], bands[4], color="#f5bb54", linewidth=0, label="expected ± 2σ")
    ax.fill_between(strengths, bands[1], bands[3], color="#607641", linewidth=0, label="expected ± 1σ")
    ax.plot(strengths, bands[2], "--", color="black", label="expected")
    ax.plot(strengths, [own.cls for own in scan], color="black", label="observed")
    ax.axhline(1 - level, color=COLOURS[1], linewidth=1)
    ax.set(xlim=(0, top), ylim=(0, 1.02), xlabel="Signal strength μ", ylabel="CLs")
    ax.legend(loc="upper right")
    return ax


def score_histograms(discriminant: Any, edges: Array) -> list[Array]:
    """The shares of the left-out signal and background in bins of D."""
    return [
        np.histogram(0.5 + 0.5 * np.tanh(logs / 2), edges, weights=weights / weights.sum())[0]
        for logs, weights in discriminant._training_scores
    ]


def plot_scores(discriminant: Any, ax: Any = None) -> Any:
    """The distributions of D for the training events, each left out. Returns the axes."""
    ax, edges = figures.axes_or_new(ax), np.linspace(0, 1, 41)
    for shares, (name, colour) in zip(score_histograms(discriminant, edges), _ROLES, strict=True):
        ax.stairs(shares, edges, label=name, color=colour, linewidth=2)
    ax.set(xlim=(0, 1), xlabel="D", ylabel="Share of events")
    ax.legend(loc="upper center")
    return ax


def plot_roc(roc: Any, ax: Any = None, label: str = "kernel discriminant") -> Any:
    """A `ROC` curve. Returns the axes."""
    ax = figures.axes_or_new(ax)
    ax.plot(roc.signal_efficiency, 1 - roc.background_efficiency, label=f"{label}, area {roc.auc:.3f}")
    ax.set(xlim=(0, 1), ylim=(0, 1.02), xlabel="Signal efficiency", ylabel="Background rejection")
    ax.legend(loc="lower left")
    return ax


def plot_cut(cut: Any, axis: int = 0, ax: Any = None) -> Any:
    """The two shapes along an axis (along D, for a contour), and what a `Cut` keeps. Returns the axes."""
    ax = figures.axes_or_new(ax)
    if cut._least_log_ratio is None:
        ranges = np.array([figures.shown_range(shape, axis) for shape in cut._shapes])
        x, name = np.linspace(ranges.min(), ranges.max(), 1000), figures.axis_name(cut._shapes[0], axis)
        for shape, (role, colour) in zip(cut._shapes, _ROLES, strict=True):
            ax.plot(x, shape._marginals[axis].pdf(x), label=role, color=colour)
    else:
        cloud, x, name, axis = Overlap.of(*cut._shapes), np.linspace(0, 1, 41), "D", 0
        for shares, (role, colour) in zip((cloud.signal, cloud.background), _ROLES, strict=True):
            density = np.histogram(0.5 + 0.5 * np.tanh(cloud.log_ratio / 2), x, weights=shares, density=True)[
                0
            ]
            ax.stairs(density, x, label=role, color=colour, linewidth=2)
    ends = np.clip(np.reshape(cut.bounds, (-1, 2))[axis], x[0], x[-1])
    ax.axvspan(*ends, color="0.88", linewidth=0, zorder=0, label="kept")
    if cut.errors is not None:
        height = np.full(2, 0.6 * ax.get_ylim()[1])
        ax.errorbar(
            ends,
            height,
            xerr=np.reshape(cut.errors, (-1, 2))[axis],
            fmt="none",
            color="black",
            capsize=5,
            label="bootstrap",
        )
    ax.set(xlim=x[[0, -1]], ylim=(0, 1.1 * ax.get_ylim()[1]), xlabel=name, ylabel="Density")
    ax.legend()
    return ax


def plot_posterior(posterior: Any, ax: Any = None) -> Any:
    """A `Posterior` with its regions of 68.3 % and 95 %. Returns the axes."""
    ax, x, density = figures.axes_or_new(ax), posterior.grid[0], posterior.density
    if len(posterior.grid) == 1:
        for level, alpha in ((0.95, 0.2), (0.683, 0.45)):
            lo, hi = posterior.interval(level)
            ax.fill_between(
                x,
                density,
                where=(x >= lo) & (x <= hi),
                color=COLOURS[0],
                alpha=alpha,
                linewidth=0,
                label=f"{100 * level:g} %",
            )
        ax.plot(x, density, color=COLOURS[0])
        ax.set(ylim=(0, None), ylabel="Posterior density")
    else:
        ordered = np.sort(density.ravel())[::-1]
        for level, alpha in ((0.95, 0.2), (0.683, 0.45)):
            least = ordered[np.searchsorted(np.cumsum(ordered) / ordered.sum(), level)]
            ax.contourf(*posterior.grid, density.T, [least, 2 * ordered[0]], colors=COLOURS[0], alpha=alpha)
            ax.fill_between([], [], color=COLOURS[0], alpha=alpha, linewidth=0, label=f"{100 * level:g} %")
        ax.plot(*posterior.maximum, "+", color="black", markersize=12, label="maximum")
        ax.set_ylabel(figures.literal(posterior.names[1]))
    ax.set(xlim=x[[0, -1]], xlabel=figures.literal(posterior.names[0]))
    ax.legend()
    return ax
