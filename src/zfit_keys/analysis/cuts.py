"""Cut optimisation on estimates, and the probabilistic selection."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._errors import InputError, positive_number, unknown, warn, whole_number
from .._text import Tabular, with_error
from ..density.arrays import Array, numeric
from ..density.base import Estimate
from ..density.families import family
from .folds import scrambled
from .overlap import as_points, check_pair, log_ratio
from .regions import Merit, best_box, best_contour

FIGURES = ("s/sqrt(b)", "s/b", "s/sqrt(s+b)", "asimov", "punzi")
KINDS = ("window", "box", "above", "below", "one-sided", "contour")
_LEAST_TEMPLATE_EVENTS = 10


@dataclass(frozen=True, repr=False)
class Cut(Tabular):
    """The result of `optimize_cut`.

    Attributes:
        bounds: (lo, hi), or one such pair an axis; a side without a cut has the estimates' bound.
            For a contour, the range of D = f_s / (f_s + f_b).
        value: The figure of merit.
        signal: The expected signal that passes.
        background: The expected background that passes.
        signal_efficiency: Their shares of the whole.
        background_efficiency: Likewise.
        errors: The bootstrap's standard deviation of each of `bounds`, or None.
    """

    bounds: Any
    value: float
    signal: float
    background: float
    signal_efficiency: float
    background_efficiency: float
    errors: Any
    _figure: str
    _shapes: tuple[Estimate, Estimate]
    _least_log_ratio: float | None
    _members: tuple[Cut, ...] = ()

    def passes(self, x: Any) -> Array:
        """True for the events inside the optimal region."""
        points = as_points(self._shapes[0], x)
        if self._least_log_ratio is not None:
            logs, nowhere = log_ratio(*self._shapes, points)
            return (logs >= self._least_log_ratio) & ~nowhere
        lower, upper = np.reshape(self.bounds, (-1, 2)).T
        columns = points.reshape(len(points), len(lower))
        return ((columns >= lower) & (columns <= upper)).all(axis=1)

    def probability(self, x: Any) -> Array:
        """For each event, the share of the bootstrap's optimal regions that hold it."""
        if not self._members:
            raise InputError("a probabilistic selection needs the bootstrap: pass bootstrap=100, say")
        return np.mean([member.passes(x) for member in self._members], axis=0)

    def select(self, x: Any, run: Any, event: Any) -> Array:
        """Keep each event with its `probability`; the dice depend on its run and event number."""
        chance, numbers = self.probability(x), []
        for name, given in (("run", run), ("event", event)):
            array = np.atleast_1d(numeric(given, f"the {name} numbers"))
            exact = array.dtype.kind != "f" or ((np.abs(array) <= 2**53) & (array == np.round(array))).all()
            if not exact or array.shape not in ((1,) if name == "run" else chance.shape, chance.shape):
                raise InputError(f"the {name} numbers must be {len(chance)} whole numbers, one an event")
            numbers.append(array.astype(np.int64))
        return (scrambled(*numbers) >> np.uint64(11)) * 2.0**-53 < chance

    def _caption(self) -> str:
        return (
            f"{self._figure} = {self.value:.4g}, "
            f"with signal {self.signal:.4g} ({self.signal_efficiency:.1%}) "
            f"and background {self.background:.4g} ({self.background_efficiency:.2%})"
        )

    def _rows(self) -> list[list[str]]:
        bounds = np.reshape(self.bounds, (-1, 2))
        names = self._shapes[0].names or [f"axis {index}" for index in range(len(bounds))]
        errors: Any = np.zeros(bounds.shape) if self.errors is None else np.reshape(self.errors, (-1, 2))
        return [["", "from", "to"]] + [
            [
                name,
                *(
                    with_error(at, error) if error else f"{at:.5g}"
                    for at, error in zip(ends, own, strict=True)
                ),
            ]
            for name, ends, own in zip(
                names if self._least_log_ratio is None else ["D"], bounds, errors, strict=True
            )
        ]


def optimize_cut(
    signal: Estimate,
    background: Estimate,
    n_signal: float,
    n_background: float,
    figure: str | Callable[[Array, Array], Any] = "s/sqrt(b)",
    *,
    kind: str | Sequence[str] = "window",
    min_background: float | None = None,
    sigmas: float = 3.0,
    bootstrap: int = 0,
    rng: Any = 0,
) -> Cut:
    """Find the region with the best figure of merit.

    Args:
        signal: An estimate.
        background: Likewise.
        n_signal: The expected signal inside the estimate's bounds, before the cut.
        n_background: The expected background.
        figure: "s/sqrt(b)", "s/b", "s/sqrt(s+b)", "asimov", "punzi", or a function of arrays S and B.
        kind: "window" (in more dimensions a box), "above", "below" or "one-sided" (the better of those
            two), or a list with one of these an axis; or "contour", a cut on the discriminant D.
        min_background: B counts as at least this, so that no figure gains from an empty tail. The default is
            what ten background events of those that look like signal stand for.
        sigmas: The a in Punzi's figure, ε / (a/2 + √B).
        bootstrap: Optimise again on so many bootstrap samples, for `errors` and `select`.
        rng: A seed or a NumPy generator, for those.
    """
    check_pair(signal, background)
    totals = positive_number("n_signal", n_signal), positive_number("n_background", n_background)
    supported = totals[1] * min(_LEAST_TEMPLATE_EVENTS * _typical_share(signal, background), 1)
    floor = supported if min_background is None else positive_number("min_background", min_background)
    function = _figure(figure, totals[0], positive_number("sigmas", sigmas))
    kinds = [kind] * signal.ndim if isinstance(kind, str) else list(kind)
    for own in kinds:
        if own not in KINDS:
            raise unknown("kind of cut", own, KINDS)
    if len(kinds) != signal.ndim or len({own == "contour" for own in kinds}) > 1:
        raise InputError(f"kind needs one entry for each of the {signal.ndim} axes, or is 'contour' for all")

    def merit(passed_signal: Array, passed_background: Array) -> Array:
        values = np.asarray(
            function(totals[0] * passed_signal, np.maximum(totals[1] * passed_background, floor))
        )
        if values.shape != np.shape(passed_signal) or np.isnan(values).any():
            raise InputError(
                "the figure of merit must take arrays S and B, and return a number for each pair"
            )
        return values

    name = figure if isinstance(figure, str) else "figure of merit"
    cut = _best((signal, background), totals, merit, kinds, name)
    if cut.background < 1.02 * floor:
        warn(f"the optimum is set by the floor on the background, {floor:.3g} events: see min_background")
    if not bootstrap:
        return cut
    whole_number("bootstrap", bootstrap, 2)
    generator = np.random.default_rng(rng)
    pairs = zip(
        *(family(own, "bootstrap", bootstrap, generator) for own in (signal, background)), strict=True
    )
    members = tuple(_best(pair, totals, merit, kinds, name) for pair in pairs)
    return replace(cut, errors=_spread(cut, members), _members=members)


def _typical_share(signal: Estimate, background: Any) -> float:
    """One event's share of the background sample, where the signal is: merged samples differ by region."""
    if hasattr(background, "_events"):
        own = background._events[:: len(background._events) // 5000 + 1]
        x, weight, variance = own.values, np.abs(own.weights), own.weights**2
    elif hasattr(background, "_points") and background.ndim == 1:
        x, weight, variance = (
            background._points.x,
            np.abs(background._points.weight),
            background._points.variance,
        )
    else:
        return 1 / background.effective_size
    purity = 0.5 + 0.5 * np.tanh(log_ratio(signal, background, x)[0] / 2) + 1e-9
    return float(purity @ variance / (purity @ weight) / background.sum_of_weights)


def _figure(figure: Any, n_signal: float, sigmas: float) -> Callable[[Array, Array], Array]:
    figures = {
        "s/sqrt(b)": lambda s, b: s / np.sqrt(b),
        "s/b": lambda s, b: s / b,
        "s/sqrt(s+b)": lambda s, b: s / np.sqrt(s + b),
        "asimov": lambda s, b: np.sqrt(2 * np.maximum((s + b) * np.log1p(s / b) - s, 0)),
        "punzi": lambda s, b: s / n_signal / (sigmas / 2 + np.sqrt(b)),
    }
    if callable(figure):
        return figure
    if (name := str(figure).lower().replace(" ", "")) not in figures:
        raise unknown("figure of merit", figure, FIGURES)
    return figures[name]


def _best(shapes: Any, totals: tuple[float, float], merit: Merit, kinds: Sequence[str], name: str) -> Cut:
    least: float | None = None
    if kinds[0] == "contour":
        least, *passed = best_contour(shapes[0], shapes[1], merit)
        bounds: Any = (0.5 + 0.5 * math.tanh(least / 2), 1.0)
    else:
        own = np.array([np.reshape(shape.bounds, (-1, 2)) for shape in shapes])
        box = np.clip(
            best_box(shapes[0], shapes[1], merit, kinds),
            own.min(axis=(0, 2))[:, None],
            own.max(axis=(0, 2))[:, None],
        )
        bounds = shapes[0]._per_axis([tuple(pair) for pair in box.tolist()])
        passed = [shape.integrate(bounds) for shape in shapes]
    value = float(merit(np.array(passed[:1]), np.array(passed[1:]))[0])
    return Cut(
        bounds,
        value,
        totals[0] * passed[0],
        totals[1] * passed[1],
        passed[0],
        passed[1],
        None,
        name,
        shapes,
        least,
    )


def _spread(cut: Cut, members: Sequence[Cut]) -> Any:
    """A member without a cut on an open side counts as cutting where the signal ends."""
    bounds = np.array([np.reshape(member.bounds, (-1, 2)) for member in members])
    for axis in np.flatnonzero(np.isinf(bounds).any(axis=(0, 2))).tolist():
        bounds[:, axis] = np.clip(bounds[:, axis], *cut._shapes[0]._covered(axis, 1e-4))
    errors = np.where(np.ptp(bounds, axis=0) > 0, bounds.std(axis=0, ddof=1), 0).tolist()
    return tuple(errors[0]) if len(errors) == 1 else tuple(map(tuple, errors))
