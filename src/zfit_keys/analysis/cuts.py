"""Cut optimisation on estimates, and the probabilistic selection."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, number_between, positive_number, unknown, warn, whole_number
from .._pickling import PickledByName
from .._text import Tabular, with_error
from ..density.arrays import HUGE, Array, generator, logistic, numeric
from ..density.domain import is_sequence
from ..density.typing import EventsLike, Interval, Seed
from ..estimates.estimate import Estimate, model_of, per_axis
from ..estimates.families import MOST_MEMBERS, family
from .cut_search import best_box, best_contour
from .folds import scrambled
from .overlap import as_points, check_pair, log_ratio

FIGURES = ("s/sqrt(b)", "s/b", "s/sqrt(s+b)", "asimov", "punzi")
KINDS = ("window", "box", "above", "below", "one-sided", "contour")
# Fewer simulated events than this cannot vouch for the background in a region.
_LEAST_TEMPLATE_EVENTS = 10
# An optimum within this factor of the floor on the background was set by it.
_AT_THE_FLOOR = 1.02
# So many of a multivariate sample's events are enough for their typical weight.
_EVENTS_FOR_TYPICAL_WEIGHT = 5000
# Keeps that average defined where no background event looks like signal.
_LEAST_PURITY = 1e-9
# On an open side, the signal is taken to end where this share of it is left.
_SIGNAL_TAIL = 1e-4
_DOUBLE_BITS = 53

# Of arrays S and B.
Figure = Callable[[Array, Array], ArrayLike]


@dataclass(frozen=True, repr=False)
class Cut(Tabular, PickledByName):
    """The result of `optimize_cut`.

    Attributes:
        bounds: (lo, hi), or one such pair per axis; a side without a cut has the estimates' bound.
            For a contour, the range of D = f_s / (f_s + f_b).
        value: The figure of merit.
        signal: The expected signal that passes.
        background: The expected background that passes.
        signal_efficiency: The share of the signal that passes.
        background_efficiency: The share of the background that passes.
        errors: The bootstrap's standard deviation of each of `bounds`, or None.

    Example:
        >>> import numpy as np, zfit_keys as zk
        >>> rng = np.random.default_rng(1)
        >>> signal = zk.estimate(rng.normal(0, 1, 5000), bounds=(-8, 8))
        >>> background = zk.estimate(rng.uniform(-8, 8, 5000), bounds=(-8, 8))
        >>> zk.optimize_cut(signal, background, 50, 2000).passes([0.5, 2.0]).tolist()
        [True, False]
    """

    bounds: Any
    value: float
    signal: float
    background: float
    signal_efficiency: float
    background_efficiency: float
    errors: Interval | tuple[Interval, ...] | None
    _figure: str
    _shapes: tuple[Estimate, Estimate]
    _least_log_ratio: float | None
    _members: tuple[Cut, ...] = ()

    def passes(self, x: EventsLike) -> Array:
        """True for the events inside the optimal region."""
        points = as_points(self._shapes[0], x)
        if self._least_log_ratio is not None:
            logs, nowhere = log_ratio(*self._shapes, points)
            return (logs >= self._least_log_ratio) & ~nowhere
        lower, upper = np.reshape(self.bounds, (-1, 2)).T
        columns = points.reshape(len(points), len(lower))
        return ((columns >= lower) & (columns <= upper)).all(axis=1)

    def probability(self, x: EventsLike) -> Array:
        """For each event, the share of the bootstrap's optimal regions that hold it."""
        if not self._members:
            raise InputError("a probabilistic selection needs the bootstrap: pass bootstrap=100, say")
        points = as_points(self._shapes[0], x)
        return np.mean([member.passes(points) for member in self._members], axis=0)

    def select(self, x: EventsLike, run: ArrayLike, event: ArrayLike) -> Array:
        """Keep each event with its `probability`; the dice depend on its run and event number."""
        chance = self.probability(x)
        runs = _whole_numbers("run", run, len(chance), shared=True)
        events = _whole_numbers("event", event, len(chance), shared=False)
        uniform = (scrambled(runs, events) >> np.uint64(64 - _DOUBLE_BITS)) * 2.0**-_DOUBLE_BITS
        return uniform < chance

    def _caption(self) -> str:
        return (
            f"{self._figure} = {self.value:.4g}, "
            f"with signal {self.signal:.4g} ({self.signal_efficiency:.1%}) "
            f"and background {self.background:.4g} ({self.background_efficiency:.2%})"
        )

    def _rows(self) -> list[list[str]]:
        bounds = np.reshape(self.bounds, (-1, 2))
        errors: Array = np.zeros(bounds.shape)
        if self.errors is not None:
            errors = np.reshape(self.errors, (-1, 2))
        names = self._shapes[0].names or [f"axis {index}" for index in range(len(bounds))]
        if self._least_log_ratio is not None:
            names = ["D"]
        rows = [["", "from", "to"]]
        for name, ends, spread in zip(names, bounds, errors, strict=True):
            texts = (
                with_error(at, error) if error else f"{at:.5g}"
                for at, error in zip(ends, spread, strict=True)
            )
            rows.append([name, *texts])
        return rows


@dataclass(frozen=True)
class CutShapes:
    """What a picture of a cut needs beyond its public attributes."""

    signal: Estimate
    background: Estimate
    is_contour: bool


def shapes_of(cut: Cut) -> CutShapes:
    if not isinstance(cut, Cut):
        raise InputError(f"a result of optimize_cut is needed, not {type(cut).__name__}")
    return CutShapes(*cut._shapes, cut._least_log_ratio is not None)  # noqa: SLF001


@dataclass(frozen=True)
class _Objective:
    """What is maximised, and over which kind of region."""

    name: str
    figure: Figure
    n_signal: float
    n_background: float
    least_background: float
    kinds: Sequence[str]

    def merit(self, signal_efficiency: Array, background_efficiency: Array) -> Array:
        signal = self.n_signal * signal_efficiency
        background = np.maximum(self.n_background * background_efficiency, self.least_background)
        values = numeric(self.figure(signal, background), "the figure of merit")
        if values.shape != signal.shape or np.isnan(values).any():
            raise InputError(
                "the figure of merit must take arrays S and B, and return a number for each pair"
            )
        return values

    def best_cut(self, signal: Estimate, background: Estimate) -> Cut:
        least_log_ratio = None
        if self.kinds[0] == "contour":
            least_log_ratio, kept, leaked = best_contour(signal, background, self.merit)
            pairs = [(float(logistic(least_log_ratio)), 1.0)]
        else:
            ends = np.hstack([np.reshape(shape.bounds, (-1, 2)) for shape in (signal, background)])
            box = best_box(signal, background, self.merit, self.kinds)
            box = np.clip(box, ends.min(axis=1, keepdims=True), ends.max(axis=1, keepdims=True))
            pairs = [(lo, hi) for lo, hi in box.tolist()]
            kept, leaked = signal.integrate(pairs), background.integrate(pairs)
        return Cut(
            bounds=per_axis(pairs),
            value=float(self.merit(np.array([kept]), np.array([leaked]))[0]),
            signal=self.n_signal * kept,
            background=self.n_background * leaked,
            signal_efficiency=kept,
            background_efficiency=leaked,
            errors=None,
            _figure=self.name,
            _shapes=(signal, background),
            _least_log_ratio=least_log_ratio,
        )


def optimize_cut(
    signal: Estimate,
    background: Estimate,
    n_signal: float,
    n_background: float,
    figure: str | Figure = "s/sqrt(b)",
    *,
    kind: str | Sequence[str] = "window",
    min_background: float | None = None,
    sigmas: float = 3.0,
    bootstrap: int = 0,
    rng: Seed = 0,
) -> Cut:
    """Find the region with the best figure of merit.

    Args:
        signal: The signal's estimate.
        background: The background's estimate.
        n_signal: The expected signal inside the estimate's bounds, before the cut.
        n_background: The expected background.
        figure: "s/sqrt(b)", "s/b", "s/sqrt(s+b)", "asimov", "punzi", or a function of arrays S and B.
        kind: "window" (in more dimensions a box), "above", "below" or "one-sided" (the better of those
            two), or a list with one of these per axis; or "contour", a cut on the discriminant D.
        min_background: B counts as at least this, so that no figure gains from an empty tail. The default is
            what ten background events of those that look like signal stand for.
        sigmas: The a in Punzi's figure, ε / (a/2 + √B).
        bootstrap: Optimise again on so many bootstrap samples, for `errors` and `select`.
        rng: A seed or a NumPy generator for the bootstrap.

    Example:
        >>> import numpy as np, zfit_keys as zk
        >>> rng = np.random.default_rng(1)
        >>> signal = zk.estimate(rng.normal(0, 1, 5000), bounds=(-8, 8))
        >>> background = zk.estimate(rng.uniform(-8, 8, 5000), bounds=(-8, 8))
        >>> cut = zk.optimize_cut(signal, background, n_signal=50, n_background=2000)
        >>> round(cut.value, 1), round(cut.signal_efficiency, 1)
        (2.2, 0.8)
    """
    check_pair(signal, background)
    rng = generator(rng)
    n_signal = number_between("n_signal", n_signal, 1 / HUGE, HUGE)
    n_background = number_between("n_background", n_background, 1 / HUGE, HUGE)
    if min_background is None:
        floor = n_background * min(_LEAST_TEMPLATE_EVENTS * _typical_share(signal, background), 1)
    else:
        floor = positive_number("min_background", min_background)
    objective = _Objective(
        name=figure if isinstance(figure, str) else "figure of merit",
        figure=_figure(figure, n_signal, positive_number("sigmas", sigmas)),
        n_signal=n_signal,
        n_background=n_background,
        least_background=floor,
        kinds=_kinds(kind, signal.ndim),
    )
    cut = objective.best_cut(signal, background)
    if cut.background < _AT_THE_FLOOR * floor:
        warn(f"the optimum is set by the floor on the background, {floor:.3g} events: see min_background")
    if not is_sequence(bootstrap) and not bootstrap:
        return cut
    size = whole_number("bootstrap", bootstrap, 2, MOST_MEMBERS)
    signals = family(signal, "bootstrap", size, rng)
    backgrounds = family(background, "bootstrap", size, rng)
    members = tuple(objective.best_cut(*pair) for pair in zip(signals, backgrounds, strict=True))
    return replace(cut, errors=_spread(members, signal), _members=members)


def _kinds(kind: str | Sequence[str], ndim: int) -> list[str]:
    kinds = list(kind) if is_sequence(kind) else [kind] * ndim
    for own in kinds:
        if not isinstance(own, str) or own not in KINDS:
            raise unknown("kind of cut", own, KINDS)
    if len(kinds) != ndim or len({kind == "contour" for kind in kinds}) > 1:
        raise InputError(f"kind needs one entry for each of the {ndim} axes, or is 'contour' for all")
    return [str(kind) for kind in kinds]


def _typical_share(signal: Estimate, background: Estimate) -> float:
    """One event's share of the background sample, where the signal is: merged samples differ by region."""
    model = model_of(background)
    training = model.training
    # Each value of a joint section is an integral, too slow to take at thousands of events.
    if training is None or (model.ndim > 1 and model.source is not model):
        return 1 / background.effective_size
    if model.ndim > 1:
        training = training[:: len(training) // _EVENTS_FOR_TYPICAL_WEIGHT + 1]
    logs = log_ratio(signal, background, as_points(background, training.values))[0]
    purity = logistic(logs) + _LEAST_PURITY
    typical_weight = purity @ training.variances / (purity @ np.abs(training.weights))
    return float(typical_weight / background.sum_of_weights)


def _figure(figure: str | Figure, n_signal: float, sigmas: float) -> Figure:
    if callable(figure):
        try:
            figure(np.ones(2), np.full(2, 2.0))
        except (TypeError, ValueError) as error:
            raise InputError(f"a figure of merit is a function of two arrays, S and B: {error}") from error
        return figure
    figures: dict[str, Figure] = {
        "s/sqrt(b)": lambda s, b: s / np.sqrt(b),
        "s/b": lambda s, b: s / b,
        "s/sqrt(s+b)": lambda s, b: s / np.sqrt(s + b),
        "asimov": lambda s, b: np.sqrt(2 * np.maximum((s + b) * np.log1p(s / b) - s, 0)),
        "punzi": lambda s, b: s / n_signal / (sigmas / 2 + np.sqrt(b)),
    }
    name = str(figure).lower().replace(" ", "")
    if name not in figures:
        raise unknown("figure of merit", figure, FIGURES)
    return figures[name]


def _spread(members: Sequence[Cut], signal: Estimate) -> Interval | tuple[Interval, ...]:
    """A member without a cut on an open side counts as cutting where the signal ends."""
    bounds = np.array([np.reshape(member.bounds, (-1, 2)) for member in members])
    for axis in np.flatnonzero(np.isinf(bounds).any(axis=(0, 2))).tolist():
        bounds[:, axis] = np.clip(bounds[:, axis], *model_of(signal).finite_range(axis, _SIGNAL_TAIL))
    errors = np.where(np.ptp(bounds, axis=0) > 0, bounds.std(axis=0, ddof=1), 0)
    return per_axis([(lower, upper) for lower, upper in errors.tolist()])


def _whole_numbers(name: str, given: ArrayLike, count: int, shared: bool) -> Array:
    """One number an event or, if they may be `shared`, one for all."""
    array = np.atleast_1d(numeric(given, f"the {name} numbers"))
    exact = array.dtype.kind != "f" or ((np.abs(array) <= 2**_DOUBLE_BITS) & (array == np.round(array))).all()
    fits = array.shape == (count,) or (shared and array.shape == (1,))
    if not (exact and fits):
        raise InputError(f"the {name} numbers must be {count} whole numbers, one per event")
    return array.astype(np.int64)
