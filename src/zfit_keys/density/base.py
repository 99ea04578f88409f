"""What estimates of every dimension share."""

from __future__ import annotations

import abc
import html
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._errors import InputError, positive_number
from .._files import PathLike
from .arrays import Array
from .histograms import bin_edges
from .points import Points
from .settings import Settings


@dataclass(frozen=True)
class Facts:
    """What was learnt about the sample."""

    entries: int
    n_outside: int
    sum_of_weights: float
    effective_size: float
    names: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()


class Estimate(abc.ABC):
    """A normalised density made by `estimate` or read by `load`. It never changes.

    Points have any shape in one dimension, and shape (..., d) in more.
    """

    _settings: Settings
    _facts: Facts

    @abc.abstractmethod
    def pdf(self, x: Any) -> Array:
        """The density: zero outside the bounds."""

    @abc.abstractmethod
    def logpdf(self, x: Any) -> Array:
        """The logarithm of the density: finite everywhere inside the bounds."""

    @abc.abstractmethod
    def cdf(self, x: Any) -> Array:
        """The probability below x."""

    @abc.abstractmethod
    def ppf(self, q: Any) -> Array:
        """The inverse of `cdf`, in one dimension."""

    @abc.abstractmethod
    def integrate(self, bounds: Any = None) -> float:
        """The probability in (lo, hi), or in a box of one such pair an axis. None is an open side."""

    @abc.abstractmethod
    def sample(self, n: int, rng: Any = None) -> Array:
        """Draw n events. `rng` is a seed or a NumPy generator."""

    @abc.abstractmethod
    def widths(self, x: Any) -> Array:
        """The standard deviation of the kernel that an event at x has; along each axis, if there are more."""

    def marginal(self, axes: Any) -> Estimate:
        """The density of one axis or a list of them, by name or index, integrated over the others."""
        raise InputError("a marginal needs an estimate with two or more dimensions")

    def conditional(self, given: Mapping[Any, float]) -> Estimate:
        """The normalised density of the other axes, at values `given` by the axes' names or indices."""
        raise InputError("a conditional needs an estimate with two or more dimensions")

    @cached_property
    def _marginals(self) -> list[Estimate]:
        """The density of each axis alone."""
        return [self] if self.ndim == 1 else [self.marginal(axis) for axis in range(self.ndim)]

    @abc.abstractmethod
    def _columns(self) -> list[Points]:
        """The sample along each axis."""

    @property
    def _source_settings(self) -> Settings:
        """Those that `_with` changes: for a marginal or conditional, its parent's."""
        return self._settings

    @property
    @abc.abstractmethod
    def _counts(self) -> Array:
        """How many events each stored entry of the sample stands for."""

    @abc.abstractmethod
    def _from_counts(self, counts: Array, rng: np.random.Generator, repeats: bool = False) -> Estimate:
        """The same estimate from other numbers of the stored events; `repeats` if drawn with replacement."""

    @abc.abstractmethod
    def _resampled(self, rng: np.random.Generator) -> Estimate:
        """The same estimate from events drawn from itself."""

    @abc.abstractmethod
    def _with(self, **settings: Any) -> Estimate:
        """The estimate from the same events with other settings."""

    @abc.abstractmethod
    def _bin_probabilities(self, edges: list[Array]) -> Array:
        """The probability in each cell of a grid."""

    @abc.abstractmethod
    def _width_ranges(self) -> list[tuple[float, float]]:
        """The narrowest and the widest kernel along each axis."""

    @abc.abstractmethod
    def _arrays(self) -> dict[str, Array]:
        """Everything but the settings and facts that a saved file must hold."""

    @property
    def ndim(self) -> int:
        """The number of dimensions."""
        return len(self._settings.axes)

    @property
    def bounds(self) -> Any:
        """(lo, hi), or one such pair an axis. An open side is infinite."""
        return self._per_axis([(axis.lo, axis.hi) for axis in self._settings.axes])

    @property
    def boundary(self) -> Any:
        """The treatment of the (lower, upper) edge, or one such pair an axis."""
        return self._per_axis([axis.edges for axis in self._settings.axes])

    @property
    def constraints(self) -> tuple[tuple[tuple[float, ...], float], ...]:
        """The linear boundaries c·x ≤ C, as pairs (c, C)."""
        return tuple((wall.coefficients, wall.limit) for wall in self._settings.walls)

    @property
    def bandwidth(self) -> Any:
        """The bandwidth rule, or the width that was given."""
        return self._settings.bandwidth

    @property
    def d_prime(self) -> float | None:
        """The d′ that the multivariate adaptive rule used."""
        return None

    @property
    def normalisation_error(self) -> float:
        """The standard error of the total probability, if a lattice rule found it; else zero."""
        return 0.0

    @property
    def rho(self) -> float:
        """The factor on every width."""
        return self._settings.rho

    @property
    def entries(self) -> int:
        """The number of events inside the bounds."""
        return self._facts.entries

    @property
    def n_outside(self) -> int:
        """The number of events that were left out because they are outside the bounds."""
        return self._facts.n_outside

    @property
    def sum_of_weights(self) -> float:
        """Σw of the events inside the bounds."""
        return self._facts.sum_of_weights

    @property
    def effective_size(self) -> float:
        """(Σw)² / Σw²: the number of unweighted events with the same precision."""
        return self._facts.effective_size

    @property
    def names(self) -> tuple[str, ...] | None:
        """The column names, if the sample had any."""
        return self._facts.names

    @property
    def notes(self) -> tuple[str, ...]:
        """What was found in the sample and what was done about it: rounding, ties, negative regions."""
        return self._facts.notes

    def to_histogram(self, bins: Any, total: float | None = None) -> Any:
        """A boost-histogram of the integrals over bins, which uproot can write for ROOT.

        Each bin's variance is what a histogram of the sample would be expected to have there.

        Args:
            bins: A number of equal bins between the bounds, or the edges; one such entry an axis.
                On an open side, equal bins leave out a millionth of the probability.
            total: The content of the whole domain. The default is the sample's sum of weights.
        """
        import boost_histogram as bh

        per_axis = [bins] * self.ndim if self.ndim == 1 or np.isscalar(bins) else list(bins)
        if len(per_axis) != self.ndim:
            raise InputError(f"bins need one entry for each of the {self.ndim} axes")
        edges = [
            bin_edges(entry, self._covered(index) if np.isscalar(entry) else None)
            for index, entry in enumerate(per_axis)
        ]
        total = self.sum_of_weights if total is None else positive_number("total", total)
        axes = [
            bh.axis.Regular(len(own) - 1, own[0], own[-1]) if np.isscalar(entry) else bh.axis.Variable(own)
            for entry, own in zip(per_axis, edges, strict=True)
        ]
        histogram = bh.Histogram(*axes, storage=bh.storage.Weight())
        contents = total * np.maximum(self._bin_probabilities(edges), 0)
        histogram[...] = np.stack([contents, contents * total / self.effective_size], axis=-1)
        return histogram

    def to_pyhf(
        self, bins: Any, total: float | None = None, name: str = "template", channel: str = "channel"
    ) -> dict[str, Any]:
        """A sample for a pyhf workspace, with its statistical uncertainty as a `staterror` modifier.

        Args:
            bins: As in `to_histogram`. Bins of several axes are flattened, the last running fastest.
            total: As in `to_histogram`.
            name: The sample's name.
            channel: The name of its channel; samples of one channel share the modifier.
        """
        histogram = self.to_histogram(bins, total)
        errors = np.sqrt(histogram.variances()).ravel().tolist()
        modifier = {"name": f"staterror_{channel}", "type": "staterror", "data": errors}
        return {"name": name, "data": histogram.values().ravel().tolist(), "modifiers": [modifier]}

    def export(
        self,
        path: PathLike,
        method: str | None = None,
        *,
        points: int = 300,
        bins: Any = None,
        total: float | None = None,
    ) -> str:
        """Write the density for another program, and return the name that it has there.

        Args:
            path: `.c`, `.cpp`, `.f90`, `.f` or `.py` gives a function named after the file; `.root` a
                histogram; `.json` a sample for pyhf.
            method: For source code: "table", "linear" (interpolation between `points`, as KEYS had) or
                "exact" (the sum over events). The default is what `pdf` does.
            points: For "linear".
            bins: For a histogram, as in `to_histogram`.
            total: Likewise.
        """
        from ..io.export import export  # late, because io builds on this package

        return export(self, path, method, points, bins, total)

    def save(self, path: PathLike) -> None:
        """Write a `.keys` file, which `load` reads back to identical values."""
        from ..io.saving import save  # late, because io builds on this package

        save(self, path)

    def _covered(self, index: int, left_out: float = 1e-6) -> tuple[float, float]:
        """An axis's bounds; on an open side, as far as all but `left_out` of the probability goes."""
        axis = self._settings.axes[index]
        if np.isfinite(axis.length):
            return axis.lo, axis.hi
        lo, hi = self._marginals[index].ppf([left_out, 1 - left_out])
        return axis.lo if np.isfinite(axis.lo) else lo, axis.hi if np.isfinite(axis.hi) else hi

    def _per_axis(self, values: list[Any]) -> Any:
        return values[0] if self.ndim == 1 else tuple(values)

    def _rows(self) -> list[tuple[str, str]]:
        settings = self._settings
        widths = "; ".join(
            f"{narrowest:.3g}" if np.isclose(widest / narrowest, 1) else f"{narrowest:.3g} to {widest:.3g}"
            for narrowest, widest in self._width_ranges()
        )
        rule = settings.bandwidth if isinstance(settings.bandwidth, str) else "given"
        rule += "" if self.d_prime is None else f", d' = {self.d_prime:g}"
        outside = f", {self.n_outside:,} more outside the bounds" if self.n_outside else ""
        rows = [("events", f"{self.entries:,} (effective {self.effective_size:,.0f}){outside}")]
        for index, axis in enumerate(settings.axes):
            label = self.names[index] if self.names else "bounds" if self.ndim == 1 else f"axis {index}"
            edges = " and ".join(dict.fromkeys(axis.edges))
            rows.append((label, f"{axis.lo:.10g} to {axis.hi:.10g}, boundary: {edges}"))
        for wall in settings.walls:
            rows.append(("constraint", f"{wall.coefficients} · x ≤ {wall.limit:g}, boundary: {wall.edge}"))
        rows.append(("bandwidth", f"{rule}, rho = {settings.rho:g}: widths {widths}"))
        rows.append(("kernel", f"{settings.kernel.name}{', exact sum' if settings.exact else ''}"))
        if self.normalisation_error:
            rows.append(("integral", f"1 ± {self.normalisation_error:.1g}"))
        return rows + [("note", note) for note in self.notes]

    def __repr__(self) -> str:
        lines = (f"  {name:<10} {value}" for name, value in self._rows())
        return "\n".join([f"Kernel estimate, {self.ndim}-D", *lines])

    def _repr_html_(self) -> str:
        cell = '<td style="text-align:left">{}</td>'.format
        body = "".join(
            f"<tr><th>{html.escape(name)}</th>{cell(html.escape(value))}</tr>" for name, value in self._rows()
        )
        return f"<table><caption>Kernel estimate, {self.ndim}-D</caption>{body}</table>"
