"""The density model: all that the rest of the package knows of an estimate."""

from __future__ import annotations

import abc
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..._errors import InputError
from ..arrays import Array
from ..one_d.exact_sum import ExactSum
from ..one_d.points import Points
from ..one_d.table import Table
from ..settings import Settings
from ..training import Training
from ..typing import Interval


@dataclass(frozen=True)
class Info:
    """What was learnt about the sample."""

    entries: int
    n_outside: int
    sum_of_weights: float
    effective_size: float
    names: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class ModelState:
    """All that a saved file holds of a model; docs/guides/saving.md lists the arrays.

    For a marginal or a conditional, `settings` and `info` are those of its source, of whose axes some are
    `kept` and some are `given` a value.
    """

    settings: Settings
    info: Info
    arrays: Mapping[str, Array]
    kept: Sequence[int] | None = None
    given: Mapping[int, float] = field(default_factory=dict)


class DensityModel(abc.ABC):
    """A normalised density that never changes. It does not check its arguments: `Estimate` does that.

    Points are doubles of shape (n,) in one dimension, and of shape (n, d) in more.
    """

    settings: Settings
    info: Info

    @property
    def ndim(self) -> int:
        return len(self.settings.axes)

    @abc.abstractmethod
    def pdf(self, x: Array) -> Array: ...

    @abc.abstractmethod
    def logpdf(self, x: Array) -> Array: ...

    @abc.abstractmethod
    def cdf(self, x: Array) -> Array: ...

    @abc.abstractmethod
    def probability(self, box: Sequence[Interval]) -> float:
        """The integral over one interval per axis."""

    @abc.abstractmethod
    def bin_probabilities(self, edges: Sequence[Array]) -> Array:
        """The probability in each cell of a grid."""

    @abc.abstractmethod
    def sample(self, n: int, rng: np.random.Generator) -> Array: ...

    @abc.abstractmethod
    def widths(self, x: Array) -> Array:
        """The standard deviation, along each axis, of the kernel that an event at x has."""

    @abc.abstractmethod
    def bandwidth_range(self, axis: int = 0) -> Interval:
        """The narrowest and the widest kernel along an axis."""

    @property
    @abc.abstractmethod
    def centre(self) -> Array:
        """The sample's mean, of shape (d,)."""

    @abc.abstractmethod
    def standard_deviations(self) -> Array | None:
        """Those of the density along each axis, to half a percent; None where they would be slow to find."""

    @property
    def d_prime(self) -> float | None:
        """The d′ that the multivariate adaptive rule used."""
        return None

    @property
    def normalisation_error(self) -> float:
        """The standard error of the total probability, if a lattice rule found it."""
        return 0.0

    @property
    @abc.abstractmethod
    def training(self) -> Training | None:
        """The sample along this model's axes. A conditional density has none."""

    @property
    def source(self) -> DensityModel:
        """The model that was made from the sample: this one, unless it is a marginal or a conditional."""
        return self

    @abc.abstractmethod
    def refit(self, sample: Training | None = None, settings: Settings | None = None) -> DensityModel:
        """The same kind of model, with another sample or other settings in place of its `source`'s."""

    @abc.abstractmethod
    def restricted(self, box: Sequence[Interval]) -> DensityModel:
        """Refitted to the events inside one interval per axis, whose ends become the bounds."""

    @abc.abstractmethod
    def state(self) -> ModelState: ...

    def points(self, axis: int = 0) -> Points:
        """The sample along one axis, sorted."""
        return Points.of_training(self.required_training(), axis)

    def required_training(self) -> Training:
        if (training := self.training) is None:
            raise InputError("a conditional density has no sample of its own")
        return training

    def marginal(self, axes: Sequence[int]) -> DensityModel:
        """The density of these axes, in this order. That of a single axis is computed only once."""
        if list(axes) == list(range(self.ndim)):
            return self
        return self.section(axes, {})

    def finite_range(self, axis: int = 0, left_out: float = 1e-6) -> Interval:
        """An axis's bounds; on an open side, as far as all but `left_out` of the probability goes."""
        limits = self.settings.axes[axis]
        if np.isfinite(limits.length):
            return limits.lo, limits.hi
        lo, hi = self.marginal([axis]).ppf(np.array([left_out, 1 - left_out]))
        return limits.lo if np.isfinite(limits.lo) else lo, limits.hi if np.isfinite(limits.hi) else hi

    # In one dimension only.

    @property
    def table(self) -> Table:
        """The density as a piecewise cubic."""
        raise InputError(f"a table needs one dimension, not {self.ndim}: take shape.marginal(axis) first")

    @property
    def kernel_sum(self) -> ExactSum | None:
        """The sum over the events, if the estimate was made with `exact=True`."""
        return None

    def ppf(self, q: Array) -> Array:
        raise InputError(f"ppf needs one dimension, not {self.ndim}: take shape.marginal(axis) first")

    # In more dimensions only.

    def section(self, kept: Sequence[int], given: Mapping[int, float]) -> DensityModel:
        """The density of the axes `kept` at the `given` values of others, integrated over the rest."""
        raise self._needs_more_dimensions()

    def integrals(self, fixed: Sequence[int], at: Array, lower: Array, upper: Array) -> Array:
        """For each row: with the axes `fixed` at `at`, the integral over the others from lower to upper."""
        raise self._needs_more_dimensions()

    def draws(self, n: int, rng: np.random.Generator, fixed: Sequence[int], at: Array) -> Iterator[Array]:
        """For each row of `at`, n events whose axes `fixed` have those values."""
        raise self._needs_more_dimensions()

    def marginal_density(self, axes: Sequence[int], at: Array) -> Array:
        """The density of these axes at the rows of `at`, each integrated over the other axes."""
        everything = np.full((len(at), self.ndim - len(axes)), np.inf)
        return self.integrals(axes, at, -everything, everything)

    @staticmethod
    def _needs_more_dimensions() -> InputError:
        return InputError("a marginal or conditional needs an estimate with two or more dimensions")
