"""What the templates cost: the data refitted over families of each."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError, warn, whole_number
from .._files import PathLike
from .._text import Tabular, rounded
from ..density.families import check_method, deviation, family_size, member, smoothing_variations
from .fitting import FitResult, Fitter
from .journal import Record
from .running import run
from .state import Nominal, failure, record_of


@dataclass(frozen=True, repr=False)
class Budget(Tabular):
    """The result of `systematics`. Every error is a dictionary by parameter name.

    Attributes:
        fit: The nominal fit. Its `errors` are the statistical ones.
        sample_size: For each template, by its label, the error from its finite sample.
        smoothing: The largest shift when a template's ρ or boundary changes, in quadrature over templates.
        failed: The number of refits that did not converge and were left out.
        refits: The number of refits.
    """

    fit: FitResult
    sample_size: dict[str, dict[str, float]]
    smoothing: dict[str, float]
    failed: int
    refits: int

    @property
    def template_error(self) -> dict[str, float]:
        """The errors from the size of all templates, in quadrature."""
        return {
            name: math.hypot(*(own[name] for own in self.sample_size.values())) for name in self.fit.values
        }

    @property
    def total(self) -> dict[str, float]:
        """Statistical, template and smoothing errors in quadrature."""
        templates = self.template_error
        return {
            name: math.hypot(error, templates[name], self.smoothing.get(name, 0))
            for name, error in self.fit.errors.items()
        }

    def _caption(self) -> str:
        return f"Error budget from {self.refits} refits, of which {self.failed} failed"

    def _rows(self) -> list[list[str]]:
        lines = {"value": self.fit.values, "statistical": self.fit.errors}
        lines |= {f"size of {name}": errors for name, errors in self.sample_size.items()}
        lines |= {"smoothing": self.smoothing} if self.smoothing else {}
        lines["total"] = self.total
        columns = [[name, *rounded(*(line[name] for line in lines.values()))] for name in self.fit.values]
        return [list(row) for row in zip(["", *lines], *columns, strict=True)]


def systematics(
    loss: Any,
    n: int | None = None,
    *,
    method: str = "bootstrap",
    smoothing: bool = True,
    seed: int = 0,
    workers: int | None = None,
    client: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> Budget:
    """Fit the data, then refit them with each kernel template varied in turn.

    Templates are taken as independent of one another and of the data. The parameters are left at the
    nominal fit.

    Args:
        loss: A zfit loss whose models hold `Keys` or `Resolution`, at any depth.
        n: Members of each template's family: by default 10 for "split", else 100.
        method: "bootstrap", "split" or "resample"; see `family`.
        smoothing: Also vary each template's ρ and boundary.
        seed: For everything random.
        workers: As in `toys`.
        client: As in `toys`.
        checkpoint: As in `toys`.
        progress: As in `toys`.

    Raises:
        InputError: If the model has no template, or the nominal fit or most refits do not converge.
    """
    check_method(method)
    size, seed, fitter = family_size(method, n), whole_number("seed", seed), Fitter(loss)
    nominal_fit = fitter.fit()
    if not nominal_fit.valid:
        raise InputError(f"the nominal fit did not converge: {nominal_fit.problem}")
    nominal = Nominal(loss)
    if not nominal.slots:
        raise InputError("the model holds no kernel template")
    tasks: list[tuple[int, Any]] = []
    for number, slot in enumerate(nominal.slots):
        changes = [
            c
            for kind in ("rho", "boundary") * bool(smoothing)
            for c in smoothing_variations(slot.nominal, kind)
        ]
        tasks += [(number, variation) for variation in (*range(size), *changes)]
    job = _RefitJob(loss, nominal, tasks, method, size, seed)
    job._fitter = fitter
    try:
        records = run(job, len(tasks), "refits", workers, client, checkpoint, progress)
    finally:
        nominal.restore()

    names, centre = list(nominal_fit.values), np.array(list(nominal_fit.values.values()))
    converged = [
        (task, record["values"]) for task, record in zip(tasks, records, strict=True) if not record["problem"]
    ]
    sample_size, shifts = {}, []
    for number, slot in enumerate(nominal.slots):
        random, varied = (
            np.reshape(
                [v for (own, how), v in converged if own == number and isinstance(how, kind)],
                (-1, len(names)),
            )
            for kind in (int, dict)
        )
        if len(random) < max(2, size / 2):
            reason = next(record["problem"] for record in records if record["problem"])
            raise InputError(f"only {len(random)} of {size} refits for {slot.name} converged: {reason}")
        sample_size[slot.name] = dict(zip(names, deviation(random, centre, method).tolist(), strict=True))
        shifts.append(deviation(varied, centre, "rho"))
    failed = len(tasks) - len(converged)
    if failed:
        warn(f"{failed} of {len(tasks)} refits did not converge and were left out of the budget")
    smoothed = dict(zip(names, np.linalg.norm(shifts, axis=0).tolist(), strict=True)) if smoothing else {}
    return Budget(nominal_fit, sample_size, smoothed, failed, len(tasks))


@dataclass
class _RefitJob:
    loss: Any
    nominal: Nominal
    tasks: list[tuple[int, Any]]
    method: str
    size: int
    seed: int

    def settings(self) -> Record:
        own = {
            "study": "systematics",
            "seed": self.seed,
            "method": self.method,
            "n": [self.size, len(self.tasks)],
        }
        return {**own, **self.nominal.settings(), "data": float(self.loss.value(full=True))}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_fitter"}

    @functools.cached_property
    def _fitter(self) -> Fitter:
        return Fitter(self.loss)

    def __call__(self, index: int) -> Record:
        self.nominal.restore()
        fitter, (number, variation) = self._fitter, self.tasks[index]
        slot = self.nominal.slots[number]
        try:
            if isinstance(variation, dict):
                slot.load(slot.nominal._with(**variation))
            else:
                slot.load(member(slot.nominal, self.method, variation, self.size, [self.seed, number + 1]))
        except InputError as error:
            return failure(f"the template could not be estimated: {error}", len(fitter._names))
        start = np.array([float(param.value()) for param in fitter._likelihood.params])
        return record_of(fitter._fit(fitter._likelihood.own_events(), start))
