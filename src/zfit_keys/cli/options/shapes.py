"""The options that say how a shape is estimated, and from what."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import TypeVar

from ..._errors import InputError, about
from ...density.domain import BOUNDARIES
from ...density.kernels import BUILT_IN
from ...density.settings import RULES, Options
from ...density.typing import Interval
from ...estimates.estimate import Estimate
from ..inputs import Input, ShapeRequest
from .reading import AddCut, both_cuts, text_options

Value = TypeVar("Value")

ROLES = ("signal", "background")
# Beyond this factor every shape is flat, and mirroring such wide kernels takes ever longer.
_MOST_RHO = 1e4


def add_shape_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--column",
        nargs="+",
        action="extend",
        metavar="EXPR",
        help="a column or an expression; one a dimension",
    )
    add(
        "--range",
        nargs="+",
        action="extend",
        type=float,
        metavar="LO HI",
        help="the bounds of each column; inf is an open side",
    )
    add = parser.add_argument_group("smoothing").add_argument
    add(
        "--bandwidth",
        nargs="+",
        action="extend",
        type=number_or_text,
        metavar="RULE",
        help=f"{', '.join(RULES)}, or widths (default: auto)",
    )
    add("--rho", type=float, metavar="X", help="a factor on every width (default: 1)")
    add(
        "--boundary",
        nargs="+",
        action="extend",
        metavar="NAME",
        help=f"{', '.join(BOUNDARIES)}; for each side, or each column",
    )
    add("--kernel", metavar="NAME", help=", ".join(BUILT_IN))
    add(
        "--constraint",
        nargs="+",
        action="append",
        type=float,
        metavar="C",
        help="a linear boundary: 1 -1 0 is x - y <= 0",
    )


def shape_request(args: argparse.Namespace) -> ShapeRequest:
    options = Options()
    if args.range is not None:
        options["bounds"] = given_ranges(args)
    if args.bandwidth is not None:
        options["bandwidth"] = one_or_all(args.bandwidth)
    if args.rho is not None:
        if args.rho > _MOST_RHO:
            raise InputError(f"--rho may be at most {_MOST_RHO:g}, not {args.rho:g}")
        options["rho"] = args.rho
    if args.boundary is not None:
        options["boundary"] = one_or_all(args.boundary)
    if args.kernel is not None:
        options["kernel"] = args.kernel
    if args.constraint is not None:
        options["constraints"] = [(row[:-1], row[-1]) for row in args.constraint]
    return ShapeRequest(args.column or (), options, text_options(args))


def given_ranges(args: argparse.Namespace) -> list[Interval]:
    numbers = args.range or []
    if len(numbers) % 2:
        raise InputError(f"--range needs LO and HI for each column, not {len(numbers)} number(s)")
    return list(zip(numbers[::2], numbers[1::2], strict=True))


def one_or_all(values: Sequence[Value]) -> Value | Sequence[Value]:
    return values[0] if len(values) == 1 else values


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def add_pair_files(parser: argparse.ArgumentParser) -> None:
    for role in ROLES:
        parser.add_argument(role, metavar=role.upper(), help="a sample, a ROOT histogram or a saved shape")


def add_pair_arguments(parser: argparse.ArgumentParser) -> None:
    """For the commands that compare a signal with a background."""
    add_shape_arguments(parser)
    add = parser.add_argument_group("selections and weights").add_argument
    add("--cut", action=AddCut, metavar="EXPR", help="a selection on every sample")
    for role in ROLES:
        add(f"--{role}-cut", action=AddCut, metavar="EXPR", help=f"a further one on the {role}")
        add(f"--{role}-weight", f"--{role}-weights", metavar="EXPR", help=f"the weights of the {role}")


def pair_of_shapes(
    args: argparse.Namespace, request: ShapeRequest, signal_file: str, background_file: str
) -> tuple[Estimate, Estimate]:
    with about("signal"):
        signal = request.shape(Input(signal_file, args.signal_weight, both_cuts(args.cut, args.signal_cut)))
    with about("background"):
        cut = both_cuts(args.cut, args.background_cut)
        return signal, request.shape(Input(background_file, args.background_weight, cut))
