"""The options for a command's picture and for its JSON."""

from __future__ import annotations

import argparse
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from ..._errors import InputError, warn
from .shapes import number_or_text

if TYPE_CHECKING:
    from ...report import PlotOptions

Value = TypeVar("Value")

LOOK = ("xlabel", "ylabel", "unit", "log", "plot_bins", "experiment", "lumi", "title")
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


def add_output_arguments(
    parser: argparse.ArgumentParser, picture: str, default: str | None = None, bins_flag: bool = True
) -> None:
    """`bins_flag` is False for a command whose `--bins` means something else."""
    parser.add_argument("--json", action="store_true", help="print only JSON on standard output")
    note = "With several columns, give --xlabel, --unit and --plot-bins once for each."
    add = parser.add_argument_group("picture", note).add_argument
    hint = f"default: {default}" if default else ".png, .pdf or .svg"
    add("--plot", metavar="FILE", default=default, help=f"draw {picture} ({hint})")
    add("--xlabel", action="append", metavar="TEXT", help=r"such as '$m_{\mu\mu}$ [GeV]'")
    add("--ylabel", metavar="TEXT", help="in place of the usual one")
    add("--unit", action="append", metavar="TEXT", help="the unit of x, if the label does not have it")
    add("--log", action=argparse.BooleanOptionalAction, help="a logarithmic y axis (default: if it is steep)")
    flags = ("--plot-bins", "--bins") if bins_flag else ("--plot-bins",)
    add(*flags, action="append", type=int, metavar="N", help="equal bins (default: a round width)")
    add("--experiment", metavar="TEXT", help="such as 'LHCb Preliminary'")
    add(
        "--lumi",
        type=number_or_text,
        metavar="TEXT",
        help="a luminosity in 1/fb, or text for the upper right",
    )
    add("--title", metavar="TEXT", help="in place of the usual one; '' for none")


def check_picture(args: argparse.Namespace) -> None:
    """Refuse what cannot be drawn before the work, not after it."""
    if args.plot is None:
        if given := [name for name in LOOK if getattr(args, name) is not None]:
            warn(f"there is no --plot, so --{given[0].replace('_', '-')} does not apply")
        return
    if Path(args.plot).suffix.lower() not in _PICTURES:
        raise InputError(f"cannot draw {args.plot}: use one of the suffixes {', '.join(_PICTURES)}")
    from ...report.options import Look

    Look.of({**_shared(args), "title": args.title}, "x")
    for xlabel, unit, bins in itertools.zip_longest(args.xlabel or [], args.unit or [], args.plot_bins or []):
        Look.of({"xlabel": xlabel, "unit": unit, "bins": bins}, "x")


def _shared(args: argparse.Namespace) -> PlotOptions:
    return {"ylabel": args.ylabel, "log": args.log, "experiment": args.experiment, "lumi": args.lumi}


def plot_options(args: argparse.Namespace, names: Sequence[str] = ("x",)) -> PlotOptions:
    """For the panels along the observables `names`. The title is the whole figure's, so it is left out."""
    return {
        **_shared(args),
        "xlabel": _by_name("--xlabel", args.xlabel, names),
        "unit": _by_name("--unit", args.unit, names),
        "bins": _by_name("--plot-bins", args.plot_bins, names),
    }


def side_options(args: argparse.Namespace) -> PlotOptions:
    """For a panel with other axes than the main one."""
    return {"log": args.log, "experiment": args.experiment, "lumi": args.lumi}


def figure_title(args: argparse.Namespace, usual: str) -> str:
    return usual if args.title is None else args.title


def _by_name(
    option: str, values: Sequence[Value] | None, names: Sequence[str]
) -> Value | dict[str, Value] | None:
    if not values:
        return None
    if len(names) == 1:
        return values[-1]
    if len(values) == 1 and option != "--xlabel":
        return values[0]
    if len(values) != len(names):
        raise InputError(f"give {option} once for each of {', '.join(names)}, not {len(values)} time(s)")
    return dict(zip(names, values, strict=True))
