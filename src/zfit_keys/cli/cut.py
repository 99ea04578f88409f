"""Find the cut with the best figure of merit.

  zfit-keys cut signal.root background.root --column m --range 100 160 \\
      --n-signal 50 --n-background 2000 --figure asimov --bootstrap 50
"""

from __future__ import annotations

import argparse

from .._errors import whole_number
from ..analysis.cuts import FIGURES, KINDS, Cut, optimize_cut, shapes_of
from ..estimates.estimate import model_of
from .options.plots import add_output_arguments, check_picture, figure_title, plot_options
from .options.reading import add_reading_arguments
from .options.running import MOST_BOOTSTRAP_SAMPLES
from .options.shapes import (
    ROLES,
    add_pair_arguments,
    add_pair_files,
    one_or_all,
    pair_of_shapes,
    shape_request,
)
from .output import check_outputs, print_json, print_sections

_FORMULAS = {
    "s/sqrt(b)": r"$S/\sqrt{B}$",
    "s/b": "$S/B$",
    "s/sqrt(s+b)": r"$S/\sqrt{S + B}$",
    "asimov": "Asimov significance",
    "punzi": "Punzi's figure",
}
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
    add_pair_files(parser)
    add_pair_arguments(parser)
    add = parser.add_argument
    for role in ROLES:
        meaning = f"the expected {role} in the range, after --cut"
        add(f"--n-{role}", type=float, required=True, metavar="N", help=meaning)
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
    add("--bootstrap", type=int, default=0, metavar="N", help="samples that give the cut's uncertainty")
    add("--seed", type=int, default=1, help="for those (default: 1)")
    add_output_arguments(parser, "the shapes and the cut")
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    check_picture(args)
    check_outputs([args.plot], [args.signal, args.background])
    cut = optimize_cut(
        *pair_of_shapes(args, shape_request(args), args.signal, args.background),
        args.n_signal,
        args.n_background,
        args.figure,
        kind=one_or_all(args.kind),
        min_background=args.min_background,
        sigmas=args.sigmas,
        bootstrap=whole_number("--bootstrap", args.bootstrap, 0, MOST_BOOTSTRAP_SAMPLES),
        rng=abs(args.seed),
    )
    if args.plot:
        _draw(args, cut)
    if args.json:
        print_json({name: getattr(cut, name) for name in _REPORTED})
    else:
        print_sections(cut, plot=args.plot)
    return 0


def _draw(args: argparse.Namespace, cut: Cut) -> None:
    from ..report import plot_cut
    from ..report.shapes import axis_names
    from ..report.style import panels_file

    shapes = shapes_of(cut)
    names = ["D"] if shapes.is_contour else axis_names(model_of(shapes.signal))
    options = plot_options(args, names)
    signal, background = (f"{float(f'{count:.3g}'):g}" for count in (cut.signal, cut.background))
    title = f"{_FORMULAS[args.figure]} = {cut.value:.3g} with $S$ = {signal} and $B$ = {background}"
    with panels_file(args.plot, len(names), figure_title(args, title)) as panels:
        for axis, ax in enumerate(panels):
            plot_cut(cut, axis, ax, **options)
