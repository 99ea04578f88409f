"""`spurious_signal`: the test with which to choose the scale of a smooth background."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np
import zfit
from numpy.typing import ArrayLike
from zfit.interface import ZfitPDF

from .._errors import InputError, about, positive_number
from .._progress import counting
from ..bridge.exact import Named
from ..bridge.losses import TranslatedLoss
from ..density.typing import SampleLike
from ..fitting.best_fit import best_fit
from ..inference.search.scan import Notes, checked_masses, fit_at, mass_place
from ..inference.search.spurious import SpuriousSignal, asimov_of_density, asimov_of_sample, measured
from ..model.data.datasets import Dataset
from ..model.likelihood import Data
from ..model.model import Model
from ..model.profiling.profiled import profiled
from ..model.profiling.selection import slots_of
from ..model.profiling.smoothness import SmoothSource
from .profiling import bases_of, smoothness_of, with_exact_templates


def spurious_signal(
    loss: zfit.interface.ZfitLoss,
    name: str | zfit.Parameter,
    background: ZfitPDF | SampleLike | Sequence[ZfitPDF | SampleLike],
    *,
    scales: ArrayLike,
    over: str | zfit.Parameter | None = None,
    values: ArrayLike | None = None,
    exact: Named | Iterable[Named] = (),
) -> SpuriousSignal:
    """The signal that the profiled fit finds in a background alone, at each of some scales.

    The data are replaced by as many events that follow `background` without any fluctuation, and the
    signal may be negative. Choose the largest scale at which it stays small, such as below 0.3 of its error,
    for every background that you think possible. The test changes no parameter.

    Args:
        loss: A likelihood in one observable, with a `SmoothBackground` or from
            `profile_templates(loss, smooth=...)`.
        name: The size of the signal: a floating parameter, or its name.
        background: What the whole background may truly be: a zfit PDF, or a simulation with many more events
            than the data. With several channels, a list with one for each.
        scales: Each in turn is given to all smooth shapes of the loss.
        over: As in `search`, to test at many masses.
        values: As in `search`.
        exact: As in `fit`.
    """
    tried = [positive_number("each scale", scale) for scale in np.ravel(np.array(scales, object))]
    if not tried or (over is None) != (values is None):
        raise InputError("the test needs at least one scale, and both `over` and `values` or neither")
    translated = TranslatedLoss(with_exact_templates(loss))
    model, datasets, noise = _without_signal(translated, background)
    signal = model.place(name)
    model = model.with_setting([signal], value=0.0, lower=-math.inf, upper=math.inf)
    smooth = set(smoothness_of(loss)) | {
        slot.estimate for slot in slots_of(model) if isinstance(slot.templates[0].source, SmoothSource)
    }
    if not smooth:
        raise InputError("this loss has no SmoothBackground, and no template that was profiled as smooth")
    place, masses = None, np.empty(0)
    if over is not None and values is not None:
        place = mass_place(model, over)
        masses = checked_masses(model, place, values)
    found = []
    for scale in tried:
        with about(f"at a scale of {scale:g}"), counting("spurious signal"):
            flexible = profiled(model, bases_of(translated.loss, model, exact, dict.fromkeys(smooth, scale)))
            found.append(_fits(flexible, Data.of(flexible, datasets), signal, place, masses.tolist()))
    signals, errors = np.moveaxis(np.array(found), 2, 0)
    scanned = None if place is None else model.names[place]
    return SpuriousSignal(model.names[signal], np.array(tried), scanned, masses, signals, errors, noise)


def _fits(
    model: Model, data: Data, signal: int, over: int | None, masses: Sequence[float]
) -> list[Sequence[float]]:
    if over is None:
        return [measured(best_fit(model, data, "auto"), signal)]
    found, notes = [], Notes(model.names[over], len(masses))
    for mass in masses:
        with notes.at(mass):
            found.append(measured(fit_at(model, data, over, mass), signal))
    notes.report()
    return found


def _without_signal(translated: TranslatedLoss, background: object) -> tuple[Model, list[Dataset], float]:
    """The model, the data that stand in for its own, and the largest noise of a sample among them."""
    model = translated.model()
    if model.formula is not None or any(len(channel.names) > 1 for channel in model.channels):
        raise InputError("the test needs one of zfit's likelihoods, with one observable in each channel")
    is_list = isinstance(background, list) and not all(map(np.isscalar, background))
    given = list(background) if is_list else [background]  # type: ignore[call-overload]
    if len(given) != len(model.channels):
        raise InputError(f"the loss has {len(model.channels)} model(s), but {len(given)} background(s)")
    nodes = [translated.generating(entry)[0] if isinstance(entry, ZfitPDF) else None for entry in given]
    # The backgrounds may have brought further parameters.
    model, noise = translated.model(), 0.0
    datasets: list[Dataset] = []
    for channel, real, entry, node in zip(
        model.channels, translated.datasets(model), given, nodes, strict=True
    ):
        if node is None:
            counts, scatter = asimov_of_sample(channel, real, channel.range.select(channel.range.read(entry)))
            noise = max(noise, scatter)
        elif node.names != channel.names:
            raise InputError(f"the background must be a PDF of {channel.names[0]}, not of {node.names}")
        else:
            counts = asimov_of_density(channel, real, node.adapted(model.start), model.start)
        datasets.append(counts)
    return model, datasets, noise
