"""Toy experiments for a test, each generated at the values that fit the real data best under a hypothesis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from types import TracebackType
from typing import TYPE_CHECKING, Literal, Protocol, TypeAlias

import numpy as np

from .._errors import InputError, warn, whole_number
from .._files import PathLike
from ..density.arrays import Array
from ..fitting.batch import Batch
from ..fitting.search import MinimizerName
from ..model.constraints import Penalty
from ..model.likelihood import Data
from ..model.model import Model
from .hypothesis import Observed
from .profile import Profile
from .toys.checkpoint import StudySettings
from .toys.fingerprint import behaviour_of, values_of
from .toys.generation import Generator
from .toys.records import Record
from .toys.running import Runner, Running

if TYPE_CHECKING:
    from distributed import Client

# Two statistics that differ by less than this, in units of χ², are equal: counts give such ties.
_TIE = 1e-3

Test: TypeAlias = Literal["discovery", "exclusion", "interval"]


class Tested(Protocol):
    """One parameter of a fit to the real data."""

    place: int
    name: str
    model: Model
    data: Data
    profile: Profile


@dataclass(frozen=True)
class ToyOptions:
    count: int
    seed: int
    running: Running


def toy_options(
    toys: int | None,
    seed: int,
    workers: int | None,
    client: Client | None,
    checkpoint: PathLike | None,
    progress: bool | None,
) -> ToyOptions | None:
    if toys is not None:
        running = Running(workers, client, checkpoint, progress)
        return ToyOptions(whole_number("toys", toys, 1), whole_number("seed", seed), running)
    if any(option is not None for option in (workers, client, checkpoint)):
        raise InputError("workers, a client and a checkpoint are for toys: give their number as `toys`")
    return None


def check_repeatable(model: Model) -> None:
    """Refuse a model whose experiment cannot be repeated as a whole."""
    if model.formula is not None:
        raise InputError(f"toys need one of zfit's likelihoods, not a {model.kind}")
    for constraint in model.constraints:
        if isinstance(constraint, Penalty):
            raise InputError(f"toys can repeat Gaussian and Poisson constraints, not a {constraint.kind}")
    for channel in model.channels:
        if given := channel.node.given:
            raise InputError(
                f"toys of {channel.node.frame.label} need a `marginal` for {', '.join(sorted(given))}"
            )


@dataclass
class _TestJob:
    """Half the profile likelihood ratio of each toy, at each of some values of one parameter.

    Toy k of every run has the same random numbers, so that curves over the tested values are smooth.
    """

    generator: Generator
    place: int
    tested: Sequence[float]
    test: Test
    seed: list[int]
    first: int
    minimizer: MinimizerName

    @property
    def batch_size(self) -> int:
        return 1 if self.minimizer == "minuit" else self.generator.batch_size

    def __call__(self, indices: Sequence[int]) -> list[Record]:
        generators = [np.random.default_rng([*self.seed, index - self.first]) for index in indices]
        truth, experiments = self.generator.truth, self.generator.experiments(generators)
        batch = Batch(self.generator.model, experiments, self.minimizer)
        best = batch.fits(truth)
        failed, columns = best.failed, []
        for value in self.tested:
            starts = best.rows.copy()
            starts[:, self.place] = value
            held, fitted = batch.fits(starts, [self.place]), best.rows[:, self.place]
            counts = {"discovery": fitted > value, "exclusion": fitted < value}.get(self.test, True)
            failed = failed | (held.failed & counts) | np.isinf(best.value)
            with np.errstate(invalid="ignore"):
                columns.append(np.where(counts, np.maximum(held.value - best.value, 0), 0.0))
        rows = zip(np.transpose(columns).tolist(), failed, strict=True)
        return [{"values": row, "problem": "a fit failed" if is_bad else ""} for row, is_bad in rows]


class PseudoExperiments:
    """Every toy draws its events, the measurements behind its constraints, and its templates' samples."""

    def __init__(self, observed: Tested, options: ToyOptions, question: str) -> None:
        self._observed, self._options, self.count = observed, options, options.count
        self._failed = self._tried = 0
        check_repeatable(observed.model)
        if isinstance(observed, Observed):
            observed.check_signal_shape("the fits of the toys may miss their best signal")
        self._runner = Runner(options.running, lambda: self._settings(question))

    def __enter__(self) -> PseudoExperiments:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._runner.close()

    def turn_to(self, observed: Observed) -> None:
        """Go on with the test at another mass, with the same workers and the same checkpoint."""
        self._observed = observed

    def _settings(self, question: str) -> StudySettings:
        observed = self._observed
        # The runs follow one another in the file, so only a single one can grow.
        count = None if question == "significance" else self.count
        settings: StudySettings = {
            "study": question,
            "parameter": observed.name,
            "toys": count,
            "seed": self._options.seed,
        }
        return (
            settings
            | behaviour_of(observed.model, observed.profile.best)
            | values_of(observed.profile.problem, observed.profile.best)
        )

    def run(self, value: float, tested: Sequence[float], test: Test = "exclusion") -> Array:
        """A row of statistics for each toy with so much signal. Those whose fits fail are left out."""
        observed = self._observed
        truth, problem = observed.profile.fit([value]).row, observed.profile.problem
        generator = Generator.like(problem.model, observed.data, truth)
        seed = [self._options.seed, int(value != 0)]
        job = _TestJob(generator, observed.place, tested, test, seed, self._tried, problem.minimizer)
        records = self._runner.run(
            job, range(self._tried, self._tried + self.count), f"{observed.name} = {value:.3g}"
        )
        rows = [record["values"] for record in records if not record["problem"]]
        self._tried, self._failed = self._tried + self.count, self._failed + self.count - len(rows)
        if not rows:
            raise InputError(f"no fit of a toy with {observed.name} = {value:.6g} converged")
        return np.array(rows)

    def report_failures(self) -> None:
        if self._failed:
            warn(f"{self._failed} of {self._tried} toys are left out, because their fits failed")


def share_above(toys: Array, thresholds: Array, unit: float) -> Array:
    """The share of the toys whose statistic is at least each threshold."""
    return 1 - np.searchsorted(np.sort(toys), thresholds - _TIE * unit / 2) / len(toys)
