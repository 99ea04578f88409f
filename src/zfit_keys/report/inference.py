"""Pictures of what a fit says about its parameters."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from .._errors import InputError, checked_type, unknown
from .._text import rounded
from ..inference.records import Contour, Scan
from . import style
from .options import Look, PlotOptions, as_label, literal, upright_label
from .style import BLUE, COLOURS, GREY

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ..inference.result import FitResult

_SCAN_POINTS = 400
# A line for a standard deviation needs this factor of room above it.
_BELOW_THE_LEGEND = 1.15
# With more parameters than this, the numbers no longer fit into the squares.
_MOST_NUMBERED = 14


def plot_scan(
    scans: Scan | Mapping[str, Scan], ax: Axes | None = None, **options: Unpack[PlotOptions]
) -> Axes:
    """What `result.scan` returns, as −2 Δln L, with lines at whole standard deviations. Returns the axes.

    A dictionary of scans draws each under its key, such as with and without the templates' errors.
    """
    named = dict(scans) if isinstance(scans, Mapping) and scans else {"Profile likelihood": scans}
    checked = {label: checked_type(scan, Scan, "result.scan") for label, scan in named.items()}
    first = next(iter(checked.values()))
    look = Look.of(options, first.name, as_label(first.label or first.name)).without_bins()
    with style.drawing_on(ax) as ax:
        for (label, scan), colour in zip(checked.items(), itertools.cycle(COLOURS), strict=False):
            x, rise = _smooth(scan)
            ax.plot(x, rise, color=colour, label=as_label(label) + _interval_text(scan.best, x, rise))
        lo, hi = ax.dataLim.intervalx
        bottom, top = min(ax.dataLim.y0, 0), max(ax.dataLim.y1, 1.2)
        if len(checked) == 1 and 0 < first.error < np.inf:
            x = np.linspace(lo, hi, _SCAN_POINTS)
            parabola = ((x - first.best) / first.error) ** 2
            ax.plot(
                x,
                np.where(parabola <= top, parabola, np.nan),
                "--",
                color=GREY,
                linewidth=1.2,
                label="Symmetric error",
            )
        for sigmas in range(1, min(int((top / _BELOW_THE_LEGEND) ** 0.5), 5) + 1):
            ax.plot([lo, hi], [sigmas**2] * 2, color="0.6", linewidth=0.8, linestyle=":")
            ax.annotate(
                f"{sigmas}σ",
                (hi, sigmas**2),
                (4, 0),
                textcoords="offset points",
                va="center",
                color="0.35",
                fontsize="small",
            )
        ax.set(xlim=(lo, hi), ylim=(1.1 * bottom, 1.05 * top))
        style.scale_values(ax, look, 0.01)
        return style.finish(ax, look, r"$-2\,\Delta\ln L$")


def _smooth(scan: Scan) -> tuple[np.ndarray, np.ndarray]:
    """Through the points at which a fit succeeded, by way of the signed root, which is nearly straight."""
    from scipy.interpolate import PchipInterpolator

    found = np.isfinite(scan.delta_nll)
    if not found.any():
        raise InputError(f"no fit in the scan of {scan.name} succeeded")
    values, rise = scan.values[found], 2 * scan.delta_nll[found]
    if len(np.unique(values)) < max(len(values), 3) or scan.lower_minimum is not None:
        return values, rise
    root = PchipInterpolator(values, np.sign(values - scan.best) * np.sqrt(np.maximum(rise, 0)))
    x = np.union1d(values, np.linspace(values[0], values[-1], _SCAN_POINTS))
    return x, root(x) ** 2


def _interval_text(best: float, x: np.ndarray, rise: np.ndarray) -> str:
    """The value with the errors at which the curve crosses one, if it does so once on each side."""
    before = np.flatnonzero(np.diff(rise > 1))
    if len(before) != 2 or rise[0] <= 1 or len(x) < _SCAN_POINTS:
        return ""
    lo, hi = x[before] + (1 - rise[before]) * np.diff(x)[before] / np.diff(rise)[before]
    value, down, up = rounded(best, best - lo, hi - best)
    return f": ${value} \\pm {up}$" if down == up else f": ${value}^{{+{up}}}_{{-{down}}}$"


def plot_contour(
    contours: Contour | Sequence[Contour], ax: Axes | None = None, **options: Unpack[PlotOptions]
) -> Axes:
    """What `result.contour` returns, or a list of those at several levels. Returns the axes."""
    listed = list(contours) if isinstance(contours, list | tuple) and contours else [contours]
    checked = sorted(
        (checked_type(entry, Contour, "result.contour") for entry in listed), key=lambda entry: entry.level
    )
    names, best = checked[0].names, checked[0].best
    if any(region.names != names for region in checked):
        raise InputError("the contours must be of the same two parameters, in the same order")
    first_label, second_label = map(as_label, checked[0].labels or names)
    look = Look.of(options, names[0], first_label, names).without_bins()
    with style.drawing_on(ax) as ax:
        ax.plot(*best, "+", color="black", markersize=12, markeredgewidth=2, label="Best fit", zorder=3)
        for region, dashes in zip(checked, itertools.cycle(("-", "--", ":")), strict=False):
            ax.fill(*region.points.T, color=BLUE, alpha=0.2, linewidth=0)
            ax.plot(*region.points.T, color=BLUE, linestyle=dashes, label=f"{100 * region.level:.3g} % CL")
        ax.margins(0.1)
        style.scale_values(ax, look)
        return style.finish(ax, look, upright_label(options, names[1], names, second_label))


def plot_correlation(
    result: FitResult,
    names: Sequence[str] | None = None,
    ax: Axes | None = None,
    **options: Unpack[PlotOptions],
) -> Axes:
    """The correlation matrix of a fit. Returns the axes.

    `names` chooses the parameters; by default all but the coefficients of profiled templates. As a
    dictionary, `xlabel` gives their labels.
    """
    from ..inference.result import FitResult, labels_of_parameters

    known = list(checked_type(result, FitResult, "zk.fit").values)
    if not result.valid:
        raise InputError("a fit that did not converge has no correlations")
    shown = [name for name in known if name not in result.nuisance] if names is None else list(names)
    for name in shown:
        if name not in known:
            raise unknown("floating parameter", name, known)
    if not shown:
        raise InputError("names must hold at least one parameter")
    places = [known.index(name) for name in shown]
    matrix, look = result.correlation[np.ix_(places, places)], Look.of(options, "", "", known).without_bins()
    own_labels = labels_of_parameters(result)
    labels = [upright_label(options, name, known, as_label(own_labels[name])) for name in shown]
    with style.drawing_on(ax, (7.5, 6.3)) as ax:
        image = ax.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto")
        ax.figure.colorbar(image, ax=ax, fraction=0.046, pad=0.03).set_label("Correlation", loc="top")
        size = min(13, 105 / len(shown))
        for (row, column), value in np.ndenumerate(matrix if len(shown) <= _MOST_NUMBERED else []):
            text = literal(f"{round(value, 2) + 0.0:.2f}".replace("-", "−"))
            ax.text(
                column,
                row,
                text,
                ha="center",
                va="center",
                fontsize=size,
                color="white" if abs(value) > 0.6 else "black",
            )
        ax.set_xticks(range(len(shown)), labels, rotation=45, ha="right", rotation_mode="anchor")
        ax.set_yticks(range(len(shown)), labels)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_minor_locator(NullLocator())
        ax.tick_params(length=0, labelsize=min(14, 260 / len(shown)))
        return style.finish(ax, look, "")
