"""One toy: its events, its auxiliary measurements and its templates are drawn, and then it is fitted."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from ..estimates.estimate import Estimate
from ..estimates.families import member
from ..fitting.likelihood import Likelihood
from ..fitting.parameters import assign
from ..fitting.snapshot import Snapshot, TemplateSlot
from ..inference.toys.checkpoint import Settings
from ..inference.toys.constraints import FluctuatingConstraint
from ..inference.toys.records import Record, failure, record_of, reported_names
from ..inference.toys.sources import Source
from ..model.data.datasets import InMemory
from ..model.data.events import Events, Totals
from ..model.profiling.sample_term import SampleTerm, nuisance_parameters, sample_terms
from ..model.profiling.tilted_pdfs import Tilted
from .fingerprint import fingerprint
from .fitter import fit_datasets, one_for_each_channel

EventFunction = Callable[[np.random.Generator], object]
# Keeps the templates' random numbers apart from those of every toy's events.
_TEMPLATE_STREAM = 2**32 - 1


@dataclass
class ToyJob:
    """The toys of one study, by their index. See `toys` for the attributes."""

    snapshot: Snapshot
    sources: list[Source]
    function: EventFunction | None
    poisson: bool
    templates: str | None
    fluctuate: bool
    seed: int

    def settings(self) -> Settings:
        own: Settings = {"study": "toys", "seed": self.seed, "fluctuate": self.fluctuate}
        own |= {"events": [source.size for source in self.sources], "poisson": self.poisson}
        own["template method"] = self.templates
        if self.function is not None:
            self.snapshot.restore()
            drawn = self._generate(np.random.default_rng(0))
            own["generator"] = [[len(x), float(np.abs(x).sum())] for x, _ in drawn]
        if any(source.weights for source in self.sources):
            own["weights"] = [Totals.of(channel.own_events()) for channel in self.likelihood.channels]
        return own | fingerprint(self.snapshot)

    def __getstate__(self) -> dict[str, object]:
        return {
            name: value for name, value in vars(self).items() if name not in ("likelihood", "_constraints")
        }

    @functools.cached_property
    def _constraints(self) -> list[FluctuatingConstraint]:
        constraints = self.snapshot.loss.constraints if self.fluctuate else []
        return [FluctuatingConstraint(own) for own in constraints if not isinstance(own, SampleTerm)]

    @functools.cached_property
    def likelihood(self) -> Likelihood:
        """Each process prepares the model once, for all its toys."""
        loss = self.snapshot.loss
        return Likelihood(
            loss, [*self._constraints, *sample_terms(loss.constraints)] if self.fluctuate else None
        )

    def _generate(self, rng: np.random.Generator) -> list[Events]:
        ranges = [channel.range for channel in self.likelihood.channels]
        if self.function is None:
            counts = [source.count(self.poisson, rng) for source in self.sources]
            drawn = [source.draw(count, rng) for source, count in zip(self.sources, counts, strict=True)]
        else:
            given = one_for_each_channel(self.likelihood, self.function(rng))
            drawn = [fit_range.read(own) for fit_range, own in zip(ranges, given, strict=True)]
            for fit_range, events in zip(ranges, drawn, strict=True):
                fit_range.refuse_undefined(events)
        return [fit_range.select(events) for fit_range, events in zip(ranges, drawn, strict=True)]

    def draw(self, index: int) -> list[InMemory]:
        """The events of toy number `index`. The constraints are measured anew, and the rest is put back."""
        self.snapshot.restore()
        rng = np.random.default_rng([self.seed, index])
        datasets = list(map(InMemory, self._generate(rng)))
        for constraint in self._constraints:
            constraint.measure(rng)
        return datasets

    def draw_templates(self, index: int) -> None:
        """Estimate the fit's templates anew for that toy, if they are profiled or the study asks for it."""
        slots = self.snapshot.slots
        # All are drawn before any is exchanged, since a profiled template follows its neighbours.
        drawn = [
            self._template(slot, index, [self.seed, _TEMPLATE_STREAM, number + 1])
            for number, slot in enumerate(slots)
        ]
        for slot, shape in zip(slots, drawn, strict=True):
            slot.load(shape)
        coefficients = nuisance_parameters(self.snapshot.loss.constraints)
        assign(coefficients, np.zeros(len(coefficients)))

    def _template(self, slot: TemplateSlot, index: int, seed: list[int]) -> Estimate:
        pdf = slot.pdfs[0]
        if isinstance(pdf, Tilted) and self.templates != "bootstrap":
            return pdf.tilt.redrawn(np.random.default_rng([*seed, index]))
        return (
            slot.nominal if self.templates is None else member(slot.nominal, self.templates, index, 0, seed)
        )

    def __call__(self, index: int) -> Record:
        datasets = self.draw(index)
        try:
            self.draw_templates(index)
        except InputError as error:
            record = failure(
                f"a template could not be estimated: {error}", len(reported_names(self.likelihood))
            )
        else:
            record = record_of(fit_datasets(self.likelihood, datasets))
        return {"events": sum(dataset.totals.entries for dataset in datasets), **record}
