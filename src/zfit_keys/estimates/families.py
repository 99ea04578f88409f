"""Families of estimates, whose spread is the uncertainty of one."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._errors import unknown, whole_number
from .._pickling import PickledByName
from ..density.arrays import Array, generator
from ..density.models.interface import DensityModel
from ..density.settings import Settings
from ..density.training import Training
from ..density.typing import EventsLike, Seed
from .estimate import Estimate, model_of

RANDOM = ("bootstrap", "split", "resample")
# These halve and double the bias of a plain kernel estimate, which goes as the square of the width.
_RHO_FACTORS = (1 / math.sqrt(2), math.sqrt(2))
_OTHER_BOUNDARY = {"slope": "reflect", "reflect": "none", "none": "reflect"}
# A hundred members give a standard deviation to 7 %. A split into so many would leave each too few events.
_DEFAULT_SIZE = 100
_DEFAULT_PARTS = 10
# More would take days, and could not be held in memory.
MOST_MEMBERS = 10**6


@dataclass(frozen=True)
class Family(PickledByName):
    """Variations of an estimate. Iterate over it for the members.

    Attributes:
        nominal: The estimate that was varied.
        method: How it was varied.
        members: The varied estimates.

    Example:
        >>> import numpy as np, zfit_keys as zk
        >>> shape = zk.estimate(np.random.default_rng(1).normal(size=1000), bandwidth="fixed")
        >>> lower, upper = zk.family(shape, "bootstrap", 20, rng=1).band(0.0)
        >>> round(float(upper - lower) / 2, 2)
        0.01
    """

    nominal: Estimate
    method: str
    members: tuple[Estimate, ...]

    def __iter__(self) -> Iterator[Estimate]:
        return iter(self.members)

    def __len__(self) -> int:
        return len(self.members)

    def band(self, x: EventsLike) -> tuple[Array, Array]:
        """The nominal density minus and plus one standard deviation, or the largest change of a setting."""
        centre = self.nominal.pdf(x)
        values = np.array([shape.pdf(x) for shape in self]).reshape(len(self), *np.shape(centre))
        error = deviation(values, centre, self.method)
        return np.maximum(centre - error, 0), centre + error


def family(shape: Estimate, method: str = "bootstrap", n: int | None = None, rng: Seed = None) -> Family:
    """Estimate a shape again from varied samples or with varied settings.

    Args:
        shape: The nominal estimate.
        method: "bootstrap" draws its events, with their weights, with replacement. "split" deals them
            into n disjoint parts. "resample" draws new events from the estimate itself. "rho" makes
            every width √2 times narrower and wider. "boundary" changes the treatment of every edge:
            "slope" and "none" become "reflect", and "reflect" becomes "none".
        n: The number of members of a random family: by default 10 for "split", else 100.
        rng: A seed or a NumPy generator.

    Example:
        >>> import numpy as np, zfit_keys as zk
        >>> shape = zk.estimate(np.random.default_rng(1).normal(size=1000), bandwidth="fixed")
        >>> [round(member.rho, 2) for member in zk.family(shape, "rho")]
        [0.71, 1.41]
    """
    model_of(shape, "the first argument of family")
    check_method(method, (*RANDOM, "rho", "boundary"))
    if method not in RANDOM:
        members = (with_settings(shape, settings) for settings in smoothing_variations(shape, method))
        return Family(shape, method, tuple(members))
    size = family_size(method, n)
    seed = [int(generator(rng).integers(2**62))]
    return Family(shape, method, tuple(member(shape, method, index, size, seed) for index in range(size)))


def check_method(method: str, known: tuple[str, ...] = RANDOM) -> None:
    if not isinstance(method, str) or method not in known:
        raise unknown("method", method, known)


def family_size(method: str, n: int | None) -> int:
    if n is not None:
        return whole_number("n", n, 2, MOST_MEMBERS)
    return _DEFAULT_PARTS if method == "split" else _DEFAULT_SIZE


def member(shape: Estimate, method: str, index: int, size: int, seed: Sequence[int]) -> Estimate:
    """One of a random family. It depends on the seed and its index alone, wherever it is computed."""
    model = model_of(shape)
    rng = np.random.default_rng([*seed, index])
    if method == "resample":
        return Estimate(resampled(model, rng))
    training = model.source.required_training()
    if method == "split":
        counts = training.split_counts(size, index, np.random.default_rng(seed))
        return Estimate(model.refit(training.with_counts(counts, rng)))
    return Estimate(model.refit(training.bootstrap(rng)))


def resampled(model: DensityModel, rng: np.random.Generator) -> DensityModel:
    """The same estimate from events that are drawn from itself."""
    events = model.source.sample(max(round(model.info.effective_size), 2), rng)
    return model.refit(Training.of_events(events))


def with_settings(shape: Estimate, settings: Settings) -> Estimate:
    """The estimate from the same events with other settings."""
    return Estimate(model_of(shape).refit(settings=settings))


def smoothing_variations(shape: Estimate, method: str) -> list[Settings]:
    """The settings that make the family "rho" or "boundary"."""
    nominal = model_of(shape).source.settings
    if method == "rho":
        return [replace(nominal, rho=nominal.rho * factor) for factor in _RHO_FACTORS]
    if nominal.region is not None:
        # A spline needs no treatment of its edges.
        return []
    axes = tuple(replace(axis, edges=(_other(axis.edges[0]), _other(axis.edges[1]))) for axis in nominal.axes)
    constraints = tuple(replace(face, edge=_other(face.edge)) for face in nominal.constraints)
    if (axes, constraints) == (nominal.axes, nominal.constraints):
        return []
    return [replace(nominal, axes=axes, constraints=constraints)]


def deviation(values: Array, nominal: Array | float, method: str) -> Array:
    """The uncertainty that a family's values, one row per member, put on the nominal value."""
    if method not in RANDOM:
        return np.abs(values - nominal).max(axis=0, initial=0)
    spread = values.std(axis=0, ddof=1)
    # Each part of a split has only its share of the events, and fluctuates more than the whole.
    return spread / math.sqrt(len(values)) if method == "split" else spread


def _other(edge: str) -> str:
    return _OTHER_BOUNDARY.get(edge, edge)
