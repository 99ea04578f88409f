"""Confidence levels and upper limits on a signal, by the CLs method.

  zfit-keys limit signal.root background.root data.root --column m --range 100 160 \\
      --n-signal 8 --n-background 120 --background-uncertainty 0.1

For several channels, give three more files and one more number to each option for each.
Limits are on the signal strength, a factor on --n-signal.
"""

from __future__ import annotations

import argparse
import functools
from dataclasses import replace
from typing import Any

from .._errors import InputError, about, warn
from .._text import table
from ..analysis.confidence import BANDS, confidence_levels
from ..analysis.overlap import as_points, log_ratio
from ..io.selection import EmptySelection
from .estimating import Input, Request
from .output import add_output_arguments, check_outputs, print_json
from .pairs import ROLES, add_pair_arguments, pair_of_shapes
from .reading import add_reading_arguments, both_cuts


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "files",
        nargs="+",
        metavar="SIGNAL BACKGROUND DATA",
        help="two samples or shapes, and the candidates or 'none'",
    )
    add_pair_arguments(parser, files=False)
    add("--data-cut", metavar="EXPR", help="a further selection on DATA")
    for role in ROLES:
        add(
            f"--n-{role}",
            type=float,
            nargs="+",
            action="extend",
            required=True,
            metavar="N",
            help=f"the expected {role} in the range, after the cuts",
        )
        add(
            f"--{role}-uncertainty",
            type=float,
            nargs="+",
            default=[0.0],
            metavar="X",
            help="relative, such as 0.1",
        )
    add("--uncorrelated", action="store_true", help="the channels' uncertainties are independent")
    add("--level", type=float, default=0.95, metavar="X", help="the confidence level (default: 0.95)")
    add_output_arguments(parser, "the test statistic and the scan of CLs")
    add_reading_arguments(parser)


def _candidates(args: argparse.Namespace, request: Request, file: str, shapes: Any) -> Any:
    if file == "none":
        return []
    with about("data"):
        try:
            own = replace(request, columns=request.columns or shapes[0].names or ())
            found = own.events(Input(file, None, both_cuts(args.cut, args.data_cut)))
        except EmptySelection as empty:
            warn(f"{empty}; so there are no candidates")
            return []
        if log_ratio(shapes[0], shapes[1], as_points(shapes[0], found))[1].all():
            raise InputError(
                f"all {len(found.rows)} events are outside the range; if that is right, give 'none'"
            )
    return found


def run(args: argparse.Namespace) -> int:
    check_outputs(args.plot)
    if len(args.files) % 3:
        raise InputError(
            f"each channel needs SIGNAL, BACKGROUND and DATA, but there are {len(args.files)} file(s)"
        )
    for name in (kind for role in ROLES for kind in (f"n_{role}", f"{role}_uncertainty")):
        if len(getattr(args, name)) not in (len(args.files) // 3, name.endswith("uncertainty")):
            raise InputError(
                f"--{name.replace('_', '-')} needs a number for each of the {len(args.files) // 3} channel(s)"
            )
    request, channels = Request.of(args), []
    for signal, background, data in zip(*(args.files[start::3] for start in range(3)), strict=True):
        shapes = pair_of_shapes(args, request, signal, background)
        channels.append((*shapes, _candidates(args, request, data, shapes)))
    signals, backgrounds, observed = zip(*channels, strict=True)
    spreads = {
        name: own[0] if len(own) == 1 else own
        for name, own in vars(args).items()
        if name.endswith("_uncertainty")
    }
    levels = confidence_levels(
        signals,
        backgrounds,
        args.n_signal,
        args.n_background,
        observed,
        correlated=not args.uncorrelated,
        **spreads,
    )
    limit, expected = levels.upper_limit(args.level), levels.expected_limits(args.level)
    if args.plot:
        from ..report import analyses

        title = f"CLs = {levels.cls:.3g}     μ < {limit:.3g} at {100 * args.level:g} % "
        title += f"(expected {expected[2]:.3g})"
        panels = (
            functools.partial(analyses.plot_statistic, levels),
            functools.partial(analyses.plot_limit, levels, args.level),
        )
        analyses.draw_side_by_side(args.plot, title, *panels)
    names = [f"{sigmas:+d} sigma" if sigmas else "median" for sigmas in BANDS]
    if args.json:
        document = {name: getattr(levels, name) for name in ("cls", "clsb", "clb", "p_value", "statistic")}
        print_json(
            {
                **document,
                "level": args.level,
                "upper_limit": limit,
                "expected_limits": dict(zip(names, expected, strict=True)),
            }
        )
        return 0
    limits = {"observed": limit} | {
        f"expected, {name}": own for name, own in zip(names, expected, strict=True)
    }
    rows = [[name, f"{own:.4g}", f"{own * sum(args.n_signal):.4g}"] for name, own in limits.items()]
    print(f"{levels}\n\n{table([[f'upper limit at {100 * args.level:g} %', 'strength', 'events'], *rows])}")
    if args.plot:
        print(f"\nPlot: {args.plot}")
    return 0
