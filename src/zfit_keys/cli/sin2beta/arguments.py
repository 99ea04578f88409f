"""The options of `zfit-keys sin2beta`, and the samples and parameters that they describe."""

from __future__ import annotations

import argparse
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..._errors import InputError, about, finite_number, unknown, warn
from ...density.arrays import Array
from ...density.domain import make_axes
from ...density.ranges import apparent_range
from ...density.typing import Interval
from ..inputs import Input, ShapeRequest
from ..options.plots import add_output_arguments
from ..options.reading import AddCut, add_reading_arguments, text_options
from ..options.running import add_running_arguments
from . import simulation
from .simulation import Samples

PHYSICS = {
    "S": "the coefficient of the sine",
    "C": "the coefficient of the cosine",
    "tau": "the lifetime in ps",
    "dm": "the mass difference in 1/ps",
    "mistag": "the probability of a wrong tag (default: 0.2 in the simulation, else 0)",
    "delta_mistag": "its difference between B0 and anti-B0",
}
LIMITS: dict[str, Interval | None] = {
    "S": (-3, 3),
    "C": (-3, 3),
    "tau": (1e-3, 100),
    "dm": (0, 100),
    "mistag": (0, 1),
    "delta_mistag": (-1, 1),
    "resolution_bias": None,
    "resolution_scale": (0.3, 5),
    "n_signal": None,
    "n_background": None,
    "mass_shift": None,
    "mass_scale": (0.3, 5),
}
_CP_VIOLATION = ("S", "C")
_YIELDS = ("n_signal", "n_background")
_NEED_TEMPLATES = (*_YIELDS, "mass_shift", "mass_scale")


@dataclass(frozen=True)
class Setup:
    """Ranges by column (dt, mass, residual), starting or fixed values, the names that float, and the
    phrase that blinds.
    """

    ranges: Mapping[str, Interval]
    values: Mapping[str, float]
    floating: Sequence[str]
    one_sided: bool = False
    phrase: str | None = None

    @property
    def blinded(self) -> list[str]:
        return [] if self.phrase is None else [name for name in _CP_VIOLATION if name in self.floating]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", nargs="?", metavar="DATA", help="the events to fit, such as FILE.root:TREE")
    add("--residuals", metavar="FILE", help="a control sample of reconstructed minus true Δt")
    add("--signal", metavar="FILE", help="a sample of signal masses")
    add("--background", metavar="FILE", help="a sample of background Δt and mass")
    add("--cut", action=AddCut, metavar="EXPR", help="a selection on DATA")
    add("--seed", type=int, default=1, help="for everything random (default: 1)")
    add_output_arguments(parser, "the fit", "sin2beta.png")
    add(
        "--no-plot",
        dest="plot",
        action="store_const",
        const=None,
        default=argparse.SUPPRESS,
        help="draw nothing",
    )

    add = parser.add_argument_group("columns and ranges", "A range defaults to the sample's.").add_argument
    for name in ("dt", "tag", "mass", "residual"):
        add(f"--{name}", default=name, metavar="EXPR", help=f"(default: {name})")
        if name != "tag":
            add(f"--{name}-range", type=float, nargs=2, metavar=("LO", "HI"))

    add = parser.add_argument_group("model", "A value is fixed, or the start if it floats.").add_argument
    for name, meaning in PHYSICS.items():
        default = None if name == "mistag" else simulation.TRUTH[name]
        text = meaning if default is None else f"{meaning} (default: {default:g})"
        add(f"--{name.replace('_', '-')}", type=float, default=default, metavar="X", help=text)
    for flag, meaning in (
        ("--float", f"float these besides S, tau and the yields: {', '.join(LIMITS)}"),
        ("--fix", "fix these; NAME=VALUE also sets the value"),
    ):
        add(
            flag,
            action="extend",
            type=lambda text: text.split(","),
            default=[],
            metavar="NAME,...",
            help=meaning,
        )
    add("--one-sided", action="store_true", help="the true decay time is never negative (hadron collider)")
    add(
        "--blind",
        metavar="PHRASE",
        help="add a hidden offset, which the phrase decides, to S and C if they float",
    )

    add = parser.add_argument_group("template errors and toys").add_argument
    add("--exact-templates", action="store_true", help="take the templates as exact, and do not profile them")
    add("--bootstrap", type=int, metavar="N", help="also refit with N bootstrap samples of each template")
    add("--toys", type=int, metavar="N", help="generate N toys from the fitted model, and fit each")
    add("--toy-table", metavar="FILE", help="write every toy's result (.csv or .root)")
    add("--checkpoint", metavar="FILE", help="keep finished toys here, and continue from them")
    add_running_arguments(parser)
    add_reading_arguments(parser)


def read_setup(args: argparse.Namespace) -> tuple[Samples, Setup]:
    if args.data is not None:
        samples = _read(args)
        values, floating = _parameters(args, templates=samples.signal is not None)
        return samples, Setup(_ranges(args, samples, {}), values, floating, args.one_sided, args.blind)
    if args.residuals or args.signal or args.background or args.cut:
        raise InputError("the DATA to fit are missing; give no file at all for a simulation")
    if args.one_sided:
        raise InputError("--one-sided needs DATA")
    values, floating = _parameters(args, templates=True)
    samples = simulation.simulate(args.seed, values)
    # The simulation's truth is known, so it would give away the offset that the phrase has for real data.
    phrase = args.blind and f"{args.blind} (simulated)"
    return samples, Setup(_ranges(args, samples, simulation.RANGES), values, floating, phrase=phrase)


def _read(args: argparse.Namespace) -> Samples:
    if not args.residuals:
        raise InputError("--residuals is missing: the resolution is estimated from that control sample")
    if bool(args.signal) != bool(args.background):
        raise InputError("--signal and --background go together")

    def read(file: str, *columns: str, cut: str | None = None) -> Array:
        return ShapeRequest(columns, text=text_options(args)).events(Input(file, None, cut)).values

    if not args.signal:
        return Samples(
            read(args.data, args.dt, args.tag, cut=args.cut), read(args.residuals, args.residual)[:, 0]
        )
    return Samples(
        read(args.data, args.dt, args.tag, args.mass, cut=args.cut),
        read(args.residuals, args.residual)[:, 0],
        read(args.signal, args.mass)[:, 0],
        read(args.background, args.dt, args.mass),
    )


def _parameters(args: argparse.Namespace, templates: bool) -> tuple[dict[str, float], list[str]]:
    values = {name: getattr(args, name) for name in PHYSICS}
    fixed = {name: text for name, _, text in (entry.partition("=") for entry in args.fix)}
    for name in (*args.float, *fixed):
        if name not in LIMITS:
            raise unknown("parameter", name, LIMITS)
        if name in _NEED_TEMPLATES and not templates:
            raise InputError(f"{name} needs --signal and --background")
    for name, text in fixed.items():
        if text or name in _YIELDS:
            try:
                values[name] = float(text)
            except ValueError as error:
                raise InputError(f"--fix {name}=VALUE needs a number, not {text!r}") from error
    if values["mistag"] is None:
        values["mistag"] = 0.0 if args.data else simulation.TRUTH["mistag"]
        if args.data:
            warn("no --mistag was given, so every tag is taken as right")
    floating = {"S", "tau", *(_YIELDS if templates else ()), *args.float} - fixed.keys()
    if args.blind is not None and not args.blind.strip():
        raise InputError("--blind needs a phrase that is not empty")
    if args.blind is not None and floating.isdisjoint(_CP_VIOLATION):
        raise InputError("--blind hides S and C, but neither of them floats")
    for name, value in values.items():
        finite_number(name, value)
        lo, hi = LIMITS[name] or (value, value)
        simulated = args.data is None and name in PHYSICS
        if (name in floating or simulated) and not lo <= value <= hi:
            raise InputError(f"{name} must be between {lo:g} and {hi:g}, not {value:g}")
    return values, [name for name in LIMITS if name in floating]


def _ranges(
    args: argparse.Namespace, samples: Samples, defaults: Mapping[str, Interval]
) -> dict[str, Interval]:
    columns = {"dt": samples.data[:, 0], "residual": samples.residuals}
    if samples.signal is not None:
        columns["mass"] = samples.data[:, 2]
    ranges = {}
    for name, values in columns.items():
        limits = getattr(args, f"{name}_range") or defaults.get(name)
        limits = limits or apparent_range(values, f"column {name!r}")
        with about(f"--{name}-range"):
            (axis,) = make_axes(limits, "none", 1)
            ranges[name] = finite_number("LO", axis.lo), finite_number("HI", axis.hi)
    return ranges
