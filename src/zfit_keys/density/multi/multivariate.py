"""The estimate in two to six dimensions."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._errors import InputError, warn
from ..arrays import Array
from ..base import Estimate, Facts
from ..points import Points
from ..sample import check_content
from ..settings import Settings
from ..walls import contains
from .building import Choices, build
from .events import Events
from .field import Field
from .frame import Frame
from .joint import Joint, within_reach
from .mixture import Mixture
from .sections import section
from .smoothing import Recipe
from .splines import Patch
from .tables import FastSum

# Events for a relative mean squared error of 0.1 at the peak of a Gaussian, after Silverman.
_ENOUGH_EVENTS = {2: 19, 3: 67, 4: 223, 5: 768, 6: 2790}


class Multivariate(Joint):
    """A kernel sum, its norm, and the events that it was made from."""

    def __init__(self, settings: Settings, facts: Facts, arrays: Mapping[str, Array]) -> None:
        self._settings, self._facts, self._stored = settings, facts, dict(arrays)
        self._events = Events(arrays["events"], arrays["weights"])
        self._norm, self._norm_error = arrays["norm"].tolist()
        sources, loose = (arrays[name].astype(np.int64) for name in ("kernel_sources", "loose"))
        kernels = (arrays[f"kernel_{name}"] for name in ("centres", "weights", "widths"))
        patches = [
            Patch(float(row[0]), row[1:].astype(np.int64), arrays[f"patch_{index}"])
            for index, row in enumerate(arrays["patches"])
        ]
        frame = Frame(arrays["frame"][0], arrays["frame"][1], arrays["frame"][2:])
        centres, weights, widths = kernels
        mixture = Mixture(centres, weights, widths, sources, settings.kernel)
        self._field = Field(settings, frame, FastSum(mixture, patches, loose))

    def __reduce__(self) -> tuple:
        return type(self), (self._settings, self._facts, self._stored)

    @classmethod
    def from_events(
        cls,
        events: Events,
        settings: Settings,
        outside: int = 0,
        names: tuple[str, ...] | None = None,
        choices: Choices | None = None,
    ) -> Multivariate:
        entries, total, ndim = len(events), float(events.weights.sum()), events.ndim
        check_content(entries, outside, total, float(events.weights @ events.weights))
        events = events if events.weights.all() else events[events.weights != 0]
        if len(events) <= ndim:
            raise InputError(
                f"{len(events)} events are too few for {ndim} dimensions: a shape needs more events than "
                "dimensions (events are rows, so the sample has shape (n, d))"
            )
        events = events if settings.exact and settings.bandwidth != "auto" else events.sorted()
        field, chosen, notes = build(events, settings, names, choices or Choices())
        if choices is None and events.effective_size < _ENOUGH_EVENTS[ndim]:
            warn(
                f"{events.effective_size:.0f} effective events are few for {ndim} dimensions: "
                f"even a Gaussian needs about {_ENOUGH_EVENTS[ndim]}"
            )
        norm, error = field.total()
        if not norm > 0:
            raise InputError("the estimate is nowhere positive: the negative weights cancel the others")
        if events.weights.min() < 0:
            notes.append("some weights are negative; where they sum below zero the density is floored")
        arrays = {
            "events": events.values,
            "weights": events.weights,
            "norm": np.array([norm, error]),
            **_field_arrays(field),
            **_choice_arrays(chosen),
        }
        return cls(
            settings, Facts(entries, outside, total, events.effective_size, names, tuple(notes)), arrays
        )

    def pdf(self, x: Any) -> Array:
        factor = self._field.frame.jacobian / self._norm
        return self._inside(lambda u: self._field.values(u) * factor, x, 0.0)

    def logpdf(self, x: Any) -> Array:
        offset = math.log(self._field.frame.jacobian / self._norm)
        return self._inside(lambda u: self._field.log_values(u) + offset, x, -np.inf)

    def widths(self, x: Any) -> Array:
        points = self._points(x)
        nearest = self._tree.query(self._field.frame(within_reach(points)))[1]
        return self._field.fast.mixture.widths[nearest][..., None] * self._axis_widths

    @property
    def normalisation_error(self) -> float:
        return self._norm_error / self._norm

    @property
    def d_prime(self) -> float | None:
        return self._choices.d_prime

    def _inside(self, function: Callable[[Array], Array], x: Any, outside: float) -> Array:
        def at(rows: Array) -> Array:
            inside = contains(self._settings.axes, self._settings.walls, rows)
            if inside.all():
                return function(self._field.frame(within_reach(rows)))
            result = np.full(len(rows), outside)
            result[inside] = at(rows.compress(inside, axis=0))
            return result

        return self._pointwise(at, x)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self._field.fast.mixture.centres[: len(self._events)])

    @property
    def _centre(self) -> Array:
        return self._field.frame.centre

    @property
    def _axis_widths(self) -> Array:
        """The standard deviations of a kernel of unit width."""
        return np.linalg.norm(self._field.frame.directions, axis=1)

    @property
    def _choices(self) -> Choices:
        if "recipe" in self._stored:
            *log_widths, adaptivity, sharpening, correlated, size, shrunk = self._stored["recipe"].tolist()
            return Choices(
                Recipe(tuple(log_widths), adaptivity, sharpening, bool(correlated), size, bool(shrunk))
            )
        return Choices(d_prime=float(self._stored["d_prime"][0]) if "d_prime" in self._stored else None)

    def _integrals(self, fixed: Sequence[int], at: Array, lower: Array, upper: Array) -> Array:
        if len(fixed) == self.ndim:
            return self.pdf(at[:, np.argsort(fixed)])
        return self._field.integrals(fixed, at, lower, upper) / self._norm

    def _draws(self, n: int, rng: np.random.Generator, fixed: Sequence[int], at: Array) -> Iterator[Array]:
        return self._field.sampler(n, rng, fixed, at)

    def _section(self, kept: Sequence[int], given: Mapping[int, float]) -> Estimate:
        return section(self, kept, given)

    @property
    def _counts(self) -> Array:
        return np.ones(len(self._events))

    def _columns(self) -> list[Points]:
        return [Points.of_events(column, self._events.weights) for column in self._events.values.T]

    def _from_counts(self, counts: Array, rng: np.random.Generator, repeats: bool = False) -> Multivariate:
        return self._again(self._events[np.repeat(np.arange(len(counts)), counts)], self._settings)

    def _resampled(self, rng: np.random.Generator) -> Multivariate:
        values = self.sample(max(round(self.effective_size), 2), rng)
        return self._again(Events(values, np.ones(len(values))), self._settings)

    def _with(self, **settings: Any) -> Multivariate:
        return self._again(self._events, replace(self._settings, **settings))

    def _again(self, events: Events, settings: Settings) -> Multivariate:
        return Multivariate.from_events(events, settings, names=self.names, choices=self._choices)

    def _width_ranges(self) -> list[tuple[float, float]]:
        widths = self._field.fast.mixture.widths
        return [(widths.min() * own, widths.max() * own) for own in self._axis_widths]

    def _arrays(self) -> dict[str, Array]:
        return self._stored


def _field_arrays(field: Field) -> dict[str, Array]:
    frame, fast = field.frame, field.fast
    layout = [(patch.step, *patch.first) for patch in fast.patches]
    return {
        "frame": np.vstack([frame.centre, frame.sigma, frame.whitening]),
        **{
            f"kernel_{name}": getattr(fast.mixture, name)
            for name in ("centres", "weights", "widths", "sources")
        },
        "loose": fast.loose,
        "patches": np.reshape(layout, (-1, len(frame.centre) + 1)),
        **{f"patch_{index}": patch.values for index, patch in enumerate(fast.patches)},
    }


def _choice_arrays(choices: Choices) -> dict[str, Array]:
    if (own := choices.recipe) is not None:
        return {
            "recipe": np.array(
                [*own.log_widths, own.adaptivity, own.sharpening, own.correlated, own.size, own.shrunk]
            )
        }
    return {} if choices.d_prime is None else {"d_prime": np.array([choices.d_prime])}
