"""The options that say where and how a command runs its many fits."""

from __future__ import annotations

import argparse
import contextlib
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..._errors import InputError, whole_number

if TYPE_CHECKING:
    from distributed import Client

# Beyond these a count is a slip of the finger, which would fill the memory or never end.
MOST_BOOTSTRAP_SAMPLES = 10**6
MOST_TOYS = 10**8
_MOST_WORKERS = max(64, os.cpu_count() or 1)
_CONNECT_SECONDS = 10


def add_running_arguments(parser: argparse.ArgumentParser) -> None:
    where = parser.add_argument_group("running in parallel").add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="use N local processes for the many fits")
    where.add_argument("--scheduler", metavar="ADDRESS", help="use the Dask cluster at ADDRESS")


def check_running(args: argparse.Namespace) -> None:
    whole_number("--seed", args.seed)
    if args.workers is not None:
        whole_number("--workers", args.workers, 1, _MOST_WORKERS)


@contextlib.contextmanager
def dask_client(address: str | None) -> Iterator[Client | None]:
    """One that lasts as long as the block, if there is an address."""
    if address is None:
        yield None
        return
    if not address.strip():
        # Dask would start a cluster of its own.
        raise InputError("--scheduler needs an address, such as tcp://host:8786")
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("--scheduler needs Dask: install zfit-keys with the extra [dask]") from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError, TypeError, OverflowError, RuntimeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        yield client
