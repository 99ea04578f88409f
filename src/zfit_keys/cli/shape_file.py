"""The TOML file that describes many shapes. See docs/shape.md."""

from __future__ import annotations

import contextlib
import functools
import glob
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._errors import InputError, positive_number, unknown, warn
from ..io.sources import find_files
from .estimating import Input, Request, is_saved
from .reading import both_cuts

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_LARGEST = 2**22
_NUMBER, _TEXTS = (int, float), (str, list)
_INPUT = {"file": _TEXTS, "weight": str, "cut": str, "cross_section": _NUMBER, "generated": _NUMBER}
_ESTIMATE = {
    "bandwidth": (*_TEXTS, *_NUMBER),
    "rho": _NUMBER,
    "boundary": _TEXTS,
    "kernel": str,
    "exact": bool,
    "constraints": list,
    "decorrelate": bool,
    "d_prime": (str, *_NUMBER),
}
_READING = {"encoding": str, "delimiter": str, "decimal": str}
_OUTPUT = {
    "plot": str,
    "save": str,
    "export": _TEXTS,
    "export_method": str,
    "points": int,
    "bins": (int, list),
    "total": _NUMBER,
    "ks_toys": int,
}
_SHAPE = {
    "column": _TEXTS,
    "range": list,
    "input": list,
    "luminosity": _NUMBER,
    **_INPUT,
    **_ESTIMATE,
    **_READING,
    **_OUTPUT,
}


@dataclass(frozen=True)
class Job:
    """One shape: where it comes from and what becomes of it."""

    request: Request
    inputs: Sequence[Input]
    plot: str | None = None
    save: str | None = None
    export: Sequence[str] | None = None
    export_method: str | None = None
    points: int | None = None
    bins: Any = None
    total: float | None = None
    ks_toys: int | None = None


def read_jobs(path: str, reading: Mapping[str, Any]) -> dict[str, Callable[[], Job]]:
    """For each shape a function that checks its table, so that a fault in one spares the others."""
    try:
        with open(path, "rb") as file:
            content = file.read(_LARGEST + 1)
        if len(content) > _LARGEST:
            raise ValueError("it is larger than 4 MiB")
        document = tomllib.loads(
            content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        )
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"cannot read {path} as TOML in UTF-8: {error}") from error
    shapes = document.pop("shape", None)
    if (
        not isinstance(shapes, dict)
        or not shapes
        or not all(isinstance(own, dict) for own in shapes.values())
    ):
        raise InputError(f"{path} describes no shape: each needs a table of its own, such as [shape.signal]")
    tables = {name: _inherited(document, table) for name, table in shapes.items()}
    folder, taken = Path(path).parent, {os.path.realpath(path)}
    for name, table in tables.items():
        with contextlib.suppress(InputError):
            # A shape may read what an earlier one saved, so saved shapes are not guarded.
            files = (file for own in _inputs(name, table, folder) for file in own.file if not is_saved(file))
            taken |= {os.path.realpath(own.path) for file in files for own in find_files(file)}
    return {
        name: functools.partial(_job, name, table, folder, reading, taken) for name, table in tables.items()
    }


def _inherited(outer: Mapping[str, Any], inner: Mapping[str, Any]) -> dict[str, Any]:
    """Inner keys replace outer ones, but cuts add up."""
    cuts = [own.get("cut") for own in (outer, inner)]
    return {**outer, **inner} | (
        {"cut": both_cuts(*cuts)} if all(isinstance(cut, str) for cut in cuts) else {}
    )


def _checked(table: Any, allowed: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"an input must be a table, such as {{ file = 'a.root' }}, not {table!r}")
    for key, value in table.items():
        if key not in allowed:
            raise unknown("key", key, allowed)
        texts = key not in ("file", "export", "column") or all(isinstance(own, str) for own in _listed(value))
        if not isinstance(value, allowed[key]) or not texts:
            raise InputError(f"{key} cannot be {value!r}")
    return table


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _picked(table: Mapping[str, Any], keys: Mapping[str, Any]) -> dict[str, Any]:
    return {key: table[key] for key in keys if key in table}


def _located(folder: str | Path, path: str, name: str) -> str:
    return os.path.join(folder, os.path.expanduser(path.replace("{name}", name)))


def _inputs(name: str, table: dict[str, Any], folder: Path) -> list[Input]:
    inputs = []
    for entry in table["input"] if isinstance(table.get("input"), list) and table["input"] else [{}]:
        own = _inherited(_checked(_picked(table, _INPUT), _INPUT), _checked(entry, _INPUT))
        if not own.get("file"):
            raise InputError("it has no file")
        own["file"] = [_located(glob.escape(str(folder)), file, name) for file in _listed(own["file"])]
        if "cross_section" in own:
            own["cross_section"] *= positive_number("luminosity", table.get("luminosity", 1))
        inputs.append(Input(**own))
    return inputs


def _job(name: str, table: dict[str, Any], folder: Path, reading: Mapping[str, Any], taken: set[str]) -> Job:
    inputs = _inputs(name, _checked(table, _SHAPE), folder)
    if len({own.cross_section is None for own in inputs}) > 1:
        raise InputError("some inputs have a cross_section and some have none")
    if "luminosity" in table and inputs[0].cross_section is None:
        warn("it has no cross_section, so the luminosity does not apply")
    outputs = _picked(table, _OUTPUT)
    outputs |= {key: _located(folder, outputs[key], name) for key in ("plot", "save") if key in outputs}
    outputs["export"] = [_located(folder, path, name) for path in _listed(outputs.get("export", []))]
    paths = {
        os.path.realpath(own) for own in (outputs.get("plot"), outputs.get("save"), *outputs["export"]) if own
    }
    for path in paths & taken:
        raise InputError(
            f"cannot write {path}: it is an input, or another shape's output ({{name}} tells them apart)"
        )
    taken |= paths
    options = _picked(table, _ESTIMATE) | ({"bounds": table["range"]} if "range" in table else {})
    return Job(
        Request(_listed(table.get("column", [])), options, {**reading, **_picked(table, _READING)}),
        inputs,
        **outputs,
    )
