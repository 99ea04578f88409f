"""The common look of all plots."""

from __future__ import annotations

import contextlib
import io
import math
from collections.abc import Iterator
from typing import Literal

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.text import Text
from matplotlib.ticker import AutoLocator
from matplotlib.transforms import ScaledTranslation

from .._errors import InputError
from .._files import PathLike, replacing
from ..density.arrays import Array
from .legends import Place, add_legend
from .options import Look
from .ticks import POINTS_PER_INCH, SpacedLocator

# Petroff's sequence (arXiv:2107.02270), which colour-blind readers can tell apart.
COLOURS = ["#3f90da", "#bd1f01", "#ffa90e", "#832db6", "#94a4a2", "#a96b59", "#e76300", "#b9ac70"]
BLUE, RED = COLOURS[:2]
GREY = "0.45"
# Inches, for one panel.
PANEL = (7.0, 5.5)
_FONT_SIZE = 14
_DOTS_PER_INCH = 120
_STYLE = {
    "axes.prop_cycle": mpl.rcsetup.cycler(color=COLOURS),
    "axes.formatter.limits": [-4, 6],
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "axes.titlesize": "medium",
    "figure.titlesize": "medium",
    "figure.constrained_layout.h_pad": 0.08,
    "figure.constrained_layout.w_pad": 0.12,
    "font.size": _FONT_SIZE,
    "legend.fontsize": 12,
    "legend.frameon": False,
    "lines.linewidth": 2,
    "xaxis.labellocation": "right",
    "yaxis.labellocation": "top",
    "xtick.top": True,
    "xtick.direction": "in",
    "xtick.minor.visible": True,
    "xtick.major.pad": 6,
    "ytick.right": True,
    "ytick.direction": "in",
    "ytick.minor.visible": True,
}
# On a linear axis, a bin below this share of the highest can hardly be told from zero.
_FLOOR = 0.05
# Such bins hold 1.4 % of a Gaussian, which needs no logarithmic axis, and up to 5 % of an exponential.
_MOST_ON_THE_FLOOR = 0.03
# Points that a title keeps free for the experiment's label.
_LABEL_HEIGHT = 28
# Between an experiment's name and its status, in heights of the letters.
_WORD_GAP = 0.3


def styled() -> contextlib.AbstractContextManager[None]:
    """The package's style, except where the user has chosen one, such as an experiment's from mplhep."""
    ours = mpl.RcParams(_STYLE)
    for key in list(ours):
        if mpl.rcParams[key] != mpl.rcParamsDefault[key]:
            ours[key] = mpl.rcParams[key]
    return mpl.rc_context(ours)


@contextlib.contextmanager
def figure_file(
    path: PathLike, size: tuple[float, float] = PANEL, layout: Literal["constrained"] | None = "constrained"
) -> Iterator[Figure]:
    """A figure in the package's style, written to `path` when the block ends."""
    with styled(), replacing(path) as scratch:
        figure = Figure(figsize=size, layout=layout)
        if scratch.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
            raise InputError(f"cannot draw {path}: use a suffix such as .png, .pdf or .svg")
        yield figure
        # Through memory: when a write fails, some of Matplotlib's back ends hide why behind another error.
        picture = io.BytesIO()
        figure.savefig(picture, format=scratch.suffix[1:].lower(), dpi=_DOTS_PER_INCH)
        scratch.write_bytes(picture.getbuffer())


def grid_shape(panels: int) -> tuple[int, int]:
    """Rows and columns."""
    columns = 2 if panels == 4 else min(panels, 3)
    return math.ceil(panels / columns), columns


def panel_with_pulls(strips: int = 1) -> tuple[float, float]:
    """Its size."""
    return PANEL[0], PANEL[1] + strips


@contextlib.contextmanager
def panels_file(
    path: PathLike, count: int, title: str, size: tuple[float, float] = PANEL
) -> Iterator[list[Axes]]:
    """Axes side by side under one title, written to `path` when the block ends."""
    rows, columns = grid_shape(count)
    with figure_file(path, (size[0] * columns, size[1] * rows)) as figure:
        set_title(figure, title)
        grid = figure.add_gridspec(rows, columns)
        yield [figure.add_subplot(grid[place]) for place in range(count)]


def set_title(figure: FigureBase, title: str | None) -> None:
    if title:
        figure.suptitle(title, wrap=True)


def new_figure(size: tuple[float, float] = PANEL) -> Figure:
    """One that pyplot knows, so that it shows in a notebook."""
    import matplotlib.pyplot as plt

    # The experiments' styles have larger letters, for larger figures.
    scale = max(mpl.rcParams["font.size"] / _FONT_SIZE, 1)
    return plt.figure(figsize=(scale * size[0], scale * size[1]), layout="constrained")


@contextlib.contextmanager
def drawing_on(ax: Axes | None, size: tuple[float, float] = PANEL) -> Iterator[Axes]:
    """The caller's axes as they are, or new ones in the package's style."""
    if ax is None:
        with styled():
            yield new_figure(size).add_subplot()
    elif isinstance(ax, Axes):
        yield ax
    else:
        raise InputError(f"ax must be Matplotlib axes, not {type(ax).__name__}")


def is_steep(heights: Array) -> bool:
    """Whether a linear axis would press much of a distribution, or most of its range, flat on the floor."""
    floor = _FLOOR * heights.max()
    on_the_floor = heights[(heights > 0) & (heights < floor)].sum()
    return bool(
        on_the_floor > _MOST_ON_THE_FLOOR * np.abs(heights).sum() or 0 < np.median(heights) < floor / 2
    )


def scale_heights(ax: Axes, look: Look, heights: Array, least: float | None = None) -> None:
    """The y axis of a distribution: from zero, or logarithmic and down to `least`."""
    top = ax.dataLim.y1
    if not (is_steep(heights) if look.log is None else look.log and heights.max() > 0):
        bottom = min(0, 1.1 * ax.dataLim.y0)
        ax.set_ylim(bottom, 1.08 * top if top > 0 else -bottom or 1)
        return
    if least is None:
        # A curve may fall without end, where nothing is left to see.
        least = max(heights[heights > 0].min(), 1e-6 * top) / 2
    ax.set_yscale("log")
    ax.set_ylim(least, top * (top / least) ** 0.06)


def scale_values(ax: Axes, look: Look, least: float | None = None) -> None:
    """The y axis of anything else, which is logarithmic only on request."""
    if not look.log:
        return
    bottom, top = ax.get_ylim()
    if bottom < 0 and least is None:
        ax.set_yscale("symlog", linthresh=max(-bottom, top) / 100)
    else:
        ax.set_ylim(least or bottom or top / 1000, top)
        ax.set_yscale("log")


def finish(
    ax: Axes, look: Look, ylabel: str, title: str = "", note: str | None = None, corner: Place | None = None
) -> Axes:
    """Add the labels, and a legend that covers nothing. `note` heads it; `corner` is one known to be free."""
    ax.set_xlabel(look.xlabel)
    if type(ax.xaxis.get_major_locator()) is AutoLocator:
        ax.xaxis.set_major_locator(SpacedLocator())
    ax.set_ylabel(ylabel if look.ylabel is None else look.ylabel)
    keep_ticks(ax)
    if corner is None:
        add_legend(ax, note)
    else:
        ax.legend(loc=corner, title=note)
    add_heading(ax, look, title)
    return ax


def keep_ticks(ax: Axes) -> None:
    """Ticks are made when the figure is drawn, by which time the style may have ended."""
    ax.tick_params(which="both", top=mpl.rcParams["xtick.top"], right=mpl.rcParams["ytick.right"])


def figure_of(ax: Axes) -> Figure:
    """The whole figure, also if the axes are in a part of it."""
    return ax.figure.figure


def add_heading(ax: Axes, look: Look, title: str = "") -> None:
    labelled = bool(look.experiment or look.lumi)
    if labelled:
        import mplhep

        name, _, status = (look.experiment or "").partition(" ")
        if name.count("$") % 2:
            name, status = "", look.experiment or ""
        texts = mplhep.label.exp_label(
            exp=name, llabel=status, rlabel=look.lumi or "", data=True, loc=0, ax=ax
        )
        if name and status:
            _put_beside(*texts[:2])
    title = title if look.title is None else look.title
    if title:
        ax.set_title(title, pad=_LABEL_HEIGHT if labelled else None, wrap=True)


def _put_beside(first: Text, second: Text) -> None:
    """mplhep spaces the words in shares of the axes, whose size the layout may still change."""
    figure = first.figure.figure
    inches = (
        first.get_window_extent().width / figure.dpi
        + _WORD_GAP * first.get_fontproperties().get_size_in_points() / POINTS_PER_INCH
    )
    second.set_x(first.get_position()[0])
    second.set_transform(first.get_transform() + ScaledTranslation(inches, 0, figure.dpi_scale_trans))
