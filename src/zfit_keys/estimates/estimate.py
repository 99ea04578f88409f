"""`Estimate`: it checks a user's arguments, and hands over to a density model."""

from __future__ import annotations

import html
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, finite_number, unknown, whole_number
from .._files import PathLike
from .._pickling import PickledByName, StoredForm
from ..density.arrays import Array, generator, query
from ..density.containers import by_name
from ..density.domain import box, is_sequence
from ..density.models import description
from ..density.models.interface import DensityModel
from ..density.settings import Bandwidth
from ..density.typing import AxisKey, BinsLike, BoundsLike, EventsLike, Seed
from ..storage import keys_format

if TYPE_CHECKING:
    import boost_histogram as bh

Entry = TypeVar("Entry")
# More draws than this would not fit in any memory.
_MOST_DRAWS = 2**40


class Estimate(PickledByName):
    """A normalised density made by `estimate` or read by `load`. It never changes.

    Points have any shape in one dimension, and shape (..., d) in more. The columns of a table are matched
    to the axes by name.

    Example:
        >>> import numpy as np, zfit_keys as zk
        >>> shape = zk.estimate(np.random.default_rng(1).normal(5, 1, 5000))
        >>> round(float(shape.pdf(5)), 1), round(float(shape.cdf(6)), 1), round(float(shape.ppf(0.5)))
        (0.4, 0.8, 5)
    """

    def __init__(self, model: DensityModel) -> None:
        if not isinstance(model, DensityModel):
            raise InputError("an Estimate is made by zk.estimate(sample), or read by zk.load(path)")
        self._model = model

    def pdf(self, x: EventsLike) -> Array:
        """The density: zero outside the bounds and the region."""
        return self._at_points(self._model.pdf, x)

    def logpdf(self, x: EventsLike) -> Array:
        """The logarithm of the density: finite everywhere inside the bounds and the region."""
        return self._at_points(self._model.logpdf, x)

    def cdf(self, x: EventsLike) -> Array:
        """The probability below x."""
        return self._at_points(self._model.cdf, x)

    def ppf(self, q: ArrayLike) -> Array:
        """The inverse of `cdf`, in one dimension."""
        q = query(q, "q")
        if np.any((q < 0) | (q > 1)):
            raise InputError("ppf needs probabilities between 0 and 1")
        return self._model.ppf(q.ravel()).reshape(q.shape)[()]

    def integrate(self, bounds: BoundsLike = None) -> float:
        """The probability in (lo, hi), or in a box of one such pair per axis. None is an open side."""
        return self._model.probability(box(bounds, self.ndim))

    def sample(self, n: int, rng: Seed = None) -> Array:
        """Draw n events. `rng` is a seed or a NumPy generator."""
        return self._model.sample(whole_number("n", n, 0, _MOST_DRAWS), generator(rng))

    def widths(self, x: EventsLike) -> Array:
        """The standard deviation of the kernel that an event at x has; along each axis, if there are more."""
        return self._at_points(self._model.widths, x)

    def marginal(self, axes: AxisKey | Sequence[AxisKey]) -> Estimate:
        """The density of one axis or a list of them, by name or index, integrated over the others."""
        if self.ndim == 1:
            raise InputError("a marginal needs an estimate with two or more dimensions")
        kept = [axis_index(axis, self.names, self.ndim) for axis in (axes if is_sequence(axes) else [axes])]
        if not kept or len(set(kept)) < len(kept):
            raise InputError(f"a marginal needs one or more different axes, not {axes!r}")
        model = self._model.marginal(kept)
        return self if model is self._model else Estimate(model)

    def conditional(self, given: Mapping[AxisKey, float]) -> Estimate:
        """The normalised density of the other axes, at values `given` by the axes' names or indices."""
        if self.ndim == 1:
            raise InputError("a conditional needs an estimate with two or more dimensions")
        if not isinstance(given, Mapping) or not 0 < len(given) < self.ndim:
            raise InputError(f"give values for 1 to {self.ndim - 1} axes, such as {{1: 0.5}}, not {given!r}")
        values = {
            axis_index(axis, self.names, self.ndim): finite_number(f"axis {axis!r}", at)
            for axis, at in given.items()
        }
        if len(values) < len(given):
            raise InputError(f"an axis is given twice in {given!r}")
        kept = [index for index in range(self.ndim) if index not in values]
        return Estimate(self._model.section(kept, values))

    @property
    def ndim(self) -> int:
        """The number of dimensions."""
        return self._model.ndim

    @property
    def bounds(self) -> Any:
        """(lo, hi), or one such pair per axis. An open side is infinite."""
        return per_axis([(axis.lo, axis.hi) for axis in self._model.settings.axes])

    @property
    def boundary(self) -> tuple[str, str] | tuple[tuple[str, str], ...]:
        """The treatment of the (lower, upper) edge, or one such pair per axis."""
        return per_axis([axis.edges for axis in self._model.settings.axes])

    @property
    def constraints(self) -> tuple[tuple[tuple[float, ...], float], ...]:
        """The linear boundaries c·x ≤ C, as pairs (c, C)."""
        return tuple((face.coefficients, face.limit) for face in self._model.settings.constraints)

    @property
    def bandwidth(self) -> Bandwidth:
        """The bandwidth rule, or the width that was given."""
        return self._model.settings.bandwidth

    @property
    def d_prime(self) -> float | None:
        """The d′ that the multivariate adaptive rule used."""
        return self._model.d_prime

    @property
    def normalisation_error(self) -> float:
        """The standard error of the total probability, if a lattice rule found it; else zero."""
        return self._model.normalisation_error

    @property
    def rho(self) -> float:
        """The factor on every width."""
        return self._model.settings.rho

    @property
    def entries(self) -> int:
        """The number of events inside the bounds."""
        return self._model.info.entries

    @property
    def n_outside(self) -> int:
        """The number of events that were left out because they are outside the bounds."""
        return self._model.info.n_outside

    @property
    def sum_of_weights(self) -> float:
        """Σw of the events inside the bounds."""
        return self._model.info.sum_of_weights

    @property
    def effective_size(self) -> float:
        """(Σw)² / Σw²: the number of unweighted events with the same precision."""
        return self._model.info.effective_size

    @property
    def names(self) -> tuple[str, ...] | None:
        """The column names, if the sample had any."""
        return self._model.info.names

    @property
    def notes(self) -> tuple[str, ...]:
        """What was found in the sample and what was done about it: rounding, ties, negative regions."""
        return self._model.info.notes

    def to_histogram(self, bins: BinsLike, total: float | None = None) -> bh.Histogram:
        """A boost-histogram of the integrals over bins, which uproot can write for ROOT.

        Each bin's variance is what a histogram of the sample would be expected to have there.

        Args:
            bins: A number of equal bins between the bounds, or the edges; one such entry per axis.
                On an open side, equal bins leave out a millionth of the probability.
            total: The content of the whole domain. The default is the sample's sum of weights.
        """
        from ..storage.export.histograms import to_histogram

        return to_histogram(self._model, bins, total)

    def to_pyhf(
        self, bins: BinsLike, total: float | None = None, name: str = "template", channel: str = "channel"
    ) -> dict[str, Any]:
        """A sample for a pyhf workspace, with its statistical uncertainty as a `staterror` modifier.

        Args:
            bins: As in `to_histogram`. Bins of several axes are flattened, the last running fastest.
            total: As in `to_histogram`.
            name: The sample's name.
            channel: The name of its channel; samples of one channel share the modifier.
        """
        from ..storage.export.histograms import to_pyhf

        return to_pyhf(self._model, bins, total, name, channel)

    def export(
        self,
        path: PathLike,
        method: str | None = None,
        *,
        points: int = 300,
        bins: BinsLike | None = None,
        total: float | None = None,
    ) -> str:
        """Write the density for another program, and return the name that it has there.

        Args:
            path: `.c`, `.cpp`, `.f90`, `.f` or `.py` gives a function named after the file; `.root` a
                histogram; `.json` a sample for pyhf.
            method: For source code: "table", "linear" (interpolation between `points`, as KEYS had) or
                "exact" (the sum over events). The default is what `pdf` does.
            points: The number of points of the "linear" method.
            bins: The bins of a histogram, as in `to_histogram`.
            total: The content of a histogram, as in `to_histogram`.
        """
        from ..storage.export import export

        return export(self._model, path, method, points, bins, total)

    def save(self, path: PathLike) -> None:
        """Write a `.keys` file, which `load` reads back to identical values."""
        keys_format.write(self._model, path)

    def __getstate__(self) -> StoredForm:
        return {"keys": keys_format.to_bytes(self._model, compressed=False)}

    def __setstate__(self, state: StoredForm) -> None:
        self._model = keys_format.model_from_bytes(state["keys"])

    def __repr__(self) -> str:
        return description.description(self._model)

    def _repr_html_(self) -> str:
        body = "".join(
            f'<tr><th>{html.escape(name)}</th><td style="text-align:left">{html.escape(value)}</td></tr>'
            for name, value in description.rows(self._model)
        )
        return f"<table><caption>{description.title(self._model)}</caption>{body}</table>"

    def _at_points(self, function: Callable[[Array], Array], x: EventsLike) -> Array:
        """A function of the model's rows of points, in the shape that the user's points have."""
        points = query(by_name(self.names, x))
        if self.ndim == 1:
            return function(points.ravel()).reshape(points.shape)[()]
        if points.shape[-1:] != (self.ndim,):
            raise InputError(f"points must have shape (..., {self.ndim}), not {points.shape}")
        values = function(points.reshape(-1, self.ndim))
        return values.reshape(points.shape[:-1] + values.shape[1:])[()]


def model_of(shape: Estimate, what: str = "the shape") -> DensityModel:
    """The density model behind an estimate. This is the package's only way in."""
    if not isinstance(shape, Estimate):
        raise InputError(f"{what} must be an estimate, not {type(shape).__name__}: use zk.estimate")
    return shape._model  # noqa: SLF001


def per_axis(values: Sequence[Entry]) -> Entry | tuple[Entry, ...]:
    """As users get them: the entry itself in one dimension, and a tuple in more."""
    return values[0] if len(values) == 1 else tuple(values)


def axis_index(key: object, names: Sequence[str] | None, ndim: int, what: str = "axis") -> int:
    """The index of an axis that is given by its name, or by its index from either end."""
    if isinstance(key, str) and names and key in names:
        return names.index(key)
    if isinstance(key, int | np.integer) and not isinstance(key, bool) and -ndim <= key < ndim:
        return int(key) % ndim
    raise unknown(what, key, [*(names or ()), *map(str, range(ndim))])
