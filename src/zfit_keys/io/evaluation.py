"""Evaluating a parsed expression on a block of rows, whose columns may hold a list a row."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._errors import InputError
from ..density.arrays import Array
from .expressions import Node
from .operations import ELEMENTWISE, OVER_LISTS, truth
from .tables import Block, Values


def common_counts(parts: Sequence[Values]) -> Array | None:
    lengths = [part.counts for part in parts if part.counts is not None]
    if any(other is not lengths[0] and not np.array_equal(other, lengths[0]) for other in lengths):
        raise InputError(
            "lists of different lengths cannot be combined: take one object, as in x[0], "
            "or reduce a list with any, all, len, sum, min or max"
        )
    return lengths[0] if lengths else None


def spread(part: Values, counts: Array | None) -> Array:
    """An event's value once for each of its objects."""
    if counts is None or part.counts is not None or part.data.ndim == 0:
        return part.data
    return np.repeat(part.data, counts)


class Evaluation:
    """Evaluates on one block, and notes what its results alone would hide."""

    def __init__(self, block: Block) -> None:
        self.block = block
        self.lacks_object = np.zeros(block.size, dtype=bool)
        self.near_misses: set[tuple[str, str]] = set()

    def __call__(self, node: Node) -> Values:
        if node.operation == "column":
            return self.block.columns[node.value]
        if node.operation == "number":
            return Values(np.asarray(node.value))
        operands = [self(operand) for operand in node.operands]
        if node.operation == "is":
            return self._equals_text(operands[0], node.value)
        if node.operation == "index" or (node.operation in OVER_LISTS and len(operands) == 1):
            data, counts = operands[0]
            if counts is None:
                what = "an index" if node.operation == "index" else f"{node.operation}(x)"
                raise InputError(f"{what} needs a column with a list in each event, not a single value")
            if node.operation == "index":
                return Values(self._pick(data, counts, node.value))
            return Values(self._reduce(node.operation, data, counts))
        counts = common_counts(operands)
        with np.errstate(all="ignore"):
            result = ELEMENTWISE[node.operation](*(spread(operand, counts) for operand in operands))
        return Values(np.asarray(result), counts)

    def _equals_text(self, column: Values, text: str) -> Values:
        same = column.data == text
        others = np.unique(column.data[~same]).tolist()
        self.near_misses.update((text, other) for other in others if other.casefold() == text.casefold())
        return Values(np.where((column.data == "") & ~same, np.nan, same), column.counts)

    def _pick(self, data: Array, counts: Array, index: int) -> Array:
        present = counts > index if index >= 0 else counts >= -index
        positions = np.cumsum(counts) - (counts if index >= 0 else 0) + index
        return self._where_present(data[positions[present]], present)

    def _where_present(self, found: Array, present: Array) -> Array:
        if present.all():
            return found
        self.lacks_object |= ~present
        result = np.full(len(present), np.nan)
        result[present] = found
        return result

    def _reduce(self, operation: str, data: Array, counts: Array) -> Array:
        if operation == "len":
            return counts
        if operation in ("min", "max"):
            extreme = np.minimum if operation == "min" else np.maximum
            with np.errstate(all="ignore"):
                found = extreme.reduceat(data, (np.cumsum(counts) - counts)[counts > 0])
            return self._where_present(found, counts > 0)
        events = np.repeat(np.arange(len(counts)), counts)

        def total(terms: Array) -> Array:
            return np.bincount(events, terms.astype(float), len(counts))

        if operation == "sum":
            return total(data)
        decisive, conditions = int(operation == "any"), truth(data)
        otherwise = np.where(total(np.isnan(conditions)) > 0, np.nan, 1 - decisive)
        return np.where(total(conditions == decisive) > 0, decisive, otherwise)
