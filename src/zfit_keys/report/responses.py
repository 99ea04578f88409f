"""A response beside the simulated pairs that it was made from."""

from __future__ import annotations

import dataclasses
import itertools
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._errors import InputError, whole_number
from ..density.arrays import Array, midpoints
from ..density.models.response import ResponseModel
from ..density.response.pairs import Pairs
from . import style
from .efficiencies import draw_projection
from .histograms import draw_counts, lowest_shown
from .options import Look, PlotOptions, as_label
from .style import BLUE

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ..pdf import Response

# The median, and the ends of the central 68 %.
_SHARES = np.array([0.158655, 0.5, 0.841345])
_CURVE_POINTS, _SLICE_POINTS = 120, 400
# Points along the true value: their number, unless that leaves fewer pairs to each.
_POINTS, _PAIRS_IN_A_POINT = 16, 100
_SLICE_BINS = 40
# A slice shows all but this share of its pairs on either side, and its curve averages so many true values.
_HIDDEN, _AVERAGED = 0.001, 40
# The errors of a median and of half a central 68 % range, in σ/√n, for a Gaussian.
_MEDIAN_ERROR, _WIDTH_ERROR = 1.253, 0.962


def plot_response(response: Response, *, slices: int = 3, **options: Unpack[PlotOptions]) -> Figure:
    """A response against its simulation, before any `bias` or `scale`.

    The upper row has the bias, the width and any efficiency against the true value, with ±1σ bands. The bias
    is the median of reconstructed minus true, and the width is half of the central 68 %. Below are the
    reconstructed values in slices of the true one, each measured from the median at its own true value.

    Args:
        response: A `zk.pdf.Response`.
        slices: Their number. They hold equal parts of the pairs.
        **options: See `PlotOptions`. `xlabel` and `unit` are those of the true value, and `bins` and `log`
            those of the slices.

    Returns:
        The figure, for `savefig`.

    Example:
        >>> import numpy as np, zfit, zfit_keys as zk
        >>> rng = np.random.default_rng(1)
        >>> true = rng.uniform(1, 10, 2000)
        >>> response = zk.pdf.Response(true, rng.normal(true, 0.05 * true), zfit.Space("energy", 1, 10))
        >>> zk.report.plot_response(response, unit="GeV").axes[1].get_ylabel()
        'Width [GeV]'
    """
    model = getattr(response, "simulated", None)
    if not isinstance(model, ResponseModel):
        raise InputError(f"a zk.pdf.Response is needed here, not {type(response).__name__}")
    slices = whole_number("slices", slices, 1, 9)
    look = Look.of(options, response.obs[0], as_label(response.space.label or response.obs[0]))
    plain = dataclasses.replace(look, ylabel=None, experiment=None, lumi=None, title=None)
    along = dataclasses.replace(plain, bins=None, log=None)
    true = np.unique(np.quantile(model.pairs.true, np.linspace(0, 1, _CURVE_POINTS // 2)))
    true = np.union1d(true, np.linspace(true[0], true[-1], _CURVE_POINTS // 2))
    quantiles, changes = model.quantiles(true, _SHARES), model.quantile_changes(true, _SHARES)
    position = model.shape.ridge(model.pairs.true)[0]
    medians = position + np.interp(model.pairs.true, true, quantiles[:, 1] - model.shape.ridge(true)[0])
    offsets = model.pairs._replace(reconstructed=model.pairs.reconstructed - medians)
    with style.styled():
        rows = 1 + -(-slices // 3)
        figure = style.new_figure((2.5 * style.PANEL[0], 0.85 * rows * style.PANEL[1]))
        grid = figure.add_gridspec(rows, 1)
        upper = grid[0].subgridspec(1, 2 if model.efficiency is None else 3).subplots(squeeze=False)[0]
        _draw_curves(upper[0], upper[1], true, quantiles, changes, offsets)
        unit = f" [{look.unit}]" if look.unit else ""
        style.finish(upper[0], dataclasses.replace(look, ylabel=None), f"Bias{unit}")
        style.finish(upper[1], along, f"Width{unit}")
        if model.efficiency is not None:
            draw_projection(upper[2], model.efficiency, 0, along, "Efficiency")
        lower = grid[1:].subgridspec(rows - 1, min(slices, 3))
        for number, some in enumerate(_parts(offsets, slices)):
            centres = np.quantile(some.true, midpoints(np.linspace(0, 1, _AVERAGED + 1)))
            _draw_slice(figure.add_subplot(lower[number]), model, some, centres, plain)
    return figure


def _parts(pairs: Pairs, count: int) -> list[Pairs]:
    ends = np.linspace(0, len(pairs.true), count + 1).astype(int)
    return [Pairs(*(column[start:end] for column in pairs)) for start, end in itertools.pairwise(ends)]


def _quantiles(values: Array, weights: Array, shares: Array) -> Array:
    order = np.argsort(values)
    below = np.maximum.accumulate(np.cumsum(weights[order]) - weights[order] / 2)
    return np.interp(shares * weights.sum(), below, values[order])


def _draw_curves(
    left: Axes, right: Axes, true: Array, quantiles: Array, changes: Array, offsets: Pairs
) -> None:
    """A point is the curve at its pairs' centre, corrected by what those pairs show in units of the width."""
    bias, width = quantiles[:, 1] - true, (quantiles[:, 2] - quantiles[:, 0]) / 2
    points = []
    for some in _parts(offsets, int(np.clip(len(offsets.true) // _PAIRS_IN_A_POINT, 1, _POINTS))):
        centre = np.median(some.true)
        pulls = some.reconstructed / np.interp(some.true, true, width)
        low, median, high = _quantiles(pulls, some.weights, _SHARES) * np.interp(centre, true, width)
        error = (high - low) / 2 / np.sqrt(some.effective_size)
        points.append((centre, np.interp(centre, true, bias) + median, (high - low) / 2, error))
    centres, biases, widths, errors = np.transpose(points)
    for ax, curve, moves, found, factor in (
        (left, bias, changes[..., 1], biases, _MEDIAN_ERROR),
        (right, width, (changes[..., 2] - changes[..., 0]) / 2, widths, _WIDTH_ERROR),
    ):
        error = np.linalg.norm(moves, axis=0)
        ax.errorbar(
            centres, found, factor * np.abs(errors), fmt="o", color="black", markersize=4, label="Simulation"
        )
        ax.plot(true, curve, color=BLUE, label="Estimate")
        ax.fill_between(true, curve - error, curve + error, color=BLUE, alpha=0.3, linewidth=0, label="±1σ")
        ax.set_xlim(true[0], true[-1])
    right.set_ylim(bottom=0)


def _draw_slice(ax: Axes, model: ResponseModel, offsets: Pairs, centres: Array, look: Look) -> None:
    """The curve is the mean over the pairs' own true values, which `centres` stand for."""
    edges = look.bins
    if not isinstance(edges, np.ndarray):
        lo, hi = np.quantile(offsets.reconstructed, [_HIDDEN, 1 - _HIDDEN])
        edges = np.linspace(lo - (hi - lo) / 10, hi + (hi - lo) / 10, (edges or _SLICE_BINS) + 1)
    counts, variances = (
        np.histogram(offsets.reconstructed, edges, weights=offsets.weights**k)[0] for k in (1, 2)
    )
    heights = draw_counts(ax, counts, variances, edges, "Simulation")
    x, width = np.linspace(edges[0], edges[-1], _SLICE_POINTS), float(np.median(np.diff(edges)))
    weights = np.bincount(midpoints(centres).searchsorted(offsets.true), offsets.weights, len(centres))
    medians = model.quantiles(centres, _SHARES[1:2])
    curves = [model.density(true[None], x + median)[0] for true, median in zip(centres, medians, strict=True)]
    ax.plot(x, width * weights @ curves, color=BLUE, label="Estimate")
    style.scale_heights(
        ax, dataclasses.replace(look, log=look.log is not False), heights, lowest_shown(heights)
    )
    unit = f" {look.unit}" if look.unit else ""
    digits = 2 - int(np.floor(np.log10(np.ptp(offsets.true) or 1)))
    first, last = np.round(offsets.true[[0, -1]], digits) + 0.0
    note = f"{first:g} < {look.quantity} < {last:g}{unit}"
    xlabel = "Reconstructed − median" + (f" [{look.unit}]" if look.unit else "")
    style.finish(ax, dataclasses.replace(look, xlabel=xlabel), look.per_bin("Pairs", width), note=note)
