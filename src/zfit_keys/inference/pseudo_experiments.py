"""Toy experiments for a test, each generated at the values that fit the real data best under a hypothesis."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np
import zfit
from tqdm.auto import trange

from .._errors import InputError, warn, whole_number
from ..density.arrays import Array
from ..fitting.channel import Channel
from ..fitting.likelihood import Likelihood
from ..fitting.loss_kinds import BINNED_NLL, behaves_like
from ..fitting.parameters import assign, values_of
from ..fitting.structure import conditioned_on
from ..model.data.datasets import Dataset, InMemory
from ..model.data.events import Events
from ..model.profiling.sample_term import sample_terms
from .expectation import bin_counts, expected_total
from .hypothesis import Experiment, Observed
from .profile import Values
from .toys.constraints import FluctuatingConstraint
from .toys.generation import Sampler
from .toys.sources import Source
from .toys.weights import WeightModel

# Two statistics that differ by less than this, in units of χ², are equal: counts give such ties.
_TIE = 1e-3
Draw = Callable[[np.random.Generator], list[Dataset]]


class PseudoExperiments:
    """Every toy draws its events, the measurements behind its constraints, and its templates' samples."""

    def __init__(self, observed: Observed, count: int, seed: int) -> None:
        self._observed, self._failed, self._tried = observed, 0, 0
        self.count, self._seed = whole_number("toys", count, 1), whole_number("seed", seed)
        observed.check_signal_shape("the fits of the toys may miss their best signal")
        likelihood = observed.profile.likelihood
        self._samples = sample_terms(likelihood.constraints)
        self._measurements = [_fluctuating(own) for own in likelihood.constraints if own not in self._samples]
        kind = _Unbinned if likelihood.channels else _Binned
        self._events = kind(observed, self._measurements, self._samples)

    def real(self) -> Experiment:
        """The real data, in the likelihood that the toys are fitted with. It is good until the next `run`."""
        observed = self._observed
        return Experiment(
            self._events.likelihood, observed.profile.datasets, observed.best.values, observed.param
        )

    def run(self, value: float, statistics: Callable[[Experiment], Sequence[float]]) -> Array:
        """A row of statistics for each toy with so much signal. Those whose fits fail are left out."""
        param, rows = self._observed.param, []
        truth = self._observed.profile.fit({param: value}).values
        draw = self._events.generator(truth)
        try:
            for index in trange(self.count, desc=f"{param.name} = {value:.3g}", disable=None, leave=False):
                rng = np.random.default_rng([self._seed, int(value > 0), index])
                assign(truth, truth.values())
                for measurement in self._measurements:
                    measurement.measure(rng)
                for sample in self._samples:
                    sample.centre_on(values_of(sample.arguments), rng)
                toy = Experiment(self._events.likelihood, draw(rng), truth, param)
                row = statistics(toy)
                if not toy.profile.failures and not toy.best.solution.minimum.problem:
                    rows.append(row)
        finally:
            self._events.restore()
            for measurement in self._measurements:
                measurement.restore()
            for sample in self._samples:
                sample.centre_on(None)
        self._tried += self.count
        self._failed += self.count - len(rows)
        if not rows:
            raise InputError(f"no fit of a toy with {param.name} = {value:.6g} converged")
        return np.array(rows)

    def report_failures(self) -> None:
        if self._failed:
            warn(f"{self._failed} of {self._tried} toys are left out, because their fits failed")


def share_above(toys: Array, thresholds: Array, unit: float) -> Array:
    """The share of the toys whose statistic is at least each threshold."""
    return 1 - np.searchsorted(np.sort(toys), thresholds - _TIE * unit / 2) / len(toys)


def _fluctuating(constraint: zfit.interface.ZfitConstraint) -> FluctuatingConstraint:
    if not isinstance(constraint, zfit.constraint.GaussianConstraint | zfit.constraint.PoissonConstraint):
        raise InputError(
            f"toys can repeat Gaussian and Poisson constraints, not a {type(constraint).__name__}"
        )
    return FluctuatingConstraint(constraint)


class _Unbinned:
    def __init__(
        self,
        observed: Observed,
        measurements: Sequence[FluctuatingConstraint],
        samples: Sequence[zfit.interface.ZfitConstraint],
    ) -> None:
        real = observed.profile.likelihood
        self.likelihood = Likelihood(real.loss, [*measurements, *samples]) if measurements else real
        self._datasets = observed.profile.datasets
        self._sources = list(map(_source, real.channels, self._datasets))

    def generator(self, truth: Values) -> Draw:
        channels, extended = self.likelihood.channels, self.likelihood.loss.is_extended
        assign(truth, truth.values())
        sources = [
            dataclasses.replace(source, size=expected_total(channel, dataset, extended))
            for source, channel, dataset in zip(self._sources, channels, self._datasets, strict=True)
        ]

        def draw(rng: np.random.Generator) -> list[Dataset]:
            drawn = [own.draw(own.count(extended or own.weights is not None, rng), rng) for own in sources]
            return [InMemory(own.range.select(events)) for own, events in zip(channels, drawn, strict=True)]

        return draw

    def restore(self) -> None:
        """The real events were never replaced."""


def _source(channel: Channel, dataset: Dataset) -> Source:
    if not channel.has_own_norm:
        raise InputError("toys need a likelihood without a fit_range")
    if given := conditioned_on(channel.model):
        raise InputError(f"toys of {channel.model.label} need a `marginal` for {', '.join(sorted(given))}")
    if not dataset.totals.is_weighted:
        return Source(Sampler(channel.model), 0, None)
    chunks = dataset.chunks()
    if chunks is None:
        raise InputError("toys need the events' weights, and an iterator cannot be read again")
    return Source(Sampler(channel.model), 0, WeightModel(Events.joined(list(chunks), channel.model.n_obs)))


class _Binned:
    """The toys replace the contents of samplers, which a traced loss sees at once."""

    def __init__(
        self,
        observed: Observed,
        measurements: Sequence[FluctuatingConstraint],
        samples: Sequence[zfit.interface.ZfitConstraint],
    ) -> None:
        self._real = loss = observed.profile.likelihood.loss
        if not behaves_like(loss, BINNED_NLL) or observed.profile.problem.is_weighted:
            raise InputError("toys need one of zfit's likelihoods, and if it is binned, data without weights")
        self._samplers = list(map(_sampler_like, loss.data))
        constraints = [zfit.constraint.SimpleConstraint(own.value, own.arguments) for own in measurements]
        self.likelihood = Likelihood(
            loss.create_new(data=self._samplers, constraints=[*constraints, *samples])
        )

    def generator(self, truth: Values) -> Draw:
        expected = bin_counts(self._real, truth)

        def draw(rng: np.random.Generator) -> list[Dataset]:
            for sampler, means in zip(self._samplers, expected, strict=True):
                if self._real.is_extended:
                    counts = rng.poisson(means)
                else:
                    counts = rng.multinomial(round(means.sum()), means.ravel() / means.sum())
                sampler.update_data(counts.reshape(means.shape).astype(float))
            return []

        return draw

    def restore(self) -> None:
        for sampler, data in zip(self._samplers, self._real.data, strict=True):
            sampler.update_data(data.values())


def _sampler_like(data: zfit.data.BinnedData) -> zfit.data.BinnedSamplerData:
    contents = data.values()
    return zfit.data.BinnedSamplerData.from_sampler(
        sample_func=lambda n, params: contents, n=round(float(np.sum(contents))), obs=data.space
    )
