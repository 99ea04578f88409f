"""Toy studies: generate, fit, collect."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import zfit

from .._errors import InputError, finite_number, positive_number, unknown, warn, whole_number
from .._files import PathLike
from ..density.families import check_method, member
from .constraints import FluctuatingConstraint
from .fitting import Fitter
from .generation import Sampler
from .journal import Record
from .likelihood import Events, Likelihood
from .running import run
from .state import Nominal, failure, record_of
from .toy_results import ToyStudy


def toys(
    loss: Any,
    n: int,
    *,
    seed: int = 0,
    generator: Any = None,
    truth: Mapping[str, float] | None = None,
    events: Any = None,
    poisson: bool = True,
    templates: str | None = None,
    fluctuate_constraints: bool = True,
    workers: int | None = None,
    client: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> ToyStudy:
    """Generate n data sets at the parameters' present values, and fit each.

    Toy k depends only on `seed` and k, wherever it runs. The parameters keep their values.

    Args:
        loss: An `UnbinnedNLL` or `ExtendedUnbinnedNLL`: the models and constraints to fit with.
        n: The number of toys.
        seed: For everything random.
        generator: Another model to generate from (a list, for a simultaneous fit), or a function that
            takes a NumPy generator and returns what `Fitter.fit` takes.
        truth: True values by name. The default is the generating model's parameter of the same name,
            or the fit's starting value if the generator is a function.
        events: The mean number of events (a list, for a simultaneous fit). The default is the
            generator's yield, else the size of the loss's data.
        poisson: False generates exactly that number.
        templates: "resample" or "bootstrap" estimates the fit's kernel templates anew in every toy.
        fluctuate_constraints: Draw each constraint's measurement anew around the true value.
        workers: Run on this many local processes.
        client: Run on this `dask.distributed.Client`.
        checkpoint: A file that takes each finished toy. A later call continues from it, also to a larger n.
        progress: Show a bar. The default shows it in a terminal or notebook.
    """
    count = whole_number("the number of toys", n, 1)
    if templates is not None:
        check_method(templates, ("resample", "bootstrap"))
    likelihood = Likelihood(loss)
    if not likelihood.unbinned:
        raise InputError("toys need an UnbinnedNLL or ExtendedUnbinnedNLL without a fit_range")
    is_function = callable(generator) and not isinstance(generator, zfit.interface.ZfitPDF)
    sources = [] if is_function else _sources(likelihood.models, generator)
    names = [param.name for param in likelihood.params]
    owners = [loss] if is_function or generator is None else [*loss.constraints, *sources]
    true = {p.name: float(p.value()) for owner in owners for p in owner.get_params(floating=None)}
    for name, value in (truth or {}).items():
        if name not in names:
            raise unknown("floating parameter", name, names)
        true[name] = finite_number(f"the truth of {name}", value)
    job = _ToyJob(
        loss=loss,
        nominal=Nominal(loss, sources),
        samplers=[Sampler(source) for source in sources],
        function=generator if is_function else None,
        sizes=[] if is_function else _sizes(sources, loss.data, events),
        poisson=bool(poisson),
        templates=templates,
        fluctuate=bool(fluctuate_constraints),
        seed=whole_number("seed", seed),
    )
    try:
        records = run(job, count, "toys", workers, client, checkpoint, progress)
    finally:
        job.nominal.restore()
    study = ToyStudy(names, {name: true[name] for name in names if name in true}, records)
    if study.failed:
        warn(f"{study.failed} of {count} toy fits failed; they are in the table but not in the summary")
    return study


def _sources(models: list[Any], generator: Any) -> list[Any]:
    sources = models if generator is None else generator if isinstance(generator, list) else [generator]
    if [getattr(source, "obs", None) for source in sources] != [model.obs for model in models]:
        raise InputError(
            "the generator must be one PDF for each model of the loss, with the same observables"
        )
    return sources


def _sizes(sources: list[Any], data: list[Any], events: Any) -> list[float]:
    if events is None:
        events = [
            float(np.squeeze(source.get_yield().value() if source.is_extended else own.samplesize))
            for source, own in zip(sources, data, strict=True)
        ]
    sizes = [positive_number("the number of events", size) for size in np.atleast_1d(events).tolist()]
    if len(sizes) != len(sources):
        raise InputError(f"events needs one number for each of the {len(sources)} models")
    return sizes


@dataclass
class _ToyJob:
    loss: Any
    nominal: Nominal
    samplers: list[Sampler]
    function: Any
    sizes: list[float]
    poisson: bool
    templates: str | None
    fluctuate: bool
    seed: int

    def settings(self) -> Record:
        own = {"events": self.sizes, "poisson": self.poisson, "template method": self.templates}
        if self.function is not None:
            self.nominal.restore()
            drawn = self._generate(np.random.default_rng(0))
            own["generator"] = [[len(x), float(np.abs(x).sum())] for x, _ in drawn]
        return {
            "study": "toys",
            "seed": self.seed,
            "fluctuate": self.fluctuate,
            **own,
            **self.nominal.settings(),
        }

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_fitter", "_constraints")}

    @functools.cached_property
    def _constraints(self) -> list[FluctuatingConstraint]:
        return [FluctuatingConstraint(constraint) for constraint in self.loss.constraints * self.fluctuate]

    @functools.cached_property
    def _fitter(self) -> Fitter:
        return Fitter(Likelihood(self.loss, self._constraints if self.fluctuate else None))

    def _generate(self, rng: np.random.Generator) -> list[Events]:
        if self.function is not None:
            return self._fitter._checked(self.function(rng))
        counts = [rng.poisson(size) if self.poisson else round(size) for size in self.sizes]
        drawn = [Events(sampler(count, rng)) for sampler, count in zip(self.samplers, counts, strict=True)]
        pairs = zip(self.samplers, self.loss.model, strict=True)
        if all(sampler._pdf.norm == model.norm for sampler, model in pairs):
            return drawn
        return self._fitter._checked([events.values for events in drawn])

    def __call__(self, index: int) -> Record:
        self.nominal.restore()
        fitter, rng = self._fitter, np.random.default_rng([self.seed, index])
        channels = self._generate(rng)
        for constraint in self._constraints:
            constraint.measure(rng)
        size = {"events": sum(len(events.values) for events in channels)}
        try:
            for number, slot in enumerate(self.nominal.slots if self.templates else []):
                slot.load(
                    member(slot.nominal, str(self.templates), index, 0, [self.seed, 2**32 - 1, number + 1])
                )
        except InputError as error:
            return {**size, **failure(f"a template could not be estimated: {error}", len(fitter._names))}
        return {**size, **record_of(fitter._fit(channels))}
