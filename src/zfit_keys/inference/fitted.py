"""What a result remembers of its fit: the model, the data and the values, none of which can change."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator, Sequence

from iminuit import Minuit

from .._errors import InputError
from .._progress import counting
from ..fitting.best_fit import minuit_at
from ..fitting.problem import Problem, Solution
from ..model.model import Model

# A likelihood that differs by less than this, in units of χ², is the same.
_SAME = 1e-3


class Fitted:
    """Every question gets a problem of its own, so threads may ask at once."""

    def __init__(self, solution: Solution) -> None:
        self.solution, self.model, self.data, self.row = (
            solution,
            solution.model,
            solution.problem.data,
            solution.row,
        )
        self._value = None if self.model.is_sealed else self._present_value()

    def problem(self, held: Sequence[int] = (), model: Model | None = None) -> Problem:
        return Problem(model or self.model, self.data, self.solution.problem.minimizer, held)

    @contextlib.contextmanager
    def asked(self, question: str) -> Iterator[None]:
        """A user's Python code inside the model may have changed, which only its values can tell."""
        if (
            self._value is not None
            and abs(self._present_value() - self._value) > _SAME * self.solution.problem.unit
        ):
            raise InputError(
                "the loss has changed since this fit, through something that it hides: fit again"
            )
        with counting(question):
            yield

    @functools.cached_property
    def minuit(self) -> Minuit:
        if problem := self.solution.minimum.problem:
            raise InputError(f"the fit has no minimum to give to Minuit: {problem}")
        with self.asked("Minuit"):
            return minuit_at(self.solution)

    def _present_value(self) -> float:
        function = self.problem().function(self.row[None], level=self.solution.level)
        return function.value(function.start[0])
