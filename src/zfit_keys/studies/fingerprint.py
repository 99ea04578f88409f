"""The settings by which every release tells whether a study's checkpoint belongs to a zfit loss."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np
import zfit
from zfit.interface import ZfitLoss, ZfitPDF

from .._files import PathLike
from ..bridge.blinding import blinded_names
from ..bridge.losses import TranslatedLoss
from ..bridge.parameters import independent_in, limits_of, present_value
from ..bridge.profiled import with_tilts, without_tilts
from ..bridge.programs import borrowed
from ..bridge.spaces import boxes
from ..bridge.translation import components
from ..density.arrays import Array
from ..fitting.problem import Problem
from ..inference.toys.checkpoint import StudySettings, stored_settings
from ..model.likelihood import Order
from ..model.model import Model
from ..model.profiling.selection import slots_of

# Two runs of a minimiser end within this many errors of each other.
_SAME_FIT = 0.03


def holding(translated: TranslatedLoss, row: Array) -> contextlib.AbstractContextManager[None]:
    """zfit's parameters at these values, for a while."""
    params = translated.translator.params[: len(row)]
    return borrowed(params, row[: len(params)])


def fingerprint(loss: ZfitLoss, generators: Sequence[ZfitPDF], model: Model) -> StudySettings:
    """The parameters, the densities at some points, the templates' sizes and the constraints."""
    params = dict.fromkeys(param for owner in (loss, *generators) for param in independent_in(owner))
    return {
        "loss": type(loss).__name__,
        "parameters": [
            [param.name, float(present_value(param)), *limits_of(param), param.floating] for param in params
        ],
        "models": [probe for whole in (*loss.model, *generators) for probe in _probes(whole)],
        "templates": [[slot.estimate.entries, slot.estimate.effective_size] for slot in slots_of(model)],
        "constraints": [float(constraint.value()) for constraint in loss.constraints],
    }


def _probes(whole: ZfitPDF) -> Iterator[list[object]]:
    for plain in components(without_tilts(whole)):
        if not isinstance(plain, zfit.pdf.BasePDF) or plain.space.is_binned:
            continue
        pdf, box = with_tilts(plain, getattr(whole, "templates", ())), boxes(plain.space)[0]
        points = np.random.default_rng(0).uniform(box[:, 0], box[:, 1], (256, len(box)))
        heights = np.asarray(pdf.pdf(points)).reshape(4, -1).sum(axis=1)
        shows_yield = pdf.is_extended and not blinded_names([pdf.get_yield()])
        size = float(present_value(pdf.get_yield())) if shows_yield else None
        kind = ("Tilted" if pdf is not plain and hasattr(plain, "estimate") else "") + type(plain).__name__
        yield [kind, box.tolist(), heights.tolist(), size]


def adopted_values(checkpoint: PathLike | None, problem: Problem, row: Array) -> Array:
    """A checkpoint's parameter values if they are the same fit as these, and else these.

    A study usually starts at a fit's result, and another version or machine stops a little elsewhere.
    """
    model, wanted = problem.model, row.copy()
    try:
        stored = [(name, float(value)) for name, value, *_ in stored_settings(checkpoint)["parameters"]]  # type: ignore[attr-defined]
        for place in model.floating:
            # The coefficients of a template without a label once had other names.
            wanted[place] = (
                stored[place][1] if place in model.coefficients else dict(stored)[model.names[place]]
            )
    except (KeyError, IndexError, TypeError, ValueError):
        # There is no such checkpoint; whatever else is wrong with it is reported when it is opened.
        return row
    if np.array_equal(wanted, row):
        return row
    function = problem.function(np.array([row, (row + wanted) / 2, wanted]), level=min(problem.levels, 1))
    here, middle, there = function(function.start, Order.VALUE).value / problem.unit
    squared_distance = 4 * (here + there - 2 * middle)
    return wanted if max(abs(squared_distance), 2 * abs(here - there)) < _SAME_FIT**2 else row
