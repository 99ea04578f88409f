"""The ranking of constrained parameters by their impacts."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from .._errors import InputError, checked_type, whole_number
from . import style
from .options import Look, PlotOptions, as_label

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ..studies import Impacts

_ROW_HEIGHT, _BAR = 0.36, 0.7


def plot_impacts(
    impacts: Impacts, ax: Axes | None = None, *, most: int = 20, **options: Unpack[PlotOptions]
) -> Axes:
    """Each parameter's impacts as bars, open before the fit and filled after it, and its pull as a point.

    Args:
        impacts: From a result's `impacts`.
        ax: Where to draw. It holds the impacts and is returned; the pulls have an axis along its top.
        most: How many of the parameters to show, from the largest impact down.
        **options: See `PlotOptions`.
    """
    from ..studies import Impacts

    names = list(checked_type(impacts, Impacts, "result.impacts"))[: whole_number("most", most, 1)]
    if not names:
        raise InputError("this fit has no constrained parameters whose impacts could be drawn")
    look = Look.of(options, impacts.name, f"Change of {as_label(impacts.label)}", [impacts.name])
    if ax is None:
        with style.styled():
            ax = style.new_figure((1.2 * style.PANEL[0], 2.6 + _ROW_HEIGHT * len(names))).add_subplot()

    def column(field: str) -> np.ndarray:
        return np.array([getattr(impacts[name], field) for name in names])

    rows = np.arange(len(names))
    with style.drawing_on(ax) as ax:
        for side, sign, colour in (("up", "+", style.BLUE), ("down", "−", style.RED)):
            ax.barh(rows, column(side), _BAR, color=colour, alpha=0.6, label=f"{sign}1σ after the fit")
            ax.barh(
                rows,
                column(f"{side}_before"),
                _BAR,
                fill=False,
                edgecolor=colour,
                label=f"{sign}1σ before the fit",
            )
        reach = 1.1 * max(np.abs(column(field)).max() for field in ("down", "up", "down_before", "up_before"))
        top = ax.twiny()
        points = top.errorbar(
            column("pull"), rows, xerr=column("error"), fmt="o", color="black", label="Pull"
        )
        for edge in (-1, 1):
            top.axvline(edge, color="grey", linestyle="--", linewidth=0.8)
        widest = max(2.0, 1.1 * (np.abs(column("pull")) + column("error")).max())
        top.set(xlim=(-widest, widest), xlabel="Pull, in widths of the constraint")
        style.finish(ax, look, "", "")
        ax.set(xlim=(-(reach or 1), reach or 1), ylim=(len(names) - 0.4, -0.6))
        ax.set_yticks(rows, list(map(as_label, names)))
        ax.tick_params(axis="y", which="both", length=0)
        handles = [*ax.get_legend_handles_labels()[0], points]
        ax.legend(
            handles=handles,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=5.5,
            ncols=3,
            fontsize="small",
        )
    return ax
