"""The likelihood behind `zfit-keys search`, and the questions that are put to it."""

from __future__ import annotations

import argparse
import functools
import operator
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypedDict

import zfit

from ... import studies
from ..._errors import InputError
from ...bridge.exact import Named
from ...density.arrays import Array
from ...pdf import Interpolation, Keys, SmoothBackground
from .arguments import checkpoints
from .samples import Samples

if TYPE_CHECKING:
    from distributed import Client

_SIGNAL = "signal"
# The spurious signal is found at these multiples of the scale.
_SCALE_FACTORS = (0.7, 1.0, 1.5)


class Findings(NamedTuple):
    search: studies.Search
    everywhere: studies.GlobalSignificance | None
    interval: tuple[float, float] | None
    spurious: studies.SpuriousSignal | None


class _Running(TypedDict, total=False):
    seed: int
    workers: int | None
    client: Client | None
    checkpoint: str | None


def analysed(
    args: argparse.Namespace, channels: Sequence[Samples], masses: Array, client: Client | None
) -> Findings:
    def running(option: str) -> _Running:
        if getattr(args, option) is None:
            return {}
        file = checkpoints(args).get(option)
        return {"seed": args.seed, "workers": args.workers, "client": client, "checkpoint": file}

    mass = zfit.Parameter("mass", masses[0], floating=False, label="Mass")
    loss = _loss(args, channels, mass)
    search = studies.search(
        loss, _SIGNAL, over=mass, values=masses, level=args.level, toys=args.toys, **running("toys")
    )
    everywhere = interval = spurious = None
    if args.global_toys:
        everywhere = search.global_significance(args.global_toys, **running("global_toys"))
    if args.spurious:
        truths = [channel.truth for channel in channels if channel.truth is not None]
        scales = [factor * args.smooth for factor in _SCALE_FACTORS]
        spurious = studies.spurious_signal(loss, _SIGNAL, truths, scales=scales, over=mass, values=masses)
    if args.interval_toys:
        mass.set_value(search.best)
        interval = studies.fit(loss).interval(
            _SIGNAL, args.level, method="feldman-cousins", toys=args.interval_toys, **running("interval_toys")
        )
    return Findings(search, everywhere, interval, spurious)


def _loss(args: argparse.Namespace, channels: Sequence[Samples], mass: zfit.Parameter) -> zfit.loss.BaseLoss:
    sums = [channel.signals[args.simulated_at].sum_of_weights for channel in channels]
    obs = zfit.Space((channels[0].signals[args.simulated_at].names or ["x"])[0], *args.range)
    total, models = zfit.Parameter(_SIGNAL, 1, 0, label="signal events"), []
    smooth: dict[Named, float] = {}
    for number, (channel, share) in enumerate(zip(channels, sums, strict=True), 1):
        suffix = f" {number}" * (len(channels) > 1)
        size = _composed(f"n_signal{suffix}", operator.mul, share / sum(sums), total)
        signal = _signal(args, channel, obs, mass, size, suffix)
        label, count = (
            f"background{suffix}",
            zfit.Parameter(f"n_background{suffix}", len(channel.events) + 1, 0),
        )
        if channel.background is None:
            background: zfit.pdf.BasePDF = SmoothBackground(
                channel.events, obs, scale=args.smooth, blind=args.blind, extended=count, label=label
            )
        else:
            background = Keys(channel.background, obs, extended=count, label=label)
            smooth |= {} if args.smooth is None else {label: args.smooth}
        models.append(zfit.pdf.SumPDF([signal, background]))
    loss = zfit.loss.ExtendedUnbinnedNLL(models, [zfit.Data(channel.events, obs=obs) for channel in channels])
    try:
        return loss if args.exact_templates else studies.profile_templates(loss, smooth=smooth)
    except InputError as error:
        raise InputError(str(error).partition(". Name it in")[0]) from error


def _signal(
    args: argparse.Namespace,
    channel: Samples,
    obs: zfit.Space,
    mass: zfit.Parameter,
    size: zfit.ComposedParameter,
    suffix: str,
) -> zfit.pdf.BasePDF:
    shapes, label, simulated = list(channel.signals.values()), f"signal{suffix}", args.simulated_at
    if len(shapes) > 1:
        return Interpolation(shapes, list(channel.signals), mass, obs, extended=size, label=label)
    if args.stretch:
        scale = _composed(f"scale{suffix}", operator.mul, 1 / simulated, mass)
        return Keys(shapes[0], obs, scale=scale, pivot=0, extended=size, label=label)
    shift = _composed(f"shift{suffix}", operator.add, -simulated, mass)
    return Keys(shapes[0], obs, shift=shift, extended=size, label=label)


def _composed(
    name: str, operation: Callable[[float, zfit.Parameter], object], number: float, param: zfit.Parameter
) -> zfit.ComposedParameter:
    return zfit.ComposedParameter(
        name, functools.partial(operation, number), params=[param], unpack_params=True
    )
