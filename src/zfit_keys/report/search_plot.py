"""The two pictures of a search: the limits and the local p-value against the mass."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtr

from .._errors import InputError, checked_type
from . import style
from .limits import ONE_SIGMA, TWO_SIGMA
from .options import Look, PlotOptions, as_label

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ..studies import Search

# The p-value's axis reaches at least the first of these, and beyond the second it would underflow.
_FEWEST_SIGMAS, _MOST_SIGMAS = 3, 36
_MOST_LINES = 7


def plot_search(
    search: Search, axes: Sequence[Axes] | None = None, **options: Unpack[PlotOptions]
) -> list[Axes]:
    """The observed limit over the bands of the expected one, and the local p-value with lines at whole σ.

    Args:
        search: What `zk.studies.search` returns.
        axes: Two, for the limit and for the p-value; by default those of a new figure. They are returned.
        **options: See `PlotOptions`. `ylabel` and `log` are for the limit.
    """
    from ..inference.search.result import Search

    if len(checked_type(search, Search, "zk.studies.search").values) < 2:
        raise InputError("a search at a single value has no curve to draw")
    look = Look.of(options, search.over, as_label(search.labels[1])).without_bins()
    if axes is None:
        with style.styled():
            figure = style.new_figure((2 * style.PANEL[0], style.PANEL[1]))
            return _draw(search, look, figure.add_subplot(1, 2, 1), figure.add_subplot(1, 2, 2))
    given = np.ravel(np.array(axes, dtype=object))
    if len(given) != 2:
        raise InputError(f"a search needs 2 axes, not {len(given)}")
    return _draw(search, look, *given)


def _draw(search: Search, look: Look, left: Axes, right: Axes) -> list[Axes]:
    with style.drawing_on(left), style.drawing_on(right):
        _draw_limits(search, look, left)
        _draw_p_values(search, dataclasses.replace(look, ylabel=None), right)
    return [left, right]


def _draw_limits(search: Search, look: Look, ax: Axes) -> None:
    x, limits = search.values, np.vstack([search.expected.T, search.observed])
    finite = limits[np.isfinite(limits)]
    if not len(finite):
        raise InputError("all limits of this search are infinite")
    top = 1.1 * finite.max()
    # An infinite limit leaves the frame, and does not leave a gap.
    *bands, observed = np.minimum(limits, 100 * top)
    if not search.blind:
        ax.plot(x, observed, color="black", label="Observed", zorder=3)
    ax.plot(x, bands[2], "--", color="black", label="Expected", zorder=3)
    ax.fill_between(x, bands[1], bands[3], color=ONE_SIGMA, linewidth=0, label="Expected ± 1σ", zorder=2)
    ax.fill_between(x, bands[0], bands[4], color=TWO_SIGMA, linewidth=0, label="Expected ± 2σ")
    ax.set(xlim=(x[0], x[-1]), ylim=(0, top))
    style.scale_values(ax, look, finite.min() / 2)
    style.finish(ax, look, f"{100 * search.level:g} % CL limit on {as_label(search.labels[0])}")


def _draw_p_values(search: Search, look: Look, ax: Axes) -> None:
    x, sigmas = search.values, np.minimum(search.significance, _MOST_SIGMAS)
    highest = max(math.ceil(sigmas.max()), _FEWEST_SIGMAS)
    if search.blind:
        ax.text(0.5, 0.5, "Blind", transform=ax.transAxes, ha="center", color=style.GREY)
    else:
        ax.plot(x, ndtr(-sigmas), color="black", zorder=3)
    step = math.ceil(highest / _MOST_LINES)
    # On a long axis the first lines would lie on top of one another.
    for line in range(step if step == 1 else 2 * step, highest + 1, step):
        ax.axhline(ndtr(-line), color=style.RED, linewidth=1, linestyle=":")
        place = {"xycoords": ax.get_yaxis_transform(), "textcoords": "offset points"}
        ax.annotate(f"{line}σ", (1, ndtr(-line)), (4, 0), color=style.RED, va="center", **place)  # type: ignore[arg-type]
    ax.set(yscale="log", xlim=(x[0], x[-1]), ylim=(ndtr(-highest - 0.3), 1))
    style.finish(ax, look, "Local p-value")
