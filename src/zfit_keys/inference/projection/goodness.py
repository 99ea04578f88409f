"""The goodness of a whole fit: a χ² over cells in all its channels and observables."""

from __future__ import annotations

import math

import numpy as np

from ..._errors import InputError, whole_number
from ...density.arrays import Array
from .chi_square import Comparison, GoodnessOfFit, chi_square
from .fitted_model import FittedModel
from .view import Contents, View

# The usual rule of 2 n^0.4 cells (Moore) would, for many events, dilute a smooth misfit in noise.
_MOST_CELLS = 100
_MOST_CHOSEN = 1000


def goodness_of_fit(model: FittedModel, bins: int | None = None) -> GoodnessOfFit:
    """`bins` is their number along each continuous observable of an unbinned fit."""
    if not model.has_errors:
        raise InputError("a fit that did not converge has no goodness of fit")
    count = None if bins is None else whole_number("bins", bins, 2, _MOST_CHOSEN)
    found = chi_square([_compared(model, view, count) for view in model.views])
    if found is None:
        raise InputError(
            "there are too few events or bins for a goodness of fit: no degree of freedom is left"
        )
    return found


def _compared(model: FittedModel, view: View, count: int | None) -> Comparison:
    cells = {name: entry.edges for name, entry in view.observables.items() if entry.edges is not None}
    smooth = [name for name, entry in view.observables.items() if entry.edges is None and not entry.is_given]
    if smooth and count is None:
        wanted = (
            min(2 * view.size**0.4, _MOST_CELLS)
            / math.prod(len(entry) - 1 for entry in cells.values()) ** 0.5
        )
        count = max(round(wanted ** (1 / len(smooth))), 2 if len(smooth) > 2 else 4)
    cells |= {name: _edges(view, name, count or 0) for name in smooth}
    prediction, variations = model.predicted(view, cells, {})
    expected = prediction.parts.sum(axis=0).ravel()
    return Comparison(
        Contents(*map(np.ravel, view.observed(cells, {}))),
        expected,
        variations.reshape(-1, len(expected)),
        prediction.conditions.reshape(-1, len(expected)),
    )


def _edges(view: View, name: str, count: int) -> Array:
    """Halfway between equal contents, which resolve a peak, and equal widths, which resolve the tails."""
    fine = view.fine_edges(name)
    masses = np.maximum(view.predicted({name: fine}, {}).parts.sum(axis=0), 0)
    below = np.append(0, np.cumsum(masses / masses.sum() + np.diff(fine) / np.ptp(fine)))
    edges = np.interp(np.linspace(0, below[-1], count + 1), below, fine)
    return np.concatenate([fine[:1], edges[1:-1], fine[-1:]])
