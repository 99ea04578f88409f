"""The integrals of a model over the cells of a grid."""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Iterator, Mapping

import numpy as np
import zfit

from ...density.arrays import Array, gauss_rule
from ...fitting.parameters import value_of, values_of
from ...fitting.structure import is_plain_product, is_plain_sum
from ...pdf.conditioning import ConditionedPDF
from ...pdf.projection import JointPDF
from ...pdf.structure import components
from .densities import density
from .panels import AxisPanels
from .terms import Term

# A PDF that cannot be taken apart is evaluated at about so many points.
_MOST_NODES = 400_000
_FEWEST_PANELS, _MOST_PANELS = 4, 128
# With more cells than this along an axis, two nodes in each panel are enough.
_MANY_CELLS = 100


def factors_of(pdf: zfit.pdf.BasePDF) -> Iterator[zfit.pdf.BasePDF]:
    """The PDFs that remain when all sums and products are taken apart."""
    if is_plain_sum(pdf) or is_plain_product(pdf):
        for part in pdf.pdfs:
            yield from factors_of(part)
    else:
        yield pdf


class Grid:
    """Rows of fixed values for some observables, times cells along all the others.

    Masses have the shape (rows, cells along the first axis, ...), with 1 where a PDF has no such observable.

    Args:
        rows: Columns of one length.
        edges: Those of the cells, which may be empty.
        panels: For each axis of `edges`.
    """

    def __init__(
        self, rows: Mapping[str, Array], edges: Mapping[str, Array], panels: Mapping[str, AxisPanels]
    ) -> None:
        self._rows, self._edges, self._panels = rows, edges, panels
        self._kept: dict[zfit.pdf.BasePDF, tuple[set[zfit.Parameter], Array]] = {}

    def term_masses(self, term: Term, moved: zfit.Parameter | None) -> Array:
        """Only the factors that depend on the parameter that has `moved` are computed anew."""
        share = np.array(1.0 if term.share is None else value_of(term.share))
        return functools.reduce(operator.mul, (self._masses(pdf, moved) for pdf in term.factors), share)

    def _masses(self, pdf: zfit.pdf.BasePDF, moved: zfit.Parameter | None) -> Array:
        if moved is not None and moved in self._kept[pdf][0]:
            return self._computed(pdf, moved)
        if pdf not in self._kept:
            self._kept[pdf] = _shape_parameters(pdf), self._computed(pdf, None)
        return self._kept[pdf][1]

    def _computed(self, pdf: zfit.pdf.BasePDF, moved: zfit.Parameter | None) -> Array:
        if is_plain_sum(pdf):
            pairs = zip(values_of(pdf.fracs), pdf.pdfs, strict=True)
            return functools.reduce(
                operator.add, (share * self._masses(part, moved) for share, part in pairs)
            )
        if is_plain_product(pdf):
            return functools.reduce(operator.mul, (self._masses(part, moved) for part in pdf.pdfs))
        return self._integrated(pdf)

    def _integrated(self, pdf: zfit.pdf.BasePDF) -> Array:
        names = [name for name in self._rows if name in pdf.obs]
        rows, places = np.empty((1, 0)), np.zeros(1, dtype=int)
        if names:
            table = np.column_stack([self._rows[name] for name in names])
            rows, places = np.unique(table, axis=0, return_inverse=True)
        edges = {name: own for name, own in self._edges.items() if name in pdf.obs}
        exact = [name for name in edges if name in _exact_axes(pdf)]
        if not names and len(exact) == len(edges) > 2 and all(len(own) > 2 for own in edges.values()):
            masses = _cell_by_cell(pdf, edges)
        else:
            whole = [name for name in exact if len(edges[name]) == 2]
            masses = self._by_quadrature(pdf, dict(zip(names, rows.T, strict=True)), edges, whole)
        shape = [len(own) - 1 if name in edges else 1 for name, own in self._edges.items()]
        return masses.reshape(len(rows), *shape)[places.ravel()]

    def _by_quadrature(
        self, pdf: zfit.pdf.BasePDF, rows: Mapping[str, Array], edges: Mapping[str, Array], whole: list[str]
    ) -> Array:
        """The PDF integrates over the axes `whole` itself."""
        count = max(map(len, rows.values()), default=1)
        rules = self._rules({name: own for name, own in edges.items() if name not in whole}, count)
        row, *nodes = np.meshgrid(np.arange(count), *(x for x, _ in rules.values()), indexing="ij")
        at = {name: column[row.ravel()] for name, column in rows.items()}
        at |= {name: own.ravel() for name, own in zip(rules, nodes, strict=True)}
        masses = density(pdf, at, {name: tuple(edges[name]) for name in whole}).reshape(row.shape)
        for _, matrix in rules.values():
            masses = np.tensordot(masses, matrix, axes=(1, 0))
        return masses

    def _rules(self, edges: Mapping[str, Array], rows: int) -> dict[str, tuple[Array, Array]]:
        """For each axis the nodes, and a matrix of their weights in each cell."""
        if len(edges) == 1:
            return {name: _rule(own, self._panels[name].fine, 2) for name, own in edges.items()}
        dense = [len(own) for own in edges.values() if len(own) > _MANY_CELLS]
        room = _MOST_NODES / (rows * math.prod(2 * size for size in dense))
        nodes = room ** (1 / max(len(edges) - len(dense), 1))
        count = int(np.clip(nodes / 3, _FEWEST_PANELS, _MOST_PANELS))
        return {
            name: _rule(own, own, 2)
            if len(own) > _MANY_CELLS
            else _rule(own, self._panels[name].coarse(count), 3)
            for name, own in edges.items()
        }


def _shape_parameters(pdf: zfit.pdf.BasePDF) -> set[zfit.Parameter]:
    """With the yields inside it, which set the fractions of a sum."""
    return {
        param
        for part in components(pdf)
        for param in part.get_params(is_yield=False if part is pdf else None)
    }


def _rule(edges: Array, panels: Array, order: int) -> tuple[Array, Array]:
    joined = np.union1d(edges, panels[(panels > edges[0]) & (panels < edges[-1])])
    nodes, weights = gauss_rule(joined, order)
    cells = np.repeat(np.searchsorted(edges, joined[:-1], "right") - 1, order)
    matrix = np.zeros((nodes.size, len(edges) - 1))
    matrix[np.arange(nodes.size), cells] = weights.ravel()
    return nodes.ravel(), matrix


def _exact_axes(pdf: zfit.pdf.BasePDF) -> set[str]:
    """Those over which the PDF integrates without a quadrature. zfit's own PDFs would use Monte Carlo."""
    if not isinstance(pdf, JointPDF) or pdf.n_obs == 1:
        return set()
    given = pdf.given_axes if isinstance(pdf, ConditionedPDF) else []
    return {name for axis, name in enumerate(pdf.obs) if axis not in given}


def _cell_by_cell(pdf: zfit.pdf.BasePDF, edges: Mapping[str, Array]) -> Array:
    cells = itertools.product(*map(itertools.pairwise, edges.values()))
    return np.array(
        [
            density(pdf, {}, dict(zip(edges, cell, strict=True)))[0] if all(lo < hi for lo, hi in cell) else 0
            for cell in cells
        ]
    )
