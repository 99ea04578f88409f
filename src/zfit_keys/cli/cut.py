"""Find the cut with the best figure of merit.

  zfit-keys cut signal.root background.root --column m --range 100 160 \\
      --n-signal 50 --n-background 2000 --figure asimov --bootstrap 50
"""

from __future__ import annotations

import argparse
import functools

from ..analysis.cuts import FIGURES, KINDS, optimize_cut
from .estimating import Request
from .output import add_output_arguments, check_outputs, print_json
from .pairs import ROLES, add_pair_arguments, pair_of_shapes
from .reading import add_reading_arguments

_REPORTED = (
    "bounds",
    "errors",
    "value",
    "signal",
    "background",
    "signal_efficiency",
    "background_efficiency",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_pair_arguments(parser)
    add = parser.add_argument
    for role in ROLES:
        add(
            f"--n-{role}",
            type=float,
            required=True,
            metavar="N",
            help=f"the expected {role} in the range, after --cut",
        )
    add("--figure", default=FIGURES[0], metavar="NAME", help=f"{', '.join(FIGURES)} (default: the first)")
    add(
        "--kind",
        nargs="+",
        default=["window"],
        metavar="NAME",
        help=f"{', '.join(KINDS)}; for all columns or each",
    )
    add("--min-background", type=float, metavar="N", help="a floor on B (default: ten events of its sample)")
    add("--sigmas", type=float, default=3, metavar="X", help="in Punzi's figure (default: 3)")
    add(
        "--bootstrap",
        type=int,
        default=0,
        metavar="N",
        help="the cut's uncertainty, from N bootstrap samples",
    )
    add("--seed", type=int, default=1, help="for those (default: 1)")
    add_output_arguments(parser, "the shapes and the cut")
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    check_outputs(args.plot)
    signal, background = pair_of_shapes(args, Request.of(args))
    options = {name: getattr(args, name) for name in ("min_background", "sigmas", "bootstrap")}
    kind = args.kind if len(args.kind) > 1 else args.kind[0]
    cut = optimize_cut(
        signal,
        background,
        args.n_signal,
        args.n_background,
        args.figure,
        kind=kind,
        rng=abs(args.seed),
        **options,
    )
    if args.plot:
        from ..report import analyses

        panels = (
            functools.partial(analyses.plot_cut, cut, axis)
            for axis in range(1 if kind == "contour" else signal.ndim)
        )
        analyses.draw_side_by_side(args.plot, cut._caption(), *panels)
    if args.json:
        print_json({name: getattr(cut, name) for name in _REPORTED})
    else:
        print(cut, *[f"\nPlot: {args.plot}"] * bool(args.plot), sep="\n")
    return 0
