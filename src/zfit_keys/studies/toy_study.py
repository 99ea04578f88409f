"""Toy studies: generate, fit, collect."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import zfit

from .._errors import InputError, finite_number, positive_number, unknown, warn, whole_number
from .._files import PathLike
from ..bridge.blinding import blinded_names
from ..bridge.losses import TranslatedLoss
from ..bridge.parameters import independent_in
from ..density.arrays import Array
from ..estimates.families import check_method
from ..fitting.problem import Problem
from ..inference.toys.checkpoint import StudySettings
from ..inference.toys.fingerprint import behaviour_of
from ..inference.toys.generation import EventSource, Generator, weights_like
from ..inference.toys.running import Running, run_once
from ..model.constraints import Penalty
from ..model.data.datasets import Dataset, finest
from ..model.likelihood import Data
from ..model.model import Channel, Model
from ..model.node import Node
from ..model.numbers import Number
from ..model.profiling.profiled import refreshed
from ..model.profiling.sample_term import SampleTerm
from ..model.profiling.simulations import SimulationTerm
from .fingerprint import adopted_values, fingerprint, holding
from .toy_job import EventFunction, ToyJob, UserFunction
from .toy_results import ToyStudy

if TYPE_CHECKING:
    from distributed import Client


def toys(
    loss: zfit.interface.ZfitLoss,
    n: int,
    *,
    seed: int = 0,
    generator: zfit.pdf.BasePDF | list[zfit.pdf.BasePDF] | EventFunction | None = None,
    truth: Mapping[str, float] | None = None,
    events: float | Sequence[float] | None = None,
    poisson: bool = True,
    templates: str | None = None,
    fluctuate_constraints: bool = True,
    workers: int | None = None,
    client: Client | None = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> ToyStudy:
    """Generate n data sets at the parameters' present values, and fit each.

    Toy k depends only on `seed` and k, wherever it runs. The parameters keep their values. If the
    loss's data are weighted, so are the toys, with the weights that the data have at the same place.
    Events outside the fit range are left out.

    Args:
        loss: One of zfit's likelihoods, binned or not: the models and constraints to fit with.
        n: The number of toys.
        seed: For everything random.
        generator: Another model to generate from (a list, for a simultaneous fit), or a function that
            takes a NumPy generator and returns what `Fitter.fit` takes.
        truth: True values by name. The default is the generating model's parameter of the same name,
            or the fit's starting value if the generator is a function.
        events: The mean number of events (a list, for a simultaneous fit). The default is the
            generator's yield, else the size of the loss's data. For weighted data it is a sum of weights.
        poisson: False generates exactly that number.
        templates: "resample" or "bootstrap" estimates the fit's kernel templates anew in every toy.
            Those of `profile_templates` always are: by default from a new sample of the template as the
            present parameters tilt it, which is also where the toy's events come from.
        fluctuate_constraints: Draw each constraint's measurement anew around the true value.
        workers: Run on this many local processes.
        client: Run on this `dask.distributed.Client`.
        checkpoint: A file that takes each finished toy. A later call continues from it, also to a larger n.
        progress: Show a bar. The default shows it in a terminal or notebook.

    Example:
        >>> import numpy as np, zfit, zfit_keys as zk
        >>> gauss = zfit.pdf.Gauss(zfit.Parameter("mu", 0), 1, zfit.Space("x", -10, 10))
        >>> study = zk.studies.toys(zfit.loss.UnbinnedNLL(gauss, np.zeros(100)), 200, seed=1)
        >>> abs(study.summary["mu"]["pull_width"] - 1) < 0.15
        True
    """
    count = whole_number("the number of toys", n, 1)
    if templates is not None:
        check_method(templates, ("resample", "bootstrap"))
    translated = TranslatedLoss(loss)
    model = translated.model()
    if model.formula is not None:
        raise InputError(f"toys need one of zfit's likelihoods, not a {model.kind}")
    is_function = callable(generator) and not isinstance(generator, zfit.interface.ZfitPDF)
    pdfs = [] if is_function else _generating_models(loss.model, generator)
    others = [] if generator is None else [translated.generating(pdf) for pdf in pdfs]
    # The generator may have brought further parameters.
    model = translated.model() if others else model
    model, datasets = refreshed(model, model.start), translated.datasets(model)
    if not model.reported:
        raise InputError("the model has no floating parameter")
    row = adopted_values(checkpoint, Problem(model, Data.of(model, datasets)), model.start)
    if generator is None:
        others = [
            (channel.node, channel.size or translated.generating(pdf)[1])
            for channel, pdf in zip(model.channels, pdfs, strict=True)
        ]
    names, owners = [model.names[place] for place in model.reported], [*loss.constraints, *pdfs]
    true = _true_values(
        translated, row, [loss] if is_function or generator is None else owners, names, truth or {}
    )
    _check_blindness(translated, model, pdfs, truth or {})
    sources = [] if is_function else _sources(model, datasets, others, row, events, bool(poisson))
    repeated = [
        isinstance(term, SimulationTerm) or (bool(fluctuate_constraints) and not isinstance(term, SampleTerm))
        for term in model.constraints
    ]
    for term in model.constraints if fluctuate_constraints else ():
        if isinstance(term, Penalty):
            raise InputError(
                f"only Gaussian and Poisson constraints can be fluctuated, not {term.kind}: "
                "pass fluctuate_constraints=False to keep all of them as they are"
            )
    function = UserFunction(generator) if is_function else None  # type: ignore[arg-type]
    job = ToyJob(Generator(model, row, sources, repeated), function, templates, whole_number("seed", seed))

    def settings() -> StudySettings:
        found: StudySettings = {"study": "toys", "seed": job.seed, "fluctuate": bool(fluctuate_constraints)}
        found |= {
            "events": [source.size for source in sources],
            "poisson": bool(poisson),
            "template method": templates,
        }
        if is_function:
            found["generator"] = [
                [len(x), float(np.abs(x).sum())] for x, _ in job.called(np.random.default_rng(0))
            ]
        if any(source.weights for source in sources):
            found["weights"] = [dataset.totals for dataset in datasets]
        generating = [dataclasses.replace(source.channel, node=source.node) for source in sources]
        with holding(translated, row):
            return found | fingerprint(loss, pdfs, model) | behaviour_of(model, row, generating)

    study = ToyStudy(
        names, true, run_once(job, count, "toys", Running(workers, client, checkpoint, progress), settings)
    )
    if study.failed:
        warn(f"{study.failed} of {count} toy fits failed; they are in the table but not in the summary")
    return study


def _true_values(
    translated: TranslatedLoss,
    row: Array,
    owners: Sequence[object],
    names: Sequence[str],
    given: Mapping[str, float],
) -> dict[str, float]:
    place = translated.translator.place
    true = {param.name: float(row[place(param)]) for owner in owners for param in independent_in(owner)}
    for name, value in given.items():
        if name not in names:
            raise unknown("floating parameter", name, names)
        true[name] = finite_number(f"the truth of {name}", value)
    return {name: true[name] for name in names if name in true}


def _sources(
    model: Model,
    datasets: Sequence[Dataset],
    generating: Sequence[tuple[Node, Number | None]],
    row: Array,
    events: float | Sequence[float] | None,
    is_poisson: bool,
) -> list[EventSource]:
    sizes = [None] * len(generating) if events is None else np.atleast_1d(events).tolist()
    if len(sizes) != len(generating):
        raise InputError(f"events needs one number for each of the {len(generating)} models")

    def source_of(
        channel: Channel, dataset: Dataset, density: tuple[Node, Number | None], size: float | None
    ) -> EventSource:
        node, expected = density
        source = EventSource(channel, node.adapted(row), row, 0.0, weights_like(channel, dataset), is_poisson)
        if size is None:
            # Without a yield, the fit range gets as many events as it holds in the data.
            size = (
                finest(dataset).weights.sum() / source.share_in_range()
                if expected is None
                else expected.at(row)
            )
        return dataclasses.replace(source, size=positive_number("the number of events", size))

    return list(map(source_of, model.channels, datasets, generating, sizes))


def _check_blindness(
    translated: TranslatedLoss, model: Model, models: list[zfit.pdf.BasePDF], truth: Mapping[str, float]
) -> None:
    """A blind fit to toys whose true value is known would show the offset as its bias."""
    shared = {param for pdf in models for param in independent_in(pdf)}
    hidden = blinded_names(models) - truth.keys()
    for place in model.floating:
        param = translated.translator.params[place]
        if model.settings[place].is_blind and not (param in shared and param.name in hidden):
            raise InputError(
                f"{param.name} is blind, and toys with a known true value would reveal its offset: "
                "generate from a model with the same blinded parameter, or study a loss without blinding"
            )


def _generating_models(models: list[zfit.pdf.BasePDF], generator: object) -> list[zfit.pdf.BasePDF]:
    if generator is None:
        return models
    given = generator if isinstance(generator, list) else [generator]
    observables = [pdf.obs if isinstance(pdf, zfit.interface.ZfitPDF) else None for pdf in given]
    if observables != [model.obs for model in models]:
        raise InputError(
            "the generator must be one PDF for each model of the loss, with the same observables"
        )
    return given
