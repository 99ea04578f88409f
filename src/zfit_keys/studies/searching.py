"""`search`: the test of a signal at many masses."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import zfit
from numpy.typing import ArrayLike

from .._errors import confidence_level, warn
from .._files import PathLike
from ..bridge.exact import Named
from ..bridge.losses import TranslatedLoss
from ..inference.pseudo_experiments import toy_options
from ..inference.search.result import Search
from ..inference.search.scan import checked_masses, mass_place, scan
from ..model.likelihood import Data
from ..model.profiling.profiled import profiled
from .fitter import check_profiling
from .profiling import bases_of, smoothness_of, with_exact_templates

if TYPE_CHECKING:
    from distributed import Client


def search(
    loss: zfit.interface.ZfitLoss,
    name: str | zfit.Parameter,
    *,
    over: str | zfit.Parameter,
    values: ArrayLike,
    profile: bool = False,
    exact: Named | Iterable[Named] = (),
    level: float = 0.95,
    toys: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    client: Client | None = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> Search:
    """The size of a signal, its local significance and its upper limits, at each of many masses.

    It changes no parameter.

    Args:
        loss: One of zfit's likelihoods. If it comes from `profile_templates`, it stays profiled.
        name: The size of the signal: a floating parameter, or its name.
        over: A fixed parameter or its name, such as a shift, a mean or the mass of an `Interpolation`.
        values: Where to hold it. Steps of half the peak's standard deviation miss little.
        profile: Profile the templates, along functions that are chosen anew for each value.
        exact: As in `fit`.
        level: The confidence level of the limits.
        toys: The number of toys for each hypothesis at each value. The default is the asymptotic
            formulae, which warn if there are too few events for them.
        seed: For the toys.
        workers: As in `toys`.
        client: As in `toys`.
        checkpoint: As in `toys`.
        progress: As in `toys`.

    Example:
        >>> import numpy as np, zfit, zfit_keys as zk
        >>> rng, x = np.random.default_rng(1), zfit.Space("x", 0, 10)
        >>> mass = zfit.Parameter("mass", 5, floating=False)
        >>> peak = zfit.pdf.Gauss(mass, 0.2, x, extended=zfit.Parameter("s", 10, 0))
        >>> flat = zfit.pdf.Uniform(0, 10, x, extended=zfit.Parameter("b", 1000, 0))
        >>> events = np.append(rng.normal(7, 0.2, 60), rng.uniform(0, 10, 1000))
        >>> loss = zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF([peak, flat]), events)
        >>> zk.studies.search(loss, "s", over=mass, values=np.arange(1, 9, 0.5)).best
        7.0
    """
    check_profiling(profile, exact)
    options = toy_options(toys, seed, workers, client, checkpoint, progress)
    if confidence_level(level) < 0.5:
        warn(f"level is the confidence level, such as 0.95, and {level:g} gives limits that say little")
    translated = TranslatedLoss(with_exact_templates(loss) if profile else loss)
    model = translated.model()
    signal, place = model.place(name), mass_place(model, over)
    masses, datasets = checked_masses(model, place, values), translated.datasets(model)
    if profile:
        model = model.with_setting([place], value=float(masses[0]))
        model = model.adapted(model.start)
        model = profiled(model, bases_of(translated.loss, model, exact, smoothness_of(loss)))
    return scan(model, Data.of(model, datasets), signal, place, masses, float(level), options)
