"""Enough of a model to tell whether a checkpoint belongs to it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import zfit

from .._files import PathLike
from ..bridge.blinding import blinded_names
from ..bridge.spaces import boxes
from ..fitting.likelihood import Likelihood
from ..fitting.parameters import value_of
from ..fitting.problem import Problem
from ..fitting.snapshot import Snapshot
from ..inference.toys.checkpoint import Settings, stored_settings
from ..model.data.datasets import Dataset
from ..pdf.structure import components

# Two runs of a minimiser end within this many errors of each other.
_SAME_FIT = 0.03


def fingerprint(snapshot: Snapshot) -> Settings:
    """The parameters, the densities at some points, the templates' sizes and the constraints."""
    snapshot.restore()
    pairs = zip(snapshot.params, snapshot.values, strict=True)
    pdfs = [pdf for model in snapshot.models for pdf in components(model)]
    return {
        "loss": type(snapshot.loss).__name__,
        "parameters": [[p.name, value, float(p.lower), float(p.upper), p.floating] for p, value in pairs],
        "models": [
            _probed(pdf) for pdf in pdfs if isinstance(pdf, zfit.pdf.BasePDF) and not pdf.space.is_binned
        ],
        "templates": [[slot.nominal.entries, slot.nominal.effective_size] for slot in snapshot.slots],
        "constraints": [float(constraint.value()) for constraint in snapshot.loss.constraints],
    }


def _probed(pdf: zfit.pdf.BasePDF) -> list[object]:
    box = boxes(pdf.space)[0]
    probes = np.random.default_rng(0).uniform(box[:, 0], box[:, 1], (256, len(box)))
    heights = np.asarray(pdf.pdf(probes)).reshape(4, -1)
    shows_yield = pdf.is_extended and not blinded_names([pdf.get_yield()])
    size = value_of(pdf.get_yield()) if shows_yield else None
    return [type(pdf).__name__, box.tolist(), heights.sum(axis=1).tolist(), size]


def adopt_stored_values(
    checkpoint: PathLike | None, snapshot: Snapshot, likelihood: Likelihood, datasets: Sequence[Dataset]
) -> None:
    """Continue from a checkpoint's parameter values if they are the same fit as the present ones.

    A study usually starts at a fit's result, and another version or machine stops a little elsewhere.
    """
    try:
        stored = {name: float(value) for name, value, *_ in stored_settings(checkpoint)["parameters"]}  # type: ignore[attr-defined]
        wanted = {param: stored[param.name] for param in likelihood.floating()}
    except (KeyError, TypeError, ValueError):
        # There is no such checkpoint; whatever else is wrong with it is reported when it is opened.
        return
    present = {param: value_of(param) for param in wanted}
    if wanted == present:
        return
    problem = Problem(likelihood, datasets)
    halfway = {param: (wanted[param] + present[param]) / 2 for param in wanted}
    here, middle, there = (
        problem.solve(at, list(at)).loss / problem.unit for at in (present, halfway, wanted)
    )
    squared_distance = 4 * (here + there - 2 * middle)
    if max(abs(squared_distance), 2 * abs(here - there)) < _SAME_FIT**2:
        snapshot.values = [wanted.get(*pair) for pair in zip(snapshot.params, snapshot.values, strict=True)]
    snapshot.restore()
