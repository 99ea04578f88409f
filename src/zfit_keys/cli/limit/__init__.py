"""Confidence levels and upper limits on a signal, by the CLs method.

  zfit-keys limit signal.root background.root data.root --column m --range 100 160 \\
      --n-signal 8 --n-background 120 --background-uncertainty 0.1

For several channels, give three more files and one more number to each option for each.
Limits are on the signal strength, a factor on --n-signal.
The shapes are taken as exact, unless you give --profile-templates.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import NamedTuple

from ..._errors import InputError, confidence_level, whole_number
from ..._text import table
from ...analysis.confidence_levels import BANDS, ConfidenceLevels
from ...inference.records import UpperLimit
from ..options.plots import add_output_arguments, check_picture, figure_title, plot_options, side_options
from ..options.reading import AddCut, add_reading_arguments
from ..options.running import MOST_TOYS
from ..options.shapes import ROLES, add_pair_arguments
from ..output import Document, check_outputs, print_json, print_sections
from .search import NO_CANDIDATES, Search, check_counts, read_search

# A sample adds about (events described) / (its own size) to a variance. A fifth raises a limit by a tenth.
_NOTICEABLE = 0.2
_BAND_NAMES = [f"{sigmas:+d} sigma" if sigmas else "median" for sigmas in BANDS]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "files",
        nargs="+",
        metavar="SIGNAL BACKGROUND DATA",
        help="two samples or shapes, and the candidates or 'none'",
    )
    add_pair_arguments(parser)
    add("--data-cut", action=AddCut, metavar="EXPR", help="a further selection on DATA")
    for role in ROLES:
        meaning = f"the expected {role} in the range, after the cuts"
        add(f"--n-{role}", type=float, nargs="+", action="extend", required=True, metavar="N", help=meaning)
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
    add(
        "--profile-templates",
        "--profile",
        action="store_true",
        help="fit, and include the errors of the shapes",
    )
    add("--toys", type=int, metavar="N", help="with that: use N toys for each value, not the formulae")
    add("--seed", type=int, default=1, help="for those toys (default: 1)")
    add_output_arguments(parser, "the test statistic and the scan of CLs")
    add_reading_arguments(parser)


class _Findings(NamedTuple):
    """The limits, and what they came from."""

    source: ConfidenceLevels | UpperLimit
    observed: float
    expected: Sequence[float]
    significance: float

    @property
    def is_lower_bound(self) -> bool:
        """Of the significance. One from toys has its own warning."""
        return isinstance(self.source, ConfidenceLevels) and self.source.p_value_is_upper_bound


def run(args: argparse.Namespace) -> int:
    check_picture(args)
    check_counts(args)
    _check_method(args)
    check_outputs([args.plot], [file for file in args.files if file != NO_CANDIDATES])
    search = read_search(args)
    # This checks the rates, for either method.
    levels = search.levels()
    found = _profiled(args, search) if args.profile_templates else _exact(levels, args.level)
    if args.plot:
        _draw(args, found)
    if args.json:
        print_json(_document(args.level, found))
        return 0
    significance = (
        f"Significance of an excess: Z {'>' if found.is_lower_bound else '='} {found.significance:.2f}"
    )
    if isinstance(found.source, UpperLimit):
        method = f"{found.source.toys:,} toys for each value" if found.source.toys else "asymptotic formulae"
        heading, remark = f"Profile likelihood with the errors of the shapes; {method}", ""
    else:
        heading, remark = str(levels), _remark(search)
    print_sections(heading, significance, _limit_table(args, found), remark, plot=args.plot)
    return 0


def _check_method(args: argparse.Namespace) -> None:
    confidence_level(args.level)
    whole_number("--seed", args.seed)
    if args.toys is not None:
        whole_number("--toys", args.toys, 1, MOST_TOYS)
        if not args.profile_templates:
            raise InputError("--toys needs --profile-templates; with exact shapes, no toys are needed")


def _exact(levels: ConfidenceLevels, level: float) -> _Findings:
    from scipy.special import ndtri

    significance = max(0.0, -float(ndtri(levels.p_value)))
    return _Findings(levels, levels.upper_limit(level), levels.expected_limits(level).tolist(), significance)


def _profiled(args: argparse.Namespace, search: Search) -> _Findings:
    # TensorFlow loads only now, so that most mistakes are reported at once.
    from .profiled import STRENGTH, profiled_fit

    result = profiled_fit(search)
    limit = result.upper_limit(STRENGTH, args.level, toys=args.toys, seed=args.seed)
    significance = result.significance(STRENGTH, toys=args.toys, seed=args.seed)
    return _Findings(limit, limit.observed, limit.expected, significance)


def _remark(search: Search) -> str:
    components = [*search.signals, *search.backgrounds]
    if all(part.rate <= _NOTICEABLE * part.shape.effective_size for part in components):
        return ""
    return "A sample is too small for its shape to be taken as exact. --profile-templates includes its error."


def _draw(args: argparse.Namespace, found: _Findings) -> None:
    from ...report import plot_limit, plot_statistic
    from ...report.style import panels_file

    uncertain = ["the rates"] * (any(args.signal_uncertainty) or any(args.background_uncertainty))
    uncertain += ["the shapes"] * args.profile_templates
    errors = f"with the errors of {' and '.join(uncertain)}" if uncertain else "statistical errors only"
    limit = f"μ < {found.observed:.3g} at {100 * args.level:g} % CL (expected {found.expected[2]:.3g})"
    options, left_options = plot_options(args), side_options(args)
    left_options["bins"] = options.pop("bins")
    if isinstance(found.source, UpperLimit):
        options["xlabel"] = options.get("xlabel") or "Signal strength μ"
        with panels_file(args.plot, 1, figure_title(args, f"{limit},\n{errors}")) as (only,):
            plot_limit(found.source, args.level, only, **options)
        return
    with panels_file(args.plot, 2, figure_title(args, f"{limit}, {errors}")) as (left, right):
        plot_statistic(found.source, left, **left_options)
        plot_limit(found.source, args.level, right, **options)


def _document(level: float, found: _Findings) -> Document:
    is_profiled = isinstance(found.source, UpperLimit)
    names = () if is_profiled else ("cls", "clsb", "clb", "p_value", "p_value_is_upper_bound", "statistic")
    return {
        **{name: getattr(found.source, name) for name in names},
        "significance": found.significance,
        "significance_is_lower_bound": found.is_lower_bound,
        "profiled": is_profiled,
        "level": level,
        "upper_limit": found.observed,
        "expected_limits": dict(zip(_BAND_NAMES, found.expected, strict=True)),
    }


def _limit_table(args: argparse.Namespace, found: _Findings) -> str:
    names = ["observed", *(f"expected, {name}" for name in _BAND_NAMES)]
    rows = [
        [name, f"{strength:.4g}", f"{strength * sum(args.n_signal):.4g}"]
        for name, strength in zip(names, [found.observed, *found.expected], strict=True)
    ]
    return table([[f"upper limit at {100 * args.level:g} %", "strength", "events"], *rows])
