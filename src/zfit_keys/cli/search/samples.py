"""What `zfit-keys search` reads for each channel."""

from __future__ import annotations

import argparse
import contextlib
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, about, finite_number, warn
from ...density.arrays import Array
from ...estimates.estimate import Estimate
from ...reading import Columns
from ...reading.selection import EmptySelection
from ..inputs import Input, ShapeRequest
from ..options.reading import both_cuts
from ..options.shapes import number_or_text, shape_request
from .arguments import NO_SAMPLE


class Samples(NamedTuple):
    """One channel.

    Attributes:
        signals: By the mass at which each was simulated, starting with SIGNAL.
        events: The data inside the range.
        truth: The simulation for the spurious-signal test.
    """

    signals: dict[float, Estimate]
    background: Estimate | None
    events: Array
    truth: Columns | None


def read_channels(args: argparse.Namespace) -> list[Samples]:
    files = {args.simulated_at: args.signal}
    for file, mass in args.other_signal:
        files[finite_number("the mass of --other-signal", number_or_text(mass))] = file
    if len(files) <= len(args.other_signal):
        raise InputError("two simulations of the signal have the same mass")
    request, channels = shape_request(args), []
    for selection in args.channel or [None]:
        with about(f"channel {selection}") if selection else contextlib.nullcontext():
            channels.append(_channel(args, request, files, both_cuts(args.cut, selection)))
    if not any(len(channel.events) for channel in channels):
        raise InputError("no event of the data lies inside the range")
    _check_overlap(args, request, channels)
    return channels


def _channel(
    args: argparse.Namespace, request: ShapeRequest, files: dict[float, str], cut: str | None
) -> Samples:
    with about("signal"):
        selection = args.signal_weight, both_cuts(cut, args.signal_cut)
        signals = {mass: request.shape(Input(file, *selection)) for mass, file in files.items()}
    background = truth = None
    if args.background != NO_SAMPLE:
        with about("background"):
            selection = args.background_weight, both_cuts(cut, args.background_cut)
            background = request.shape(Input(args.background, *selection))
    request = request.with_columns_of(signals[args.simulated_at])
    if args.spurious:
        with about("--spurious"):
            truth = request.events(Input(args.spurious, args.spurious_weight, cut))
    return Samples(signals, background, _events(args, request, cut), truth)


def _events(args: argparse.Namespace, request: ShapeRequest, cut: str | None) -> Array:
    with about("data"):
        try:
            values = np.ravel(request.events(Input(args.data, None, both_cuts(cut, args.data_cut))).values)
        except EmptySelection as empty:
            warn(f"{empty}; so there are no events")
            return np.empty(0)
    return values[(values >= args.range[0]) & (values <= args.range[1])].astype(float)


def _check_overlap(args: argparse.Namespace, request: ShapeRequest, channels: list[Samples]) -> None:
    """An event in two channels would count twice towards an excess."""
    if len(channels) > 1:
        either = " || ".join(f"({selection})" for selection in args.channel)
        if len(_events(args, request, both_cuts(args.cut, either))) < sum(
            len(one.events) for one in channels
        ):
            raise InputError("some events of the data are in more than one --channel")
