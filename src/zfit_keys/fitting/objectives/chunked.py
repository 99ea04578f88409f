"""The exact likelihood of events that do not fit in memory: every call reads them again."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...density.arrays import Array
from ...model.data.datasets import Dataset
from ...model.data.events import Nodes
from .objective import Backend, Evaluation, Objective


class ChunkedObjective(Objective):
    """The loss without any event, plus what each chunk adds to that."""

    def __init__(self, backend: Backend, datasets: Sequence[Dataset], dimensions: Sequence[int]) -> None:
        super().__init__([])
        self._backend, self._datasets = backend, datasets
        self._nothing = [Nodes.without_weight(np.empty((0, ndim))) for ndim in dimensions]
        self._empty = backend.objective(self._nothing)

    def _pieces(self) -> Iterator[Objective]:
        for place, dataset in enumerate(self._datasets):
            for events in dataset.chunks() or ():
                nodes = list(self._nothing)
                nodes[place] = events.nodes()
                yield self._backend.objective(nodes)

    def compute(self, x: Array) -> Evaluation:
        empty = self._empty(x)
        value, gradient = empty.value, empty.gradient.copy()
        for piece in self._pieces():
            own = piece(x)
            value += own.value - empty.value
            gradient += own.gradient - empty.gradient
        return empty._replace(value=value, gradient=gradient)

    def score_variance(self, x: Array, steps: Array) -> Array:
        empty = self._empty.score_variance(x, steps)
        return sum((piece.score_variance(x, steps) - empty for piece in self._pieces()), empty)
