"""What zfit asks of one of our PDFs, in terms of cells."""

from __future__ import annotations

import threading
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ..density.arrays import Array
from ..model.cells import Cells, Span
from ..model.jets import Jet
from ..model.node import Node
from ..model.values import Evaluator, Values

# Enough for the channels of a simultaneous fit, and the steps in x around each.
_KEPT_EVALUATORS, _KEPT_NUMBERS = 32, 2**23


@dataclass(frozen=True)
class Question:
    """The cells come as the columns of a table: the points, then the lower ends, then the upper ends.

    Attributes:
        norm: "none", "frame", or the boxes as nested tuples.
    """

    points: tuple[str, ...]
    spans: tuple[str, ...]
    norm: Literal["none", "frame"] | tuple[tuple[tuple[float, ...], ...], ...]

    def cells(self, table: Array) -> Cells:
        points, lower, upper = np.split(
            table.T[:, None], [len(self.points), len(self.points) + len(self.spans)]
        )
        spans = {name: Span(*ends) for name, *ends in zip(self.spans, lower, upper, strict=True)}
        return {**dict(zip(self.points, points, strict=True)), **spans}


class _Kept(NamedTuple):
    node: Node
    question: Question
    table: Array
    evaluate: Evaluator


class Answers:
    """A minimiser asks about the same events again and again, so they stay prepared."""

    def __init__(self) -> None:
        self._kept: list[_Kept] = []
        self._lock = threading.RLock()

    def jet(self, node: Node, question: Question, table: Array, values: Values) -> Jet:
        with self._lock, np.errstate(all="ignore"):
            return self._evaluator(node, question, table)(values).widened(len(table))

    def _evaluator(self, node: Node, question: Question, table: Array) -> Evaluator:
        for kept in self._kept:
            is_alike = (
                kept.node is node and kept.question == question and np.array_equal(kept.table[:4], table[:4])
            )
            if is_alike and np.array_equal(kept.table, table):
                return kept.evaluate
        table = table.copy()
        if question.norm == "none":
            evaluate = node.unnormalised(question.cells(table))
        else:
            evaluate = node.density(
                question.cells(table), None if question.norm == "frame" else np.array(question.norm)
            )
        self._kept.insert(0, _Kept(node, question, table, evaluate))
        sizes = np.cumsum([kept.table.size for kept in self._kept])
        fitting = int(np.count_nonzero(sizes <= max(_KEPT_NUMBERS, 2 * table.size)))
        del self._kept[min(fitting, _KEPT_EVALUATORS) :]
        return evaluate
