"""The toys of a study: their events, auxiliary measurements and templates are drawn, and then fitted."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import zfit

from .._errors import InputError
from ..estimates.estimate import Estimate
from ..estimates.families import member
from ..fitting.batch import Batch
from ..fitting.problem import Problem, Solution
from ..inference.outcome import result_of
from ..inference.toys.generation import Generator
from ..inference.toys.records import Record
from ..model.data.datasets import InMemory
from ..model.data.events import Events
from ..model.likelihood import Data
from ..model.model import Model
from ..model.profiling.profiled import sample_terms, with_estimates
from ..model.profiling.selection import slots_of
from .fitter import one_for_each_channel

EventFunction = Callable[[np.random.Generator], object]

# Keeps the templates' random numbers apart from those of every toy's events.
_TEMPLATE_STREAM = 2**32 - 1


class UserFunction:
    """It may be a lambda that holds zfit objects, which only zfit's dill can send to a worker."""

    def __init__(self, function: EventFunction | bytes) -> None:
        self.function = zfit.dill.loads(function) if isinstance(function, bytes) else function

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        return type(self), (zfit.dill.dumps(self.function, verify=False),)


@dataclass
class ToyJob:
    """By their index. See `toys` for the attributes."""

    generator: Generator
    function: UserFunction | None
    templates: str | None
    seed: int

    @property
    def batch_size(self) -> int:
        return 1 if self._estimates_again or self.function else self.generator.batch_size

    @property
    def _estimates_again(self) -> bool:
        return self.templates is not None or any(
            term.basis.has_sample for term in sample_terms(self.generator.model)
        )

    def __call__(self, indices: Sequence[int]) -> list[Record]:
        generators = [np.random.default_rng([self.seed, index]) for index in indices]
        if self.function is None:
            experiments = self.generator.experiments(generators)
        else:
            experiments = [
                self.generator.completed(list(map(InMemory, self.called(rng))), rng) for rng in generators
            ]
        if self._estimates_again:
            records = list(map(self._with_other_templates, indices, experiments))
        else:
            records = list(
                map(record_of, Batch(self.generator.model, experiments).solutions(self.generator.truth))
            )
        sizes = (sum(dataset.totals.entries for dataset in data.datasets) for data in experiments)
        return [{"events": size, **record} for size, record in zip(sizes, records, strict=True)]

    def called(self, rng: np.random.Generator) -> list[Events]:
        """The events of the user's function, inside the fit range."""
        assert self.function is not None
        model, found = self.generator.model, []
        for channel, given in zip(
            model.channels, one_for_each_channel(model, self.function.function(rng)), strict=True
        ):
            events = channel.range.read(given)
            channel.range.refuse_undefined(events)
            found.append(channel.range.select(events))
        return found

    def _with_other_templates(self, index: int, data: Data) -> Record:
        model = self.generator.model
        start = np.where([setting.is_coefficient for setting in model.settings], 0.0, self.generator.truth)
        try:
            other = with_estimates(model, self._estimates(index), start)
        except InputError as error:
            return failure(f"a template could not be estimated: {error}", model)
        return record_of(Problem(other, data).solve(start))

    def _estimates(self, index: int) -> dict[Estimate, Estimate]:
        model, found = self.generator.model, {}
        terms = {term.basis.source.estimate: term for term in sample_terms(model)}
        for number, slot in enumerate(slots_of(model)):
            seed = [self.seed, _TEMPLATE_STREAM, number + 1]
            if slot.estimate in terms and not terms[slot.estimate].basis.has_sample:
                continue
            if slot.estimate in terms and self.templates != "bootstrap":
                found[slot.estimate] = terms[slot.estimate].redrawn(
                    self.generator.truth, np.random.default_rng([*seed, index])
                )
            elif self.templates is not None:
                found[slot.estimate] = member(slot.estimate, self.templates, index, 0, seed)
        return found


def record_of(solution: Solution) -> Record:
    result, model = result_of(solution), solution.model
    names = [model.names[place] for place in model.reported]
    return {
        "problem": result.problem,
        "values": [result.values[name] for name in names],
        "errors": [result.errors[name] for name in names],
        "at_limit": bool(result.at_limit),
    }


def failure(problem: str, model: Model) -> Record:
    unknown = [math.nan] * len(model.reported)
    return {"problem": problem, "values": unknown, "errors": unknown, "at_limit": False}
