"""The `zfit-keys` command. Each subcommand is a module with `add_arguments` and `run`."""

from __future__ import annotations

import argparse
import gc
import importlib
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import __version__
from .._errors import InputError, KeysWarning
from .reading import both_cuts

_COMMANDS = ("sin2beta", "shape", "fit", "limit", "discriminant", "cut", "posterior")
_QUIET_TENSORFLOW = {
    "ZFIT_DISABLE_TF_WARNINGS": "1",
    "TF_CPP_MIN_LOG_LEVEL": "3",
    "TF_ENABLE_ONEDNN_OPTS": "0",
}


class _Store(argparse.Action):
    """A later value replaces an earlier one, as usual; but cuts add up."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        is_cut = self.dest.endswith("cut")
        setattr(namespace, self.dest, both_cuts(getattr(namespace, self.dest), values) if is_cut else values)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later option shares its start.
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf(inity)?$)", re.IGNORECASE)
        self.register("action", None, _Store)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="zfit-keys", description="Kernel density estimates for particle physics.")
    parser.add_argument("--version", action="version", version=f"zfit-keys {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _COMMANDS:
        module = importlib.import_module(f".{name}", __name__)
        text = module.__doc__ or ""
        command = commands.add_parser(
            name,
            help=text.splitlines()[0],
            description=text,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _show_warning(message: Any, category: type, *_: Any, **__: Any) -> None:
    print(f"zfit-keys: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 for success, 1 for a fit that failed, and 2 for bad input."""
    for name, value in _QUIET_TENSORFLOW.items():
        os.environ.setdefault(name, value)
    args = _parser().parse_args(argv)
    with warnings.catch_warnings():
        warnings.simplefilter("default", KeysWarning)
        warnings.showwarning = _show_warning
        try:
            return int(args.run(args))
        except InputError as error:
            print("zfit-keys: error:", " ".join(str(error).splitlines()), file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            print("zfit-keys: interrupted", file=sys.stderr)
            return 130


def console() -> NoReturn:
    """`main` as a process of its own, which spends less time looking for cycles among the imports."""
    gc.set_threshold(50_000)
    status = main()
    gc.freeze()
    sys.exit(status)
