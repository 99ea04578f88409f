"""Shapes for other programs: source code, ROOT histograms and pyhf templates."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from ..._errors import InputError, whole_number
from ..._files import PathLike, replacing
from ...density.base import Estimate
from .densities import chosen_form, write_log_density
from .languages import LANGUAGES, Source, source_for

SUFFIXES = (*LANGUAGES, ".root", ".json")
_BINS = {".root": (300, 50, 20), ".json": (20, 8, 5)}


def check_suffix(path: PathLike, known: Any = SUFFIXES) -> str:
    suffix = Path(path).suffix
    suffix = ".cpp" if suffix == ".C" else suffix.lower()
    if suffix not in known:
        raise InputError(f"cannot export to {path}: use one of the suffixes {', '.join(known)}")
    return suffix


def export(
    shape: Estimate, path: PathLike, method: str | None, points: int, bins: Any, total: float | None
) -> str:
    """Write the file, and return the name of what it holds."""
    suffix = check_suffix(path)
    if suffix in LANGUAGES:
        shape, method = chosen_form(shape, method)
        code = source_for(Path(path).stem, suffix, shape.ndim)
        write_log_density(code, shape, "log_f", method, whole_number("points", points, 2))
        code.set("value", "exp(log_f)")
        write_source(
            path, code, ["The probability density below; zero outside its bounds.", *repr(shape).splitlines()]
        )
        return code.name
    if shape.ndim > 3 and (bins is None or suffix == ".root"):
        raise InputError(
            f"a histogram of {shape.ndim} dimensions needs `bins`, and ROOT's have at most three"
        )
    bins, name = _BINS[suffix][shape.ndim - 1] if bins is None else bins, Path(path).stem
    with replacing(path) as scratch:
        if suffix == ".json":
            scratch.write_text(json.dumps(shape.to_pyhf(bins, total, name), indent=1))
            return name
        import uproot

        histogram = shape.to_histogram(bins, total)
        name = "".join(letter if letter.isascii() and letter.isalnum() else "_" for letter in name)
        with uproot.recreate(scratch) as file:
            file[name] = histogram
    return name


def write_source(path: PathLike, code: Source, description: list[str]) -> None:
    with replacing(path) as scratch:
        scratch.write_text(code.finished([*description, "Written by zfit-keys."]), encoding="ascii")
