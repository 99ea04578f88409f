"""The TOML file that describes many shapes. See docs/shape.md."""

from __future__ import annotations

import functools
import glob
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .._errors import InputError, positive_number, unknown
from .shapes import Input, Request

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
    written: set[str] = set()
    return {
        name: functools.partial(_job, name, {**document, **table}, Path(path).parent, reading, written)
        for name, table in shapes.items()
    }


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


def _job(
    name: str, table: dict[str, Any], folder: Path, reading: Mapping[str, Any], written: set[str]
) -> Job:
    def picked(keys: Mapping[str, Any]) -> dict[str, Any]:
        return {key: table[key] for key in keys if key in table}

    def located(path: str) -> str:
        return os.path.join(folder, os.path.expanduser(path.replace("{name}", name)))

    _checked(table, _SHAPE)
    inputs, luminosity = [], positive_number("luminosity", table.get("luminosity", 1))
    for entry in table.get("input") or [{}]:
        own = {**picked(_INPUT), **_checked(entry, _INPUT)}
        if not own.get("file"):
            raise InputError("it has no file")
        files = [
            os.path.join(glob.escape(str(folder)), os.path.expanduser(file.replace("{name}", name)))
            for file in _listed(own["file"])
        ]
        source = Input(**{**own, "file": files})
        inputs.append(
            source
            if source.cross_section is None
            else replace(source, cross_section=luminosity * source.cross_section)
        )
    if len({own.cross_section is None for own in inputs}) > 1:
        raise InputError("some inputs have a cross_section and some have none")
    outputs = picked(_OUTPUT)
    outputs |= {key: located(outputs[key]) for key in ("plot", "save") if key in outputs}
    outputs["export"] = [located(path) for path in _listed(outputs.get("export", []))]
    paths = {
        os.path.realpath(own) for own in (outputs.get("plot"), outputs.get("save"), *outputs["export"]) if own
    }
    for path in paths & written:
        raise InputError(f"another shape writes {path} too: put {{name}} in the file's name")
    written |= paths
    options = picked(_ESTIMATE) | ({"bounds": table["range"]} if "range" in table else {})
    request = Request(_listed(table.get("column", [])), options, {**reading, **picked(_READING)})
    return Job(request, inputs, **outputs)
