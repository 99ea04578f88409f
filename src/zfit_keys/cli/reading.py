"""The options shared by every command that reads a file."""

from __future__ import annotations

import argparse
from typing import Any


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("text tables (needed only where the file is ambiguous)")
    group.add_argument("--encoding", metavar="NAME", help="such as cp1252 or shift_jis")
    group.add_argument("--delimiter", metavar="CHARACTER", help="between cells; also 'tab' or 'space'")
    group.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: '.' or ','")


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `read`."""
    return {"encoding": args.encoding, "delimiter": args.delimiter, "decimal": args.decimal, "progress": True}


def both_cuts(*cuts: str | None) -> str | None:
    given = [cut for cut in cuts if cut]
    return " && ".join(f"({cut})" for cut in given) if len(given) > 1 else next(iter(given), None)
