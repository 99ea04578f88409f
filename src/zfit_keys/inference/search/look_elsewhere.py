"""The global significance: from toys, or beyond their reach from upcrossings.

The extrapolation is that of Gross and Vitells, Eur. Phys. J. C 70 (2010) 525.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ..._errors import InputError, warn
from ..._text import Tabular
from ...density.arrays import Array
from ...fitting.batch import Batch
from ...fitting.problem import Problem
from ...model.likelihood import Data, Order
from ...model.model import Model
from ..pseudo_experiments import ToyOptions, check_repeatable, share_above
from ..toys.checkpoint import StudySettings
from ..toys.fingerprint import behaviour_of, values_of
from ..toys.generation import Generator
from ..toys.records import Record
from ..toys.running import run_once
from .shared_samples import SharedSamples

# With fewer toys than this beyond the data, their share is uncertain by more than a third.
_FEWEST_IN_TAIL = 10
# Upcrossings are counted at the highest of these significances that has so many, which gives 10 %.
_LEVELS, _ENOUGH_CROSSINGS = (0.5, 1.0, 1.5, 2.0, 2.5, 3.0), 100
# Two likelihoods without signal that differ by less than this, in units of χ², are the same.
_SAME = 1e-2


@dataclass(frozen=True, repr=False)
class GlobalSignificance(Tabular):
    """The significance of a search's largest excess, allowing for all the places where it might have been.

    Attributes:
        p_value: The chance that the background alone gives at least such an excess anywhere.
        error: That of `p_value`, from the number of toys.
        significance: The same in standard deviations, one-sided. It is zero for a p-value above one half.
        local: The significance of that excess at its own place, by the asymptotic formula.
        toys: The number of toys that were used.
        exceeding: How many of them have at least such an excess.
        extrapolated: True if those were too few, so that `p_value` comes from counting upcrossings.
    """

    p_value: float
    error: float
    significance: float
    local: float
    toys: int
    exceeding: int
    extrapolated: bool

    def _caption(self) -> str:
        return f"{self.exceeding} of {self.toys} toys have a local excess of {self.local:.2f}σ or more"

    def _rows(self) -> list[list[str]]:
        found = [f"{self.p_value:.3g} ± {self.error:.2g}", f"{self.significance:.2f}σ"]
        return [["global p-value", "global significance"], found]

    def _remark(self) -> str:
        return "This is extrapolated by counting upcrossings (Gross and Vitells)." * self.extrapolated


class Hypothesis(NamedTuple):
    """The test at one mass.

    Attributes:
        model: With a signal that cannot be negative, and the bases and lattices for this mass.
        null: The best values without signal.
        unit: Twice the rise of the likelihood at one standard deviation.
        sigmas: √q₀ of the data.
    """

    model: Model
    null: Array
    unit: float
    sigmas: float


class Scanned(NamedTuple):
    """What a search remembers. `signal` and `over` are places."""

    hypotheses: Sequence[Hypothesis]
    data: Data
    signal: int
    over: int

    @property
    def best(self) -> int:
        return int(np.argmax([hypothesis.sigmas for hypothesis in self.hypotheses]))

    @property
    def masses(self) -> list[float]:
        return [float(hypothesis.null[self.over]) for hypothesis in self.hypotheses]


@dataclass
class SearchJob:
    """√q₀ of each toy at every mass."""

    generator: Generator
    hypotheses: Sequence[Hypothesis]
    samples: SharedSamples
    signal: int
    over: int
    seed: int

    @classmethod
    def of(cls, scanned: Scanned, seed: int) -> SearchJob:
        model, truth, *_ = scanned.hypotheses[scanned.best]
        samples = SharedSamples(model, truth, [hypothesis.model for hypothesis in scanned.hypotheses])
        generator = Generator.like(model, scanned.data, truth)
        return cls(generator, scanned.hypotheses, samples, scanned.signal, scanned.over, seed)

    @property
    def batch_size(self) -> int:
        return self.generator.batch_size

    def __call__(self, indices: Sequence[int]) -> list[Record]:
        generators = [np.random.default_rng([self.seed, index]) for index in indices]
        experiments, noise = self.generator.experiments(generators), self.samples.noise(generators)
        failed, columns, terms = np.zeros(len(indices), bool), [], None
        for number, (model, row, unit, _) in enumerate(self.hypotheses):
            # Masses that share a model also share its prepared events, and the fit without signal.
            if terms != (model.channels, model.constraints):
                terms = model.channels, model.constraints
                batch = Batch(model, self.samples.measured_for(number, experiments, noise))
                null = batch.fits(self.samples.start_for(number, row), [self.signal])
            starts = null.rows.copy()
            starts[:, self.over] = row[self.over]
            best = batch.fits(starts)
            failed |= null.failed | best.failed | np.isinf(null.value) | np.isinf(best.value)
            with np.errstate(invalid="ignore"):
                rises = np.where(best.rows[:, self.signal] > 0, null.value - best.value, 0)
            columns.append(np.sqrt(2 * np.maximum(np.where(failed, 0, rises), 0) / unit))
        rows = zip(np.transpose(columns).round(5).tolist(), failed, strict=True)
        return [{"values": row, "problem": "a fit failed" if is_bad else ""} for row, is_bad in rows]


def global_significance(scanned: Scanned, options: ToyOptions) -> GlobalSignificance:
    model, truth, _, local = scanned.hypotheses[scanned.best]
    check_repeatable(model)
    _check_one_background(scanned)

    def settings() -> StudySettings:
        study: StudySettings = {
            "study": "global significance",
            "values": scanned.masses,
            "seed": options.seed,
        }
        study["parameter"] = [model.names[scanned.signal], model.names[scanned.over]]
        return study | behaviour_of(model, truth) | values_of(Problem(model, scanned.data), truth)

    job = SearchJob.of(scanned, options.seed)
    records = run_once(job, options.count, "global significance", options.running, settings)
    curves = np.array([record["values"] for record in records if not record["problem"]])
    if len(curves) < 2:
        raise InputError(f"the fits of {options.count - len(curves)} of {options.count} toys failed")
    if len(curves) < options.count:
        warn(f"{options.count - len(curves)} of {options.count} toys are left out, because their fits failed")
    return from_curves(curves, local)


def from_curves(curves: Array, local: float) -> GlobalSignificance:
    """From the toys' local significances, of shape (toys, masses), and the largest of the data."""
    count = len(curves)
    exceeding = round(count * float(share_above(curves.max(axis=1) ** 2 / 2, np.array(local**2 / 2), 1)))
    # Counting the data among the toys gives a p-value that is never zero, and never too small on average.
    p_value = (exceeding + 1) / (count + 1)
    log_p, error = math.log(p_value), math.sqrt(p_value * (1 - p_value) / count)
    found = GlobalSignificance(p_value, error, _sigmas(log_p), local, count, exceeding, extrapolated=False)
    if exceeding >= _FEWEST_IN_TAIL or exceeding > count / 2:
        return found
    log_p, relative_error = _extrapolated(curves, local)
    p_value = math.exp(log_p)
    return dataclasses.replace(
        found, p_value=p_value, error=p_value * relative_error, significance=_sigmas(log_p), extrapolated=True
    )


def _sigmas(log_p: float) -> float:
    return max(0.0, -float(ndtri_exp(log_p)))


def _extrapolated(curves: Array, local: float) -> tuple[float, float]:
    """ln p and its error: the excess is at the first mass, or the curve rises through it at a later one."""
    counts = {level: ((curves[:, :-1] <= level) & (curves[:, 1:] > level)).sum(axis=1) for level in _LEVELS}
    usable = [level for level in _LEVELS if level < local and counts[level].sum() >= _ENOUGH_CROSSINGS]
    level = max(usable, default=_LEVELS[0])
    crossings, log_local = counts[level], float(log_ndtr(-local))
    if curves.shape[1] == 1:
        return log_local, 0.0
    if crossings.sum() < _FEWEST_IN_TAIL:
        raise InputError(f"{len(curves)} toys are too few for a global significance: pass more")
    log_later = math.log(crossings.mean()) - (local**2 - level**2) / 2
    log_p = float(np.logaddexp(log_local, log_later))
    error = math.exp(log_later - log_p) * crossings.std(ddof=1) / math.sqrt(len(curves)) / crossings.mean()
    # The formula is for a continuous scan. Masses that lie far apart are at most so many separate chances.
    return min(log_p, log_local + math.log(curves.shape[1]), 0.0), float(error)


def _check_one_background(scanned: Scanned) -> None:
    """The same toys serve at every mass only if the hypothesis without signal is the same at all."""
    model, truth, unit, _ = scanned.hypotheses[scanned.best]
    values = []
    for mass in (truth[scanned.over], scanned.masses[0], scanned.masses[-1]):
        row = np.where(np.arange(len(truth)) == scanned.over, mass, truth)
        function = Problem(model.adapted(row), scanned.data).function(row[None])
        values.append(function(function.start, Order.VALUE).value[0])
    if np.ptp(values) > _SAME * unit:
        raise InputError(
            f"the likelihood depends on {model.names[scanned.over]} even without signal, so there is no "
            "single background from which to draw toys"
        )
