"""What the templates cost: the data refitted over families of each."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import zfit

from .._errors import InputError, warn, whole_number
from .._files import PathLike
from .._text import Tabular, rounded
from ..bridge.losses import TranslatedLoss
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
from ..fitting.problem import Problem, Solution
from ..inference.outcome import result_of
from ..inference.result import ByTemplate, FitResult
from ..inference.toys.checkpoint import StudySettings
from ..inference.toys.fingerprint import behaviour_of, values_of
from ..inference.toys.records import Record
from ..inference.toys.running import Running, run_once
from ..model.likelihood import Data
from ..model.model import Model
from ..model.profiling.profiled import is_profiled, with_estimates
from ..model.profiling.selection import Slot, slots_of
from ..model.profiling.simulations import simulations_of
from .fingerprint import adopted_values, fingerprint, holding
from .fitter import fit_model
from .toy_job import failure, record_of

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
            name: math.hypot(*(errors[name] for errors in self.sample_size.values()))
            for name in self.fit.values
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

    Example:
        >>> import numpy as np, zfit, zfit_keys as zk
        >>> rng, x = np.random.default_rng(1), zfit.Space("x", -5, 5)
        >>> peak = zk.pdf.Keys(rng.normal(0, 1, 400), x, shift=zfit.Parameter("shift", 0), label="peak")
        >>> loss = zfit.loss.UnbinnedNLL(peak, rng.normal(0, 1, 400))
        >>> budget = zk.studies.systematics(loss, 20, smoothing=False)
        >>> 0.02 < budget.sample_size["peak"]["shift"] < 0.1
        True
    """
    check_method(method)
    translated = TranslatedLoss(loss)
    model = translated.model()
    if is_profiled(model):
        raise InputError(
            "the errors of a profiled fit include its templates already, and refits would count them twice: "
            "pass the loss that was given to profile_templates"
        )
    solution = fit_model(model, translated.datasets(model))
    if nominal_problem := result_of(solution).problem:
        raise InputError(f"the nominal fit did not converge: {nominal_problem}")
    translated.leave_at(model, solution.model, solution.row)
    start = adopted_values(checkpoint, solution.problem, solution.row)

    def identity() -> StudySettings:
        with holding(translated, start):
            return fingerprint(loss, [], model) | {"data": float(loss.value(full=True))}

    running = Running(workers, client, checkpoint, progress)
    return budget_of(solution, start, n, method, smoothing, seed, running, identity)


def budget_of(
    nominal: Solution,
    start: Array,
    n: int | None,
    method: str,
    smoothing: bool,
    seed: int,
    running: Running,
    identity: Callable[[], StudySettings] = dict,
) -> Budget:
    """`systematics` from a fit to any events, such as the summary of many files. Refits begin at `start`."""
    size, seed, slots = family_size(method, n), whole_number("seed", seed), slots_of(nominal.model)
    if left_out := ", ".join(basis.name for basis in simulations_of(nominal.model)):
        warn(f"refits leave out the errors of {left_out}: fit(loss, profile=True) includes them")
    if not slots:
        raise InputError("the model holds no kernel template")
    tasks = []
    for number, slot in enumerate(slots):
        tasks += [_Refit(number, index) for index in range(size)]
        for kind in ("rho", "boundary") if smoothing else ():
            tasks += [
                _Refit(number, changes=changes) for changes in smoothing_variations(slot.estimate, kind)
            ]
    job = _RefitJob(nominal.model, nominal.problem.data, start, slots, tasks, method, size, seed)

    def settings() -> StudySettings:
        study: StudySettings = {
            "study": "systematics",
            "seed": seed,
            "method": method,
            "n": [size, len(tasks)],
        }
        return study | identity() | behaviour_of(nominal.model, start) | values_of(nominal.problem, start)

    return _budget(result_of(nominal), job, run_once(job, len(tasks), "refits", running, settings), smoothing)


class _Refit(NamedTuple):
    """One template, replaced by a member of its random family or estimated with other settings."""

    slot: int
    member: int = 0
    changes: EstimateSettings | None = None


@dataclass
class _RefitJob:
    model: Model
    data: Data
    start: Array
    slots: list[Slot]
    tasks: list[_Refit]
    method: str
    size: int
    seed: int

    batch_size = 1

    def __call__(self, indices: Sequence[int]) -> list[Record]:
        return [self._refit(self.tasks[index]) for index in indices]

    def _refit(self, task: _Refit) -> Record:
        nominal = self.slots[task.slot].estimate
        try:
            if task.changes is not None:
                other = with_settings(nominal, task.changes)
            else:
                other = member(nominal, self.method, task.member, self.size, [self.seed, task.slot + 1])
            model = with_estimates(self.model, {nominal: other}, self.start)
        except InputError as error:
            return failure(f"the template could not be estimated: {error}", self.model)
        return record_of(Problem(model, self.data).solve(self.start))


def _budget(nominal: FitResult, job: _RefitJob, records: Sequence[Record], smoothing: bool) -> Budget:
    names, centre = list(nominal.values), np.array(list(nominal.values.values()))
    converged = [pair for pair in zip(job.tasks, records, strict=True) if not pair[1]["problem"]]

    def values(slot: int, random: bool) -> Array:
        rows = [
            record["values"]
            for task, record in converged
            if (task.slot, task.changes is None) == (slot, random)
        ]
        return np.reshape(rows, (-1, len(names)))

    sample_size, shifts = ByTemplate(), []
    sample_size.former_names = {slot.former_name: slot.name for slot in job.slots}
    for number, slot in enumerate(job.slots):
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
