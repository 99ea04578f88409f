"""The common look of all plots, and a histogram with its model and pulls."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from .._errors import InputError
from .._files import PathLike, replacing
from ..density.arrays import Array

Curve = Callable[[Array], Any]
COLOURS = ["#3f90da", "#bd1f01", "#ffa90e", "#832db6", "#94a4a2", "#a96b59", "#e76300", "#b9ac70"]
_STYLE: Any = {
    "axes.prop_cycle": mpl.cycler(color=COLOURS),  # type: ignore[attr-defined]
    "font.size": 14,
    "legend.fontsize": 12,
    "legend.frameon": False,
    "lines.linewidth": 2,
    "xaxis.labellocation": "right",
    "yaxis.labellocation": "top",
    "xtick.top": True,
    "ytick.right": True,
    **{
        f"{axis}tick.{key}": value
        for axis in "xy"
        for key, value in (("direction", "in"), ("minor.visible", True))
    },
}
_FINE = 16


@contextlib.contextmanager
def figure_file(path: PathLike, size: tuple[float, float], layout: Any = "constrained") -> Iterator[Figure]:
    """A figure in the package's style, written to `path` when the block ends."""
    with mpl.rc_context(_STYLE), replacing(path) as scratch:
        figure = Figure(figsize=size, layout=layout)
        if scratch.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
            raise InputError(f"cannot draw {path}: use a suffix such as .png, .pdf or .svg")
        yield figure
        figure.savefig(scratch, dpi=100)


def axes_or_new(ax: Any) -> Any:
    """The caller's axes, or new ones in the package's style."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    with mpl.rc_context(_STYLE):
        return plt.subplots(layout="constrained")[1]


def shown_range(shape: Any, index: int = 0) -> tuple[float, float]:
    """An axis's bounds; on an open side, as far as nearly all of the estimate goes."""
    (lo, hi), axis = shape._covered(index, 0.002), shape._settings.axes[index]
    margin = 0.1 * (hi - lo)
    return max(lo - margin, axis.lo), min(hi + margin, axis.hi)


def axis_name(shape: Any, index: int = 0) -> str:
    return literal(shape.names[index]) if shape.names else "x" if shape.ndim == 1 else f"x{index}"


def literal(text: str) -> str:
    """A user's text, kept from being read as mathematics or as a hidden legend entry."""
    return text.replace("$", r"\$").replace("_", "\u200b_", text.startswith("_"))


def even_edges(limits: Any, bins: int) -> Array:
    return np.linspace(limits[0], limits[1], bins + 1)


def with_pull_axes(figure: Any, cell: Any = None) -> tuple[Any, Any]:
    """Axes for a plot and, below them, for its pulls."""
    cell = figure.add_gridspec()[0] if cell is None else cell
    ax, below = cell.subgridspec(2, 1, height_ratios=(3.5, 1), hspace=0).subplots(sharex=True)
    return ax, below


def draw_counts(ax: Any, counts: Array, variances: Array, edges: Array, **style: Any) -> None:
    import mplhep

    shown = np.where(variances > 0, counts, np.nan)
    style = {"color": "black", "markersize": 7, "elinewidth": 1, **style}
    mplhep.histplot(shown, edges, yerr=np.sqrt(variances), histtype="errorbar", ax=ax, flow="none", **style)


def bin_integrals(curve: Curve, edges: Array) -> Array:
    x = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(_FINE) + 0.5) / _FINE
    return np.asarray(curve(x.ravel())).reshape(x.shape).mean(axis=1) * np.diff(edges)


def draw_curve(ax: Any, curve: Curve, edges: Array, **style: Any) -> None:
    """A density of events, in events per bin."""
    x = np.linspace(edges[0], edges[-1], 1201)
    ax.plot(x, np.asarray(curve(x)) * (edges[1] - edges[0]), **style)


def poisson_pulls(counts: Array, expected: Array) -> Array:
    """The signed root of the deviance, which stays meaningful in nearly empty bins."""
    expected = np.maximum(expected, 1e-300)
    deviance = 2 * (expected - counts + counts * np.log(np.maximum(counts, 1e-300) / expected))
    return np.sign(counts - expected) * np.sqrt(np.maximum(deviance, 0))


def draw_pulls(ax: Any, pulls: Array, edges: Array, label: str, **style: Any) -> None:
    ax.stairs(np.nan_to_num(pulls), edges, fill=True, **{"color": "0.45", **style})
    reach = max(4.5, 1.1 * np.nanmax(np.abs(pulls), initial=0), ax.get_ylim()[1])
    ax.set(xlim=(edges[0], edges[-1]), ylim=(-reach, reach), xlabel=label)
    ax.set_ylabel("Pull", loc="center")


def draw_fit(
    axes: tuple[Any, Any],
    values: Array,
    edges: Array,
    total: Curve,
    parts: Mapping[str, Curve],
    label: str,
    weights: Array | None = None,
    names: tuple[str, str] = ("data", "fit"),
) -> None:
    """Events, the total model and its parts (densities of events), and the pulls of the total."""
    ax, below = axes
    counts = np.histogram(values, edges, weights=weights)[0]
    variances = counts if weights is None else np.histogram(values, edges, weights=weights**2)[0]
    draw_counts(ax, counts, variances, edges, label=names[0])
    draw_curve(ax, total, edges, label=names[1], color=COLOURS[0])
    for index, (name, curve) in enumerate(parts.items()):
        colour = COLOURS[1 + index % (len(COLOURS) - 1)]
        draw_curve(ax, curve, edges, label=literal(name), linestyle="--", color=colour)
    expected = bin_integrals(total, edges)
    if weights is None:
        pulls = poisson_pulls(counts, expected)
    else:
        pulls = (counts - expected) / np.sqrt(np.where(variances > 0, variances, np.nan))
    draw_pulls(below, pulls, edges, label)
    ax.set_ylabel(f"Events / {edges[1] - edges[0]:.3g}")
    ax.set_ylim(min(0, 1.1 * (counts - np.sqrt(variances)).min()) if weights is not None else 0, None)
    ax.legend()
