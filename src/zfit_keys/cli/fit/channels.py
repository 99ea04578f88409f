"""The channels of `zfit-keys fit`, and their data."""

from __future__ import annotations

import argparse
import itertools
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._errors import InputError, warn
from ...density.arrays import Array
from ...density.domain import make_axes
from ...density.typing import Interval
from ...estimates.estimate import Estimate, model_of
from ...reading import Chunks
from ...reading.reader import read_histogram
from ..inputs import Input, ShapeRequest
from ..options.reading import both_cuts

if TYPE_CHECKING:
    from ...density.typing import Histogram

_PLACEHOLDER = "{channel}"
# An end of the range is an edge of a bin if they differ by less than this share of the narrowest bin.
_SAME_EDGE = 1e-6


class ChannelSelection(NamedTuple):
    """One channel. A fit without any has a single one with no name."""

    name: str = ""
    cut: str | None = None

    def file(self, pattern: str) -> str:
        return pattern.replace(_PLACEHOLDER, self.name) if self.name else pattern

    def of(self, files: list[str], weight: str | None, cut: str | None) -> Input:
        named = list(map(self.file, files))
        return Input(named[0] if len(named) == 1 else named, weight, both_cuts(cut, self.cut))

    def subject(self, what: str) -> str:
        return f"{what} of the channel {self.name}" if self.name else what


class BinnedData(NamedTuple):
    """Data in a histogram. Its counts and variances have an axis for each of `edges`."""

    edges: list[Array]
    counts: Array
    variances: Array


def selections(args: argparse.Namespace) -> list[ChannelSelection]:
    found: dict[str, ChannelSelection] = {}
    for entry in args.channel:
        name, _, cut = entry.partition("=")
        if not re.fullmatch(r"\w+", name) or name in found:
            raise InputError(f"--channel needs a name of its own, and then perhaps =EXPR, not {entry!r}")
        if not (cut or all(_PLACEHOLDER in file for file in args.data)):
            raise InputError(
                f"the channel {name} needs a selection, as {name}=EXPR, or {_PLACEHOLDER} in DATA"
            )
        found[name] = ChannelSelection(name, cut or None)
    return list(found.values()) or [ChannelSelection()]


def data_of(
    request: ShapeRequest, source: Input, bounds: list[Interval], shape: Estimate
) -> Chunks | BinnedData:
    """What lies in the fit range. Events are read later, in bounded memory."""
    if (histogram := read_histogram(source.file)) is not None:
        if source != Input(source.file):
            raise InputError("a histogram takes no weight or cut")
        return _bins(histogram, bounds)
    chunks, ndim = request.chunks(source), len(bounds)
    if len(chunks.names) != ndim:
        raise InputError(f"there are {len(chunks.names)} column(s) for {ndim} dimension(s)")
    chunks = chunks.within(replace(model_of(shape).settings, axes=make_axes(bounds, "none", ndim)).contains)
    # This finds the files, or fails to.
    chunks.parts()
    return chunks


def _bins(histogram: Histogram, bounds: list[Interval]) -> BinnedData:
    if len(histogram.axes) != len(bounds):
        raise InputError(
            f"the histogram has {len(histogram.axes)} axes, but the fit {len(bounds)} dimension(s)"
        )
    edges, kept = [], []
    for axis, limits in zip(histogram.axes, bounds, strict=True):
        every = np.unique(np.array(list(axis), float))
        first, last = (np.abs(every - limit).argmin() for limit in limits)
        if np.abs(every[[first, last]] - limits).max() > _SAME_EDGE * np.diff(every).min():
            raise InputError(
                f"the fit range {limits[0]:g} to {limits[1]:g} must end on edges of the histogram's bins: "
                f"the nearest are {every[first]:.10g} and {every[last]:.10g}"
            )
        edges.append(np.concatenate([limits[:1], every[first + 1 : last], limits[1:]]))
        kept.append(slice(first, last))
    counts, variances = np.asarray(histogram.values(), float), histogram.variances()
    return BinnedData(
        edges, counts[tuple(kept)], np.asarray(counts if variances is None else variances, float)[tuple(kept)]
    )


def check_selections(columns: Sequence[str], channels: list[ChannelSelection]) -> None:
    for channel, column in itertools.product(channels, columns):
        if re.search(rf"(?<![\w.]){re.escape(column)}(?![\w.])", channel.cut or ""):
            warn(
                f"the channel {channel.name} selects on the fitted column {column}. Its model still fills "
                "the whole range, which biases the fit: select on other columns"
            )


def check_disjoint(request: ShapeRequest, args: argparse.Namespace, channels: list[ChannelSelection]) -> None:
    """An event in two channels would count twice."""
    for first, second in itertools.combinations(channels, 2):
        source = first.of(args.data, None, both_cuts(args.cut, second.cut))
        if source.file != second.of(args.data, None, None).file:
            continue
        try:
            shared = any(len(chunk.values) for chunk in request.chunks(source))
        except InputError:
            # It says that no event passes; any other fault is reported when the channel is read.
            continue
        if shared:
            raise InputError(f"some events are in both of the channels {first.name} and {second.name}")
