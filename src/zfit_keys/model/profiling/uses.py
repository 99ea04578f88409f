"""Where each template stands in a model, and what it is summed with there."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import zfit
from scipy.stats import qmc
from zfit.interface import ZfitPDF

from ...bridge.spaces import boxes, hull
from ...density.arrays import Array
from ...pdf.base import KeysPDF
from ...pdf.conditioning import ConditionedPDF
from ...pdf.keys import Keys
from ...pdf.morph import Morph
from ...pdf.projection import Projection
from ...pdf.structure import parts_of
from ...pdf.template_pdf import TemplatePDF
from ..templates.one_d import Move
from ..templates.pieces import in_any_box
from .grid import Grid

Factors = tuple[ZfitPDF, ...]
# These show a part at the part's own coordinates. Inside any other PDF it is smeared or moved.
_TRANSPARENT = (
    zfit.pdf.SumPDF,
    zfit.pdf.ProductPDF,
    zfit.pdf.TruncatedPDF,
    zfit.pdf.PositivePDF,
    zfit.pdf.BinnedFromUnbinnedPDF,
    Morph,
    Projection,
)
# A neighbour is averaged over so many values of each point's other observables.
_AVERAGED_POINTS = 32


@dataclass(frozen=True)
class Use:
    """One place of a template in a model.

    Attributes:
        pdf: The template's PDF there.
        neighbours: The other terms of its sums, each as the factors that depend on its observables.
        is_rigid: False if it is smeared, or can be shifted or scaled.
    """

    pdf: TemplatePDF
    neighbours: Sequence[Factors]
    is_rigid: bool


def uses_in(pdf: ZfitPDF, beside: Sequence[ZfitPDF] = (), is_rigid: bool = True) -> Iterator[Use]:
    if isinstance(pdf, TemplatePDF):
        neighbours = [factors for other in beside for factors in _terms(other, set(pdf.obs))]
        yield Use(pdf, neighbours, is_rigid and not (isinstance(pdf, Keys) and pdf.can_move))
    parts = list(parts_of(pdf))
    for part in parts:
        if isinstance(pdf, zfit.pdf.SumPDF | zfit.pdf.BinnedSumPDF | Morph):
            yield from uses_in(part, [*beside, *(other for other in parts if other is not part)], is_rigid)
        elif isinstance(pdf, _TRANSPARENT) or (isinstance(pdf, ConditionedPDF) and part is pdf.marginal):
            yield from uses_in(part, beside, is_rigid)
        else:
            yield from uses_in(part, (), is_rigid=False)


def _terms(pdf: ZfitPDF, names: set[str]) -> list[Factors]:
    if isinstance(pdf, zfit.pdf.SumPDF | zfit.pdf.BinnedSumPDF | zfit.pdf.BinnedFromUnbinnedPDF):
        return [factors for part in pdf.pdfs for factors in _terms(part, names)]
    if isinstance(pdf, zfit.pdf.ProductPDF):
        factors = tuple(part for part in pdf.pdfs if names & set(part.obs))
        if len(factors) == 1:
            return _terms(factors[0], names)
        return [factors] if factors else []
    if isinstance(pdf, ConditionedPDF) and pdf.marginal is not None and names <= set(pdf.marginal.obs):
        return _terms(pdf.marginal, names)
    return [(pdf,)] if names & set(pdf.obs) and isinstance(pdf, zfit.pdf.BasePDF) else []


def axes_of(pdf: TemplatePDF) -> dict[str, Move]:
    """The observable of each axis of the estimate, in its order, and how the PDF now moves it."""
    moves = pdf.present_moves() if isinstance(pdf, Keys) else [Move(0.0, 1.0, 0.0)] * pdf.n_obs
    return {pdf.obs[index]: moves[index] for index in np.argsort(pdf.axis_order)}


@dataclass(frozen=True)
class OtherNeighbour:
    """A product of any PDFs at their present parameter values, as a template with these axes sees it."""

    factors: Factors
    axes: dict[str, Move]

    def masses(self, grid: Grid) -> Array:
        pairs = zip(self.axes.items(), grid.centres().T, strict=True)
        columns = {name: move.moved(z)[:, None] for (name, move), z in pairs}
        ranges = {
            name: own for pdf in self.factors for name, own in zip(pdf.obs, hull(pdf.space), strict=True)
        }
        if others := [name for name in ranges if name not in columns]:
            # Off the corner in which the sequence starts, where a tag would be zero or a density undefined.
            shares = qmc.Sobol(len(others), scramble=False).random(_AVERAGED_POINTS) + 0.5 / _AVERAGED_POINTS
            for name, share in zip(others, shares.T, strict=True):
                columns[name] = (ranges[name][0] + share * np.ptp(ranges[name]))[None]
        density = np.prod(np.broadcast_arrays(*(_density(pdf, columns) for pdf in self.factors)), axis=0)
        return density.mean(axis=1).reshape(grid.shape) * grid.volumes()


def _density(pdf: ZfitPDF, columns: dict[str, Array]) -> Array:
    """Zero outside the PDF's limits."""
    shape = np.broadcast_shapes(*(own.shape for own in columns.values()))
    x = np.column_stack([np.broadcast_to(columns[name], shape).ravel() for name in pdf.obs])
    inside, density = in_any_box(x, boxes(pdf.space)) & np.isfinite(x).all(axis=1), np.zeros(len(x))
    if inside.any():
        found = pdf.numpy_density(x[inside]) if isinstance(pdf, KeysPDF) else None
        density[inside] = pdf.pdf(x[inside], norm=False) if found is None else found
    return density.reshape(shape)
