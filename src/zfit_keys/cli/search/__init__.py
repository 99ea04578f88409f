"""A search for a peak at many masses: limits, and the local and the global significance.

  zfit-keys search signal.root background.root data.root --column m --range 105 160 \\
      --simulated-at 125 --masses 112 152 1 --global-toys 2000 --plot search.png

With no simulation of the background, give 'none' in its place, and --smooth SCALE.
Limits are on the number of signal events in the range. The background's yield is free.
"""

from __future__ import annotations

import argparse
import dataclasses
import json
from typing import TYPE_CHECKING

from ..._text import Tabular
from ..options.plots import check_picture, figure_title, plot_options
from ..options.running import dask_client
from ..output import Document, check_outputs, print_json, print_sections
from .arguments import NO_SAMPLE, add_arguments, check_arguments, checkpoints, masses_of
from .samples import read_channels

if TYPE_CHECKING:
    from .analysis import Findings

__all__ = ["add_arguments", "run"]


def run(args: argparse.Namespace) -> int:
    check_picture(args)
    check_arguments(args)
    masses = masses_of(args)
    inputs = [args.signal, args.background, args.data, args.spurious]
    inputs += [file for file, _ in args.other_signal]
    check_outputs([args.plot, *checkpoints(args).values()], [file for file in inputs if file != NO_SAMPLE])
    channels = read_channels(args)
    # TensorFlow loads only now, so that most mistakes are reported at once.
    from .analysis import analysed

    with dask_client(args.scheduler) as client:
        found = analysed(args, channels, masses, client)
    if args.plot:
        _draw(args, found)
    if args.json:
        print_json(_document(args, found))
    else:
        sections = found.search, found.everywhere, _interval_text(args, found), found.spurious
        print_sections(*sections, plot=args.plot)
    return 0


def _interval_text(args: argparse.Namespace, found: Findings) -> str | None:
    if found.interval is None:
        return None
    return (
        f"At mass = {found.search.best:.6g} the signal is {found.interval[0]:.4g} to {found.interval[1]:.4g} "
        f"at {100 * args.level:.4g} % CL (Feldman-Cousins)"
    )


def _document(args: argparse.Namespace, found: Findings) -> Document:
    def fields(record: Tabular | None) -> Document | None:
        return None if record is None else dataclasses.asdict(record)  # type: ignore[call-overload]

    search = json.loads(found.search.to_json())
    del search["labels"]
    if found.search.blind:
        search |= dict.fromkeys(("fitted", "significance", "observed", "best"))
    return {
        **search,
        "profiled": not args.exact_templates,
        "global": fields(found.everywhere),
        "interval": found.interval,
        "spurious": fields(found.spurious),
    }


def _draw(args: argparse.Namespace, found: Findings) -> None:
    from ...report import plot_search
    from ...report.style import panels_file

    search, title = found.search, ""
    if search.significance.any() and not search.blind:
        (local,) = search.significance[search.values == search.best]
        title = f"Largest excess at {search.best:.6g}: {local:.1f}σ local"
        title += f", {found.everywhere.significance:.1f}σ global" if found.everywhere else ""
    with panels_file(args.plot, 2, figure_title(args, title)) as axes:
        plot_search(search, axes, **plot_options(args))
