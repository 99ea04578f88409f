"""What `zfit-keys limit` reads: the shapes, the rates and the candidates of each channel."""

from __future__ import annotations

import argparse
import math
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, about, warn
from ...analysis.confidence_levels import ConfidenceLevels, confidence_levels
from ...analysis.overlap import as_points, log_ratio
from ...density.arrays import Array
from ...density.sample import report_outside
from ...estimates.estimate import Estimate
from ...reading.selection import EmptySelection
from ..inputs import Input, ShapeRequest
from ..options.reading import both_cuts
from ..options.shapes import ROLES, pair_of_shapes, shape_request

NO_CANDIDATES = "none"
_SUSPECT_SIGMAS = 5


class Component(NamedTuple):
    """One channel's signal or background: so many events of a shape, with a relative uncertainty."""

    shape: Estimate
    rate: float
    uncertainty: float


class Search(NamedTuple):
    """Each list has an entry for every channel.

    Attributes:
        candidates: Of shape (n, d), without those that lie outside both shapes.
        correlated: True if the rates of all channels move together.
    """

    signals: list[Component]
    backgrounds: list[Component]
    candidates: list[Array]
    correlated: bool

    def levels(self) -> ConfidenceLevels:
        """With the shapes taken as exact."""
        signals, n_signal, signal_uncertainty = zip(*self.signals, strict=True)
        backgrounds, n_background, background_uncertainty = zip(*self.backgrounds, strict=True)
        return confidence_levels(
            signals,
            backgrounds,
            n_signal,
            n_background,
            self.candidates,
            signal_uncertainty=signal_uncertainty,
            background_uncertainty=background_uncertainty,
            correlated=self.correlated,
        )


def check_counts(args: argparse.Namespace) -> None:
    channels, left_over = divmod(len(args.files), 3)
    if left_over:
        raise InputError(
            f"each channel needs SIGNAL, BACKGROUND and DATA, but there are {len(args.files)} file(s)"
        )
    for role in ROLES:
        for name, allowed in ((f"n_{role}", {channels}), (f"{role}_uncertainty", {1, channels})):
            if len(getattr(args, name)) not in allowed:
                option = f"--{name.replace('_', '-')}"
                raise InputError(f"{option} needs a number for each of the {channels} channel(s)")


def read_search(args: argparse.Namespace) -> Search:
    request, search = shape_request(args), Search([], [], [], not args.uncorrelated)
    channels = zip(args.files[::3], args.files[1::3], args.files[2::3], strict=True)
    for place, (signal, background, data) in enumerate(channels):
        shapes = pair_of_shapes(args, request, signal, background)
        for role, shape, components in zip(ROLES, shapes, (search.signals, search.backgrounds), strict=True):
            rates, uncertainties = getattr(args, f"n_{role}"), getattr(args, f"{role}_uncertainty")
            components.append(Component(shape, rates[place], uncertainties[place % len(uncertainties)]))
        search.candidates.append(_candidates(args, request, data, shapes))
        _check_total(search.signals[-1], search.backgrounds[-1], len(search.candidates[-1]))
    return search


def _check_total(signal: Component, background: Component, count: int) -> None:
    """A slip in a rate would pass for a discovery, or for a very strong limit."""
    least, most = background.rate, background.rate + signal.rate
    error = math.hypot(
        math.sqrt(abs(most) + 1),
        *(component.rate * component.uncertainty for component in (signal, background)),
    )
    if max(least - count, count - most) > _SUSPECT_SIGMAS * error:
        warn(
            f"there are {count:,} candidates where {least:g} are expected without signal and {most:g} "
            "with it: check --n-background and the cuts"
        )


def _candidates(
    args: argparse.Namespace, request: ShapeRequest, file: str, shapes: tuple[Estimate, Estimate]
) -> Array:
    none = np.empty((0, shapes[0].ndim))
    if file == NO_CANDIDATES:
        return none
    with about("data"):
        try:
            found = request.with_columns_of(shapes[0]).events(
                Input(file, None, both_cuts(args.cut, args.data_cut))
            )
        except EmptySelection as empty:
            warn(f"{empty}; so there are no candidates")
            return none
        points = as_points(shapes[0], found)
        _, outside = log_ratio(*shapes, points)
        if outside.all():
            raise InputError(f"all {len(points)} events are outside the range; if that is right, give 'none'")
        report_outside(len(points) - outside.sum(), outside.sum())
    return points[~outside].reshape(-1, shapes[0].ndim)
