"""Evaluating a parsed expression on a block of rows, whose columns may hold a list a row."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._errors import InputError
from ...density.arrays import Array
from ..blocks import Block, Values
from .operations import ELEMENTWISE, OVER_LISTS, truth
from .tree import Column, EqualsText, Index, Node, Number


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


def _as_lists(values: Values, user: str) -> tuple[Array, Array]:
    if values.counts is None:
        raise InputError(f"{user} needs a column with a list in each event, not a single value")
    return values.data, values.counts


def _bare(label: str) -> str:
    """Without what a hand may add by mistake. Signs stay, for B+ is not B-."""
    return "".join(label.split()).strip(".,;:'\"").casefold()


class Evaluation:
    """Evaluates on one block, and notes what its results alone would hide."""

    def __init__(self, block: Block) -> None:
        self.block = block
        self.lacks_object = np.zeros(block.size, dtype=bool)
        self.near_misses: set[tuple[str, str]] = set()

    def __call__(self, node: Node) -> Values:
        match node:
            case Column(stored):
                return self.block.columns[stored]
            case Number(value):
                return Values(np.asarray(value))
            case EqualsText(stored, text):
                return self._equals_text(self.block.columns[stored], text)
            case Index(lists, index):
                return Values(self._pick(*_as_lists(self(lists), "an index"), index))
        operands = [self(operand) for operand in node.operands]
        if node.name in OVER_LISTS and len(operands) == 1:
            return Values(self._reduce(node.name, *_as_lists(operands[0], f"{node.name}(x)")))
        counts = common_counts(operands)
        with np.errstate(all="ignore"):
            result = ELEMENTWISE[node.name](*(spread(operand, counts) for operand in operands))
        return Values(np.asarray(result), counts)

    def _equals_text(self, column: Values, text: str) -> Values:
        same = column.data == text
        others = set(column.data[~same].tolist())
        self.near_misses.update((text, other) for other in others if _bare(other) == _bare(text))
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
