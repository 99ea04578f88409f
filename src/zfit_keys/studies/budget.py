"""What the templates cost: the data refitted over families of each."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import zfit

from .._errors import InputError, warn, whole_number
from .._files import PathLike
from .._text import Tabular, rounded
from ..density.arrays import Array
from ..density.settings import Settings as EstimateSettings
from ..estimates.families import (
    check_method,
    deviation,
    family_size,
    member,
    smoothing_variations,
    with_settings,
)
from ..fitting.likelihood import Likelihood
from ..fitting.problem import Problem
from ..fitting.snapshot import Snapshot
from ..inference.result import FitResult
from ..inference.toys.checkpoint import Settings
from ..inference.toys.records import Record, failure, record_of
from ..inference.toys.running import run
from ..model.data.datasets import Dataset
from ..model.data.events import Totals
from ..model.profiling.sample_term import sample_terms
from .fingerprint import adopt_stored_values, fingerprint
from .fitter import fit_datasets, own_datasets

if TYPE_CHECKING:
    from distributed import Client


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
    loss: zfit.interface.ZfitLoss,
    n: int | None = None,
    *,
    method: str = "bootstrap",
    smoothing: bool = True,
    seed: int = 0,
    workers: int | None = None,
    client: Client | None = None,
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
    likelihood = Likelihood(loss)
    datasets = own_datasets(likelihood)
    return budget_of(likelihood, datasets, n, method, smoothing, seed, workers, client, checkpoint, progress)


def budget_of(
    likelihood: Likelihood,
    datasets: Sequence[Dataset],
    n: int | None = None,
    method: str = "bootstrap",
    smoothing: bool = True,
    seed: int = 0,
    workers: int | None = None,
    client: Client | None = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> Budget:
    """`systematics` for any events, such as the summary of many files."""
    check_method(method)
    if sample_terms(likelihood.constraints):
        raise InputError(
            "the errors of a profiled fit include its templates already, and refits would count them twice: "
            "pass the loss that was given to profile_templates"
        )
    size, seed, loss = family_size(method, n), whole_number("seed", seed), likelihood.loss
    nominal = fit_datasets(likelihood, datasets)
    if not nominal.valid:
        raise InputError(f"the nominal fit did not converge: {nominal.problem}")
    fitted, start = Snapshot(loss), Snapshot(loss)
    if not start.slots:
        raise InputError("the model holds no kernel template")
    adopt_stored_values(checkpoint, start, likelihood, datasets)
    tasks = []
    for number, slot in enumerate(start.slots):
        tasks += [_Refit(number, index) for index in range(size)]
        for kind in ("rho", "boundary") if smoothing else ():
            tasks += [_Refit(number, changes=changes) for changes in smoothing_variations(slot.nominal, kind)]
    job = _RefitJob(start, datasets, tasks, method, size, seed)
    job.likelihood = likelihood
    try:
        records = run(job, len(tasks), "refits", workers, client, checkpoint, progress)
    finally:
        fitted.restore()
    return _budget(nominal, job, records, smoothing)


class _Refit(NamedTuple):
    """One template, replaced by a member of its random family or estimated with other settings."""

    slot: int
    member: int = 0
    changes: EstimateSettings | None = None


@dataclass
class _RefitJob:
    snapshot: Snapshot
    datasets: Sequence[Dataset]
    tasks: list[_Refit]
    method: str
    size: int
    seed: int

    @property
    def other_events(self) -> bool:
        """True if the events are not the loss's own."""
        totals = [Totals.of(channel.own_events()) for channel in self.likelihood.channels]
        return totals != [dataset.totals for dataset in self.datasets]

    def settings(self) -> Settings:
        own: Settings = {
            "study": "systematics",
            "seed": self.seed,
            "method": self.method,
            "n": [self.size, len(self.tasks)],
        }
        own |= fingerprint(self.snapshot)
        own["data"] = float(self.snapshot.loss.value(full=True))
        if self.other_events:
            problem = Problem(self.likelihood, self.datasets)
            own["other data"] = problem.solve(fixed=problem.params).loss
            self.snapshot.restore()
        return own

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "likelihood"}

    @functools.cached_property
    def likelihood(self) -> Likelihood:
        """Each process prepares the model once, for all its refits."""
        return Likelihood(self.snapshot.loss)

    def __call__(self, index: int) -> Record:
        self.snapshot.restore()
        likelihood, task = self.likelihood, self.tasks[index]
        slot = self.snapshot.slots[task.slot]
        try:
            if task.changes is not None:
                slot.load(with_settings(slot.nominal, task.changes))
            else:
                slot.load(
                    member(slot.nominal, self.method, task.member, self.size, [self.seed, task.slot + 1])
                )
        except InputError as error:
            return failure(f"the template could not be estimated: {error}", len(likelihood.floating()))
        return record_of(fit_datasets(likelihood, self.datasets))


def _budget(nominal: FitResult, job: _RefitJob, records: Sequence[Record], smoothing: bool) -> Budget:
    names, centre = list(nominal.values), np.array(list(nominal.values.values()))
    converged = [pair for pair in zip(job.tasks, records, strict=True) if not pair[1]["problem"]]

    def values(slot: int, random: bool) -> Array:
        rows = [
            own["values"] for task, own in converged if (task.slot, task.changes is None) == (slot, random)
        ]
        return np.reshape(rows, (-1, len(names)))

    sample_size, shifts = {}, []
    for number, slot in enumerate(job.snapshot.slots):
        family = values(number, random=True)
        if len(family) < max(2, job.size / 2):
            reason = next(record["problem"] for record in records if record["problem"])
            raise InputError(f"only {len(family)} of {job.size} refits for {slot.name} converged: {reason}")
        sample_size[slot.name] = dict(zip(names, deviation(family, centre, job.method).tolist(), strict=True))
        shifts.append(deviation(values(number, random=False), centre, "rho"))
    failed = len(records) - len(converged)
    if failed:
        warn(f"{failed} of {len(records)} refits did not converge and were left out of the budget")
    smoothed = dict(zip(names, np.linalg.norm(shifts, axis=0).tolist(), strict=True)) if smoothing else {}
    return Budget(nominal, sample_size, smoothed, failed, len(records))
