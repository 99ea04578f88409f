"""The calls of zfit objects that a model cannot do itself, bound to the model's places."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import tensorflow as tf
import zfit

from ..density.arrays import Array
from ..model.node import Node
from ..model.values import Values
from .parameters import independent_in
from .programs import Code, Program
from .questions import Answers, Question
from .spaces import frame_of

_PROBES = 16


@dataclass(frozen=True, eq=False)
class Density:
    """An unbinned PDF at events."""

    owner: zfit.pdf.BasePDF
    is_normalised: bool

    @functools.cached_property
    def probes(self) -> Array:
        lower, upper = frame_of(self.owner).space[0].T
        lower = np.where(np.isfinite(lower), lower, np.minimum(upper, 1) - 1)
        upper = np.where(np.isfinite(upper), upper, lower + 1)
        return np.random.default_rng(0).uniform(lower, upper, (_PROBES, len(lower)))

    def declared(self) -> list[zfit.Parameter]:
        return [param for param in self.owner.get_params(None, False) if isinstance(param, zfit.Parameter)]

    def __call__(self, *events: tf.Tensor) -> tf.Tensor:
        data = zfit.Data.from_tensor(obs=self.owner.obs, tensor=events[0], guarantee_limits=True)
        return self.owner.pdf(data, norm=None if self.is_normalised else False)


@dataclass(frozen=True, eq=False)
class Method:
    """A method without arguments, such as a parameter's or a loss's `value`, or a binned PDF's `counts`."""

    owner: zfit.interface.ZfitParameter | zfit.interface.ZfitLoss | zfit.interface.ZfitPDF
    name: str
    probes = None

    def declared(self) -> list[zfit.Parameter]:
        return independent_in(self.owner)

    def __call__(self, *events: tf.Tensor) -> tf.Tensor:
        method = getattr(self.owner, self.name)
        return method(full=True) if isinstance(self.owner, zfit.interface.ZfitLoss) else method()


class BoundFormula:
    """A program, and where its parameters stand in the model's row. See `model.foreign.Formula`."""

    def __init__(self, code: Code, program: Program, order: Sequence[int]) -> None:
        self.code, self.program, self._order = code, program, list(order)
        self.places, self._answers = tuple(sorted(order)), Answers()

    def __call__(self, row: Array, parts: Sequence[Node], events: Array | None = None) -> Array:
        def answer(number: int, question: object, table: Array) -> Array:
            assert isinstance(question, Question)
            return self._answers.jet(parts[number], question, table, Values.at(row)).value[0]

        return self.program(self.code, row[self._order], events, answer)

    def __reduce__(self) -> tuple[object, tuple[bytes, list[int]]]:
        """A graph cannot be sent to another process, which traces the code again."""
        program = self.program
        return _traced_again, (
            zfit.dill.dumps((self.code, program.params, program.callbacks.pdfs), verify=False),
            self._order,
        )


def _traced_again(saved: bytes, order: list[int]) -> BoundFormula:
    code, params, pdfs = zfit.dill.loads(saved)
    program, place_of = Program(code), dict(zip(params, order, strict=True))
    assert all(new is old for new, old in zip(program.callbacks.pdfs, pdfs, strict=True))
    return BoundFormula(code, program, [place_of[param] for param in program.params])
