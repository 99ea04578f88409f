"""The options of `zfit-keys search`, and the checks that need no file."""

from __future__ import annotations

import argparse
import math

import numpy as np

from ..._errors import InputError, confidence_level, finite_number, positive_number, warn, whole_number
from ...density.arrays import Array
from ..options.plots import add_output_arguments
from ..options.reading import AddCut, add_reading_arguments
from ..options.running import MOST_TOYS, add_running_arguments, check_running
from ..options.shapes import add_pair_arguments, add_pair_files, given_ranges

NO_SAMPLE = "none"
# More masses than this are a slip of the finger.
_MOST_MASSES = 10_000
# Each option that runs toys, with what is added to the name of its checkpoint.
_TOY_OPTIONS = {"global_toys": "", "toys": ".local", "interval_toys": ".interval"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_pair_files(parser)
    parser.add_argument("data", metavar="DATA", help="the events")
    add_pair_arguments(parser)
    add = parser.add_argument_group("the model").add_argument
    add("--masses", nargs=3, type=float, required=True, metavar=("LO", "HI", "STEP"), help="where to look")
    add("--simulated-at", type=float, required=True, metavar="MASS", help="the mass of SIGNAL")
    add(
        "--stretch",
        action="store_true",
        help="scale the signal in proportion to the mass (default: shift it)",
    )
    add(
        "--other-signal",
        nargs=2,
        action="append",
        default=[],
        metavar=("FILE", "MASS"),
        help="a simulation at another mass; the shapes are then interpolated",
    )
    add("--smooth", type=float, metavar="SCALE", help="the background has no structure narrower than this")
    add("--blind", nargs=2, type=float, metavar=("LO", "HI"), help="with 'none': do not look in this window")
    add("--data-cut", action=AddCut, metavar="EXPR", help="a further selection on DATA")
    add(
        "--channel",
        action="append",
        default=[],
        metavar="EXPR",
        help="a selection that is fitted apart; give one for each. They share the signal as its sample does",
    )
    add("--exact-templates", action="store_true", help="take the templates as exact, and do not profile them")
    add = parser.add_argument_group("the answers").add_argument
    add("--level", type=float, default=0.95, metavar="X", help="the confidence level (default: 0.95)")
    add("--toys", type=int, metavar="N", help="use N toys for each test at each mass, not the formulae")
    add("--global-toys", type=int, metavar="N", help="find the global significance from N toys")
    add("--interval-toys", type=int, metavar="N", help="give the Feldman-Cousins interval at the best mass")
    add("--spurious", metavar="FILE", help="with --smooth: find the spurious signal in this simulation")
    add("--spurious-weight", metavar="EXPR", help="its weights")
    add("--seed", type=int, default=1, help="for the toys (default: 1)")
    add("--checkpoint", metavar="FILE", help="keep finished toys here, and continue from them")
    add_running_arguments(parser)
    add_output_arguments(parser, "the limits and the local p-value")
    add_reading_arguments(parser)


def check_arguments(args: argparse.Namespace) -> None:
    check_running(args)
    confidence_level(args.level)
    ranges = given_ranges(args)
    if len(ranges) != 1 or not np.isfinite(ranges).all() or len(args.column or ()) > 1:
        raise InputError("a search needs one --column, and a finite --range for it")
    (positive_number if args.stretch else finite_number)("--simulated-at", args.simulated_at)
    if args.stretch and args.other_signal:
        raise InputError("--other-signal interpolates the shapes, so --stretch does not apply")
    counts = {name: getattr(args, name) for name in _TOY_OPTIONS if getattr(args, name) is not None}
    for name, count in counts.items():
        whole_number(f"--{name.replace('_', '-')}", count, 2, MOST_TOYS)
    if not counts and any(option is not None for option in (args.workers, args.scheduler, args.checkpoint)):
        raise InputError("--workers, --scheduler and --checkpoint are for toys, such as --global-toys")
    if args.blind and counts.keys() - {"toys"}:
        raise InputError("a blind search has no excess, so it has no global significance and no interval")
    _check_background(args)


def _check_background(args: argparse.Namespace) -> None:
    if args.smooth is not None:
        positive_number("--smooth", args.smooth)
        if args.exact_templates:
            raise InputError("a smooth background is profiled, so it cannot go with --exact-templates")
    elif args.background == NO_SAMPLE or args.spurious:
        raise InputError("say with --smooth SCALE how smooth the background is")
    if args.background != NO_SAMPLE and args.blind:
        raise InputError(
            f"--blind is for a background that comes from the data: give '{NO_SAMPLE}' as its file"
        )
    if args.background == NO_SAMPLE and (args.background_cut or args.background_weight):
        raise InputError("there is no sample of the background to cut or to weight")
    if args.spurious_weight and not args.spurious:
        raise InputError("--spurious-weight needs --spurious")


def masses_of(args: argparse.Namespace) -> Array:
    lo, hi, step = (finite_number("each number of --masses", number) for number in args.masses)
    if not (step > 0 and 0 <= (hi - lo) / step < _MOST_MASSES):
        raise InputError(f"--masses needs LO, HI and a STEP that give from 1 to {_MOST_MASSES:,} masses")
    if args.stretch and lo <= 0:
        raise InputError("--stretch needs positive masses")
    # HI counts although rounding may put it just beyond the last step.
    masses = lo + step * np.arange(math.floor((hi - lo) / step + 1e-9) + 1)
    if lo < args.range[0] or hi > args.range[1]:
        warn("some masses are outside the range, where only the tail of a peak is left to find")
    if args.plot and len(masses) < 2:
        raise InputError("--plot needs at least two masses")
    return masses


def checkpoints(args: argparse.Namespace) -> dict[str, str]:
    """A file for each option that runs toys."""
    used = [name for name in _TOY_OPTIONS if getattr(args, name) is not None and args.checkpoint is not None]
    return {name: args.checkpoint + _TOY_OPTIONS[name] for name in used}
