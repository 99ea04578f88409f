"""The options of every command that reads a file."""

from __future__ import annotations

import argparse
from collections.abc import Sequence

from ...reading.formats import TextOptions


class AddCut(argparse.Action):
    """A later value of an option replaces an earlier one, as usual; but cuts add up."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: str | Sequence[object] | None,
        option_string: str | None = None,
    ) -> None:
        setattr(namespace, self.dest, both_cuts(getattr(namespace, self.dest), str(values)))


def both_cuts(*cuts: str | None) -> str | None:
    given = [cut for cut in cuts if cut]
    if len(given) > 1:
        return " && ".join(f"({cut})" for cut in given)
    return given[0] if given else None


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("text tables (needed only where the file is ambiguous)").add_argument
    add("--encoding", metavar="NAME", help="such as cp1252 or shift_jis")
    add("--delimiter", metavar="CHARACTER", help="between cells; also 'tab' or 'space'")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: '.' or ','")


def text_options(args: argparse.Namespace) -> TextOptions:
    return TextOptions(args.encoding, args.delimiter, args.decimal)
