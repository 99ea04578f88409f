"""The options that say where and how a command runs its many fits."""

from __future__ import annotations

import argparse
import contextlib
from collections.abc import Iterator
from typing import Any

from .._errors import InputError, whole_number


def add_running_arguments(group: Any) -> None:
    where = group.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="run them on N local processes")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run them on the Dask cluster at ADDRESS")


def check_counts(args: argparse.Namespace, **least: int) -> None:
    for name, smallest in {"seed": 0, "workers": 1, **least}.items():
        if getattr(args, name) is not None:
            whole_number(f"--{name}", getattr(args, name), smallest)


@contextlib.contextmanager
def running_options(args: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """Keywords for `toys` and `systematics`, with a Dask client that lasts as long as the block."""
    if args.scheduler is None:
        yield {"seed": args.seed, "workers": args.workers}
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("--scheduler needs Dask: install zfit-keys with the extra [dask]") from error
    try:
        client = Client(args.scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {args.scheduler}: {error}") from error
    with client:
        yield {"seed": args.seed, "client": client}
