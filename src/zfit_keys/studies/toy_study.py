"""Toy studies: generate, fit, collect."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import zfit

from .._errors import InputError, finite_number, unknown, warn, whole_number
from .._files import PathLike
from ..bridge.blinding import blinded_names
from ..estimates.families import check_method
from ..fitting.likelihood import Likelihood
from ..fitting.parameters import value_of
from ..fitting.snapshot import Snapshot
from ..inference.toys.records import reported_names
from ..inference.toys.running import run
from ..inference.toys.sources import sources_for
from .fingerprint import adopt_stored_values
from .fitter import own_datasets
from .toy_job import EventFunction, ToyJob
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
        loss: An `UnbinnedNLL` or `ExtendedUnbinnedNLL`: the models and constraints to fit with.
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
    """
    count = whole_number("the number of toys", n, 1)
    if templates is not None:
        check_method(templates, ("resample", "bootstrap"))
    likelihood = Likelihood(loss)
    channels = likelihood.channels
    if not channels or not all(channel.has_own_norm for channel in channels):
        raise InputError("toys need an UnbinnedNLL or ExtendedUnbinnedNLL without a fit_range")
    names = reported_names(likelihood)
    function = (
        generator if callable(generator) and not isinstance(generator, zfit.interface.ZfitPDF) else None
    )
    models = [] if function else _generating_models(loss.model, generator)
    snapshot = Snapshot(loss, models)
    if checkpoint is not None:
        adopt_stored_values(checkpoint, snapshot, likelihood, own_datasets(likelihood))
    owners = [loss] if function or generator is None else [*loss.constraints, *models]
    true = {param.name: value_of(param) for owner in owners for param in owner.get_params(floating=None)}
    for name, value in (truth or {}).items():
        if name not in names:
            raise unknown("floating parameter", name, names)
        true[name] = finite_number(f"the truth of {name}", value)
    _check_blindness(likelihood, models, truth or {})
    job = ToyJob(
        snapshot=snapshot,
        sources=[] if function else sources_for(channels, models, events),
        function=function,
        poisson=bool(poisson),
        templates=templates,
        fluctuate=bool(fluctuate_constraints),
        seed=whole_number("seed", seed),
    )
    try:
        records = run(job, count, "toys", workers, client, checkpoint, progress)
    finally:
        snapshot.restore()
    study = ToyStudy(names, {name: true[name] for name in names if name in true}, records)
    if study.failed:
        warn(f"{study.failed} of {count} toy fits failed; they are in the table but not in the summary")
    return study


def _check_blindness(
    likelihood: Likelihood, models: list[zfit.pdf.BasePDF], truth: Mapping[str, float]
) -> None:
    """A blind fit to toys whose true value is known would show the offset as its bias."""
    shared = {param for model in models for param in model.get_params(floating=None)}
    hidden = blinded_names(models) - truth.keys()
    for param in likelihood.floating():
        if param.name in likelihood.blinded and not (param in shared and param.name in hidden):
            raise InputError(
                f"{param.name} is blind, and toys with a known true value would reveal its offset: "
                "generate from a model with the same blinded parameter, or study a loss without blinding"
            )


def _generating_models(models: list[zfit.pdf.BasePDF], generator: object) -> list[zfit.pdf.BasePDF]:
    if generator is None:
        return models
    given = generator if isinstance(generator, list) else [generator]
    observables = [own.obs if isinstance(own, zfit.pdf.BasePDF) else None for own in given]
    if observables != [model.obs for model in models]:
        raise InputError(
            "the generator must be one PDF for each model of the loss, with the same observables"
        )
    return given
