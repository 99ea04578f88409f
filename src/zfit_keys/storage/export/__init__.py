"""Shapes for other programs: source code, ROOT histograms and pyhf templates."""

from __future__ import annotations

import json
import math
from collections.abc import Collection

from ..._errors import InputError, whole_number
from ..._files import PathLike, as_path, replacing
from ...density.models.description import description
from ...density.models.interface import DensityModel
from ...density.typing import BinsLike
from ..keys_format import DiscriminantModels
from .densities import chosen_form, write_log_density
from .histograms import MOST_BINS, to_histogram, to_pyhf, write_root
from .languages import LANGUAGES, Source, number, source_for

SUFFIXES = (*LANGUAGES, ".root", ".json")
# Bins an axis in one, two and three dimensions: many for ROOT to interpolate, few for pyhf to fit.
_DEFAULT_BINS = {".root": (300, 50, 20), ".json": (20, 8, 5)}


def check_suffix(path: PathLike, known: Collection[str] = SUFFIXES) -> str:
    suffix = as_path(path).suffix
    suffix = ".cpp" if suffix == ".C" else suffix.lower()
    if suffix not in known:
        raise InputError(f"cannot export to {path}: use one of the suffixes {', '.join(known)}")
    return suffix


def export(
    model: DensityModel,
    path: PathLike,
    method: str | None,
    points: int,
    bins: BinsLike | None,
    total: float | None,
) -> str:
    """Write the file, and return the name of what it holds."""
    suffix = check_suffix(path)
    if suffix not in LANGUAGES:
        return _export_histogram(model, path, suffix, bins, total)
    model, method = chosen_form(model, method)
    code = source_for(as_path(path).stem, suffix, model.ndim)
    write_log_density(code, model, "log_f", method, whole_number("points", points, 2, MOST_BINS))
    code.set("value", "exp(log_f)")
    heading = "The probability density below; zero outside its bounds."
    return _write_source(path, code, [heading, *description(model).splitlines()])


def export_discriminant(models: DiscriminantModels, path: PathLike, method: str | None) -> str:
    """Write D as source code, and return the function's name."""
    suffix = check_suffix(path, LANGUAGES)
    code = source_for(as_path(path).stem, suffix, models.signal.ndim)
    comments = [f"The discriminant D, with a prior of {models.prior:g}."]
    for role, model in (("signal", models.signal), ("background", models.background)):
        written, form = chosen_form(model, method)
        write_log_density(code, written, role, form)
        comments += [f"The {role}:", *description(written).splitlines()]
    code.set("odds", f"signal - background + {number(math.log(models.prior / (1 - models.prior)))}")
    code.set("value", "exp(min(odds, 0.0)) / (1.0 + exp(0.0 - abs(odds)))")
    return _write_source(path, code, comments)


def _export_histogram(
    model: DensityModel, path: PathLike, suffix: str, bins: BinsLike | None, total: float | None
) -> str:
    if model.ndim > 3 and (bins is None or suffix == ".root"):
        raise InputError(
            f"a histogram of {model.ndim} dimensions needs `bins`, and ROOT's have at most three"
        )
    if bins is None:
        bins = _DEFAULT_BINS[suffix][model.ndim - 1]
    name = as_path(path).stem
    with replacing(path) as scratch:
        if suffix == ".json":
            scratch.write_text(json.dumps(to_pyhf(model, bins, total, name), indent=1))
        else:
            name = "".join(letter if letter.isascii() and letter.isalnum() else "_" for letter in name)
            write_root(to_histogram(model, bins, total), scratch, name)
    return name


def _write_source(path: PathLike, code: Source, comments: list[str]) -> str:
    with replacing(path) as scratch:
        scratch.write_text(code.finished([*comments, "Written by zfit-keys."]), encoding="ascii")
    return code.name
