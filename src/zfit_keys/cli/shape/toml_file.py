"""The TOML file that describes many shapes. See docs/shape.md."""

from __future__ import annotations

import argparse
import contextlib
import functools
import glob
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from ..._errors import InputError, positive_number, unknown, warn
from ..._files import check_writable
from ...density.settings import Options
from ...reading.formats import TextOptions
from ...reading.sources import is_url, local_identity, source_texts
from ..inputs import Input, ShapeRequest, is_saved
from ..options.reading import both_cuts
from ..output import identities
from .job import OUTPUTS, Job

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

# A table as TOML gives it, and the types that each key may have.
Keys = dict[str, Any]
Allowed = Mapping[str, type | tuple[type, ...]]

_MOST_BYTES = 2**22
_NUMBER, _TEXTS = (int, float), (str, list)
_INPUT: Allowed = {"file": _TEXTS, "weight": str, "cut": str, "cross_section": _NUMBER, "generated": _NUMBER}
_ESTIMATE: Allowed = {
    "bandwidth": (*_TEXTS, *_NUMBER),
    "rho": _NUMBER,
    "boundary": _TEXTS,
    "kernel": str,
    "exact": bool,
    "constraints": list,
    "decorrelate": bool,
    "d_prime": (str, *_NUMBER),
}
_TEXT: Allowed = {"encoding": str, "delimiter": str, "decimal": str}
_OUTPUT: Allowed = {
    "plot": str,
    "save": str,
    "export": _TEXTS,
    "export_method": str,
    "points": int,
    "bins": (int, list),
    "total": _NUMBER,
    "ks_toys": int,
    "xlabel": _TEXTS,
    "ylabel": str,
    "unit": _TEXTS,
    "log": bool,
    "plot_bins": (int, list),
    "experiment": str,
    "lumi": (str, *_NUMBER),
    "title": str,
}
_SHAPE: Allowed = {
    "column": _TEXTS,
    "range": list,
    "input": list,
    "luminosity": _NUMBER,
    **_INPUT,
    **_ESTIMATE,
    **_TEXT,
    **_OUTPUT,
}


def read_jobs(path: str, text: TextOptions) -> dict[str, Callable[[], Job]]:
    """For each shape a function that checks its table, so that a fault in one spares the others."""
    document = _parsed(path)
    shapes = document.pop("shape", None)
    if not (
        isinstance(shapes, dict) and shapes and all(isinstance(entry, dict) for entry in shapes.values())
    ):
        raise InputError(f"{path} describes no shape: each needs a table of its own, such as [shape.signal]")
    tables = {name: _inherited(document, table) for name, table in shapes.items()}
    folder, taken = Path(path).parent, {local_identity(path)}
    for name, table in tables.items():
        with contextlib.suppress(InputError):
            files = [file for source in _inputs(name, table, folder) for file in source_texts(source.file)]
            # A shape may read what an earlier one saved, so saved shapes are not guarded.
            taken.update(identity for file in files if not is_saved(file) for identity in identities(file))
    return {name: functools.partial(_job, name, table, folder, text, taken) for name, table in tables.items()}


def _parsed(path: str) -> Keys:
    try:
        with open(path, "rb") as file:
            content = file.read(_MOST_BYTES + 1)
        if len(content) > _MOST_BYTES:
            raise ValueError("it is larger than 4 MiB")
        encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        return tomllib.loads(content.decode(encoding))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"cannot read {path} as TOML in UTF-8: {error}") from error


def _inherited(outer: Keys, inner: Keys) -> Keys:
    """Inner keys replace outer ones, but cuts add up."""
    table = {**_with_weight(outer), **_with_weight(inner)}
    if isinstance(outer.get("cut"), str) and isinstance(inner.get("cut"), str):
        table["cut"] = both_cuts(outer["cut"], inner["cut"])
    return table


def _with_weight(table: Keys) -> Keys:
    """`weights` is another name for `weight`."""
    if "weight" in table and "weights" in table:
        raise InputError("`weight` and `weights` are the same key: give one of them")
    return {"weight" if key == "weights" else key: value for key, value in table.items()}


def _checked(table: object, allowed: Allowed) -> Keys:
    if not isinstance(table, dict):
        raise InputError(f"an input must be a table, such as {{ file = 'a.root' }}, not {table!r}")
    for key, value in table.items():
        if key not in allowed:
            raise unknown("key", key, allowed)
        texts = key not in ("file", "export", "column") or all(
            isinstance(entry, str) for entry in _listed(value)
        )
        if not isinstance(value, allowed[key]) or not texts:
            raise InputError(f"{key} cannot be {value!r}")
    return table


def _listed(value: str | list[str]) -> list[str]:
    return value if isinstance(value, list) else [value]


def _picked(table: Keys, keys: Iterable[str]) -> Keys:
    return {key: table[key] for key in keys if key in table}


def _located(folder: str | Path, path: str, name: str) -> str:
    path = path.replace("{name}", name)
    if "\0" in path:
        raise InputError(f"{path!r} is not a file name")
    return path if is_url(path) else os.path.join(folder, os.path.expanduser(path))


def _inputs(name: str, table: Keys, folder: Path) -> list[Input]:
    inputs = []
    entries = table["input"] if isinstance(table.get("input"), list) else []
    for entry in entries or [{}]:
        keys = _inherited(
            _checked(_picked(table, _INPUT), _INPUT), _checked(entry, {**_INPUT, "weights": str})
        )
        if not keys.get("file"):
            raise InputError("it has no file")
        keys["file"] = [_located(glob.escape(str(folder)), file, name) for file in _listed(keys["file"])]
        if "cross_section" in keys:
            cross_section = positive_number("cross_section", keys["cross_section"])
            keys["cross_section"] = cross_section * positive_number("luminosity", table.get("luminosity", 1))
        inputs.append(Input(**keys))
    return inputs


def _outputs(name: str, table: Keys, folder: Path, taken: set[str]) -> argparse.Namespace:
    outputs = {key: table.get(key) for key in OUTPUTS}
    for key in _picked(table, ("xlabel", "unit", "plot_bins")):
        outputs[key] = _listed(table[key])
    single = {key: _located(folder, path, name) for key, path in _picked(table, ("plot", "save")).items()}
    exports = [_located(folder, path, name) for path in _listed(table.get("export", []))]
    paths = [*single.values(), *exports]
    for path in paths:
        check_writable(path)
        # A file that an earlier shape has written is known by its path.
        if taken & {local_identity(path), os.path.realpath(path)}:
            raise InputError(
                f"cannot write {path}: it is an input, or another shape's output ({{name}} tells them apart)"
            )
    taken.update(map(os.path.realpath, paths))
    return argparse.Namespace(**{**outputs, **single, "export": exports})


def _job(name: str, table: Keys, folder: Path, text: TextOptions, taken: set[str]) -> Job:
    inputs = _inputs(name, _checked(table, _SHAPE), folder)
    if len({source.cross_section is None for source in inputs}) > 1:
        raise InputError("some inputs have a cross_section and some have none")
    if "luminosity" in table and inputs[0].cross_section is None:
        warn("it has no cross_section, so the luminosity does not apply")
    options = cast(Options, _picked(table, _ESTIMATE))
    if "range" in table:
        options["bounds"] = table["range"]
    request = ShapeRequest(_listed(table.get("column", [])), options, replace(text, **_picked(table, _TEXT)))
    return Job(request, inputs, _outputs(name, table, folder, taken))
