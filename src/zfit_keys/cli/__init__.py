"""The `zfit-keys` command. Each subcommand is a module or a folder with `add_arguments` and `run`."""

from __future__ import annotations

import contextlib
import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from .._errors import InputError, KeysWarning
from .output import BAD_INPUT, complain
from .parser import make_parser

_QUIET_TENSORFLOW = {
    "ZFIT_DISABLE_TF_WARNINGS": "1",
    "TF_CPP_MIN_LOG_LEVEL": "3",
    "TF_ENABLE_ONEDNN_OPTS": "0",
}
# As shells report these signals.
_INTERRUPTED, _PIPE_CLOSED, _TERMINATED = 130, 141, 143
_INTERNAL_ERROR = 70
# Allocations between searches for cycles, which would take much of the time of the imports.
_COLLECTION_THRESHOLD = 50_000


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 for success, 1 for a fit that failed, and 2 for bad input."""
    for name, value in _QUIET_TENSORFLOW.items():
        os.environ.setdefault(name, value)
    try:
        return _run(argv)
    except InputError as error:
        complain("error", error)
    except BrokenPipeError:
        return _PIPE_CLOSED
    except OSError as error:
        complain(
            "error",
            f"{error.strerror}: {error.filename or 'the output is incomplete'}" if error.strerror else error,
        )
    except OverflowError:
        complain("error", "a number is too large to compute with: check the units and the options")
    except MemoryError:
        complain("error", "there is not enough memory for this")
    except KeyboardInterrupt:
        complain("error", "interrupted")
        return _INTERRUPTED
    return BAD_INPUT


def _run(argv: Sequence[str] | None) -> int:
    try:
        args = make_parser().parse_args(argv)
        with warnings.catch_warnings():
            warnings.simplefilter("default", KeysWarning)
            warnings.showwarning = lambda message, *_, **__: complain("warning", message)
            return int(args.run(args))
    finally:
        # A full disk or a closed pipe shows only when the output is flushed.
        if sys.stdout is not None:
            sys.stdout.flush()


class _Interruption(KeyboardInterrupt):
    """After a plain one inside `exec`, which imports call, Python kills itself even if it is caught."""


def _interrupt(*_: object) -> NoReturn:
    raise _Interruption


def console() -> NoReturn:
    """`main` as a process of its own."""
    gc.set_threshold(_COLLECTION_THRESHOLD)
    # Leaving by an exception removes half-written files.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(_TERMINATED))
    # A job in the background ignores the signal, and must go on doing so.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Not every terminal has ± and σ.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = main()
    except Exception as error:
        if os.environ.get("ZFIT_KEYS_TRACEBACK"):
            raise
        detail = f"{type(error).__name__}: {error}"[:300]
        complain("internal error", f"{detail} (set ZFIT_KEYS_TRACEBACK=1 to see where, and please report it)")
        status = _INTERNAL_ERROR
    finally:
        _drop_unwritten_output()
    gc.freeze()
    sys.exit(status)


def _drop_unwritten_output() -> None:
    """Python would try to write it once more when it exits, and print that failure too."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            with contextlib.suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
