"""What the commands share in printing their results."""

from __future__ import annotations

import argparse
import json
import math
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._files import check_writable
from ..io.sources import find_files

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


def add_output_arguments(parser: argparse.ArgumentParser, picture: str, default: str | None = None) -> None:
    hint = f"default: {default}" if default else ".png, .pdf or .svg"
    parser.add_argument("--plot", metavar="FILE", default=default, help=f"draw {picture} ({hint})")
    parser.add_argument("--json", action="store_true", help="print only JSON on standard output")


def check_outputs(plot: str | None, *others: str | None, inputs: Sequence[Any] = ()) -> None:
    """Refuse outputs that cannot be written before the work, not after it."""
    if plot and Path(plot).suffix.lower() not in _PICTURES:
        raise InputError(f"cannot draw {plot}: use one of the suffixes {', '.join(_PICTURES)}")
    paths = [path for path in (plot, *others) if path]
    for path in paths:
        check_writable(path)
    targets = [os.path.realpath(path) for path in paths]
    taken = [os.path.realpath(file.path) for source in inputs for file in find_files(source)] if paths else []
    for path, target in zip(paths, targets, strict=True):
        if target in taken or targets.count(target) > 1:
            raise InputError(f"cannot write {path}: it is also an input or another output")


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(document: Any) -> None:
    """Strict JSON: what is not a finite number becomes null."""
    print(json.dumps(_plain(document), indent=2))


def fit_document(result: Any, budget: Any = None) -> dict[str, Any]:
    parameters = {
        name: {"value": value, "error": result.errors[name]} for name, value in result.values.items()
    }
    document = {"valid": result.valid, "parameters": parameters, "at_limit": result.at_limit}
    if budget is not None:
        document["failed_refits"] = budget.failed
        for name, entry in parameters.items():
            entry["template_error"] = budget.template_error[name]
            entry["smoothing_error"] = budget.smoothing[name]
            entry["total_error"] = budget.total[name]
    return document if result.valid else {**document, "problem": result.problem}


def fit_status(result: Any) -> int:
    """The exit status for a fit, with a word on standard error if it cannot be trusted."""
    if result.at_limit:
        print(
            f"zfit-keys: warning: at a limit, so errors mean little: {', '.join(result.at_limit)}",
            file=sys.stderr,
        )
    if not result.valid:
        print(f"zfit-keys: error: the fit did not converge: {result.problem}", file=sys.stderr)
    return 0 if result.valid else 1
