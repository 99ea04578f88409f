"""The parser of the command line."""

from __future__ import annotations

import argparse
import importlib
import re
from typing import NoReturn

from .. import __version__
from .output import BAD_INPUT

_COMMANDS = ("sin2beta", "shape", "fit", "limit", "search", "discriminant", "cut", "posterior")


class _Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, description: str, **_: object) -> None:
        # An abbreviation that works today would break when a later option shares its start.
        super().__init__(
            prog,
            description=description,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        # argparse alone would take -1e3 and -inf for options.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf(inity)?$)", re.IGNORECASE)

    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser("zfit-keys", "Kernel density estimates for particle physics.")
    parser.add_argument("--version", action="version", version=f"zfit-keys {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _COMMANDS:
        module = importlib.import_module(f".{name}", __package__)
        text = module.__doc__ or name
        command = commands.add_parser(name, help=text.splitlines()[0], description=text)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser
