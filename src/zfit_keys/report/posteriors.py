"""The picture of a posterior."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from .._errors import checked_type
from .._text import rounded
from ..analysis.posterior_result import ONE_SIGMA, Posterior
from . import style
from .options import Look, PlotOptions, upright_label
from .shapes import enclosing_heights
from .style import BLUE

if TYPE_CHECKING:
    from typing_extensions import Unpack

# Each region's probability, label and opacity.
_REGIONS = ((ONE_SIGMA, "68.3 %", 0.45), (0.95, "95 %", 0.2))


def plot_posterior(posterior: Posterior, ax: Axes | None = None, **options: Unpack[PlotOptions]) -> Axes:
    """A `Posterior` with its regions of 68.3 % and 95 %. Returns the axes."""
    names = checked_type(posterior, Posterior, "zk.posterior").names
    look = Look.of(options, names[0], among=names).without_bins()
    x, density = posterior.grid[0], posterior.density
    with style.drawing_on(ax) as ax:
        ax.set_xlim(x[0], x[-1])
        if len(names) == 1:
            for level, label, alpha in _REGIONS:
                lo, hi = posterior.interval(level)
                inside = (x >= lo) & (x <= hi)
                label += ": {} to {}".format(*(rounded(end, (hi - lo) / 2)[0] for end in (lo, hi)))
                ax.fill_between(x, density, where=inside, color=BLUE, alpha=alpha, linewidth=0, label=label)
            ax.plot(x, density, color=BLUE)
            # Its tails are steep, but they are not what it is drawn for.
            style.scale_heights(ax, replace(look, log=bool(look.log)), density)
            return style.finish(ax, look, look.density("Posterior density"))
        for level, label, alpha in _REGIONS:
            (least,) = enclosing_heights(density, (level,))
            ax.contourf(*posterior.grid, density.T, [least, 2 * density.max()], colors=BLUE, alpha=alpha)
            ax.fill_between([], [], color=BLUE, alpha=alpha, linewidth=0, label=label)
        ax.plot(*np.ravel(posterior.maximum), "+", color="black", markersize=12, label="Maximum")
        style.scale_values(ax, look)
        return style.finish(ax, look, upright_label(options, names[1], names))
