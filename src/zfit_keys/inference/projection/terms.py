"""The components of a model, as a legend lists them, in the cells of a grid."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...density.arrays import Array
from ...model.cells import Cells, Span, bins_of, changed, shape_of
from ...model.composites import Product, Renormalised, Sum
from ...model.node import Node
from ...model.values import Values


def _split(node: Node, name: str | None) -> tuple[Sum | None, list[Node]]:
    """The sum whose terms are shown, and the other factors. In a product, it has that observable."""
    if isinstance(node, Renormalised):
        return _split(node.parts[0], name)
    if isinstance(node, Sum):
        return node, []
    sums = [part for part in node.parts if isinstance(part, Sum)] if isinstance(node, Product) else []
    for part in [part for part in sums if name in part.names] or sums[:1]:
        return part, [other for other in node.parts if other is not part]
    return None, [node]


def labels_of_terms(node: Node, name: str | None) -> list[str]:
    shown = _split(node, name)[0]
    return [""] if shown is None else list(shown.labels)


def factors_of(node: Node) -> Iterator[Node]:
    """The nodes that remain when all sums and products are taken apart."""
    if isinstance(node, Sum | Product | Renormalised):
        for part in node.parts:
            yield from factors_of(part)
    else:
        yield node


class TermGrid:
    """Rows of fixed values for some observables, times cells along all the others.

    Args:
        node: The model.
        name: The observable whose terms are wanted.
        rows: Columns of one length.
        edges: Those of the cells, which may be empty.
        panels: For some axes of `edges`; see `Span`.
    """

    def __init__(
        self,
        node: Node,
        name: str | None,
        rows: Mapping[str, Array],
        edges: Mapping[str, Array],
        panels: Mapping[str, Array],
    ) -> None:
        count = max(map(len, rows.values()), default=1)
        self._shape: Sequence[int] = count, *(len(axis) - 1 for axis in edges.values())
        bins = bins_of(edges) if edges else {}
        cells: Cells = {
            **{axis: column.repeat(shape_of(bins)[1])[None] for axis, column in rows.items()},
            **{
                axis: Span(span[0], span[1], panels.get(axis))
                for axis, span in changed(bins, lambda ends: np.tile(ends, count)).items()
            },
        }
        shown, others = _split(node, name)
        self._terms = [] if shown is None else shown.terms(cells)
        self._others = [other.density(cells) for other in others]

    def masses(self, values: Values) -> Array:
        """Shape (terms, rows, cells along the first axis, ...), up to a factor."""
        with np.errstate(all="ignore"):
            terms = np.vstack([term(values).value for term in self._terms] or [np.ones((1, 1))])
            found = functools.reduce(operator.mul, (other(values).value for other in self._others), terms)
        return np.broadcast_to(found, (len(found), int(np.prod(self._shape)))).reshape(-1, *self._shape)
