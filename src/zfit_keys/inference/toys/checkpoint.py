"""The checkpoint file: a line of settings, then a line of JSON for each finished task."""

from __future__ import annotations

import json
import math
import os
import re
from collections.abc import Iterable
from pathlib import Path

from ..._errors import InputError
from ..._files import PathLike, replacing
from .records import Record

StudySettings = dict[str, object]
_FORMAT, _VERSION = "zfit-keys checkpoint", 1
# Numbers may differ by another machine's rounding, and densities by the accuracy of a convolution.
_ROUNDING, _TOLERANCES = 1e-6, {"models": 1e-4, "behaviour": 1e-4}
# A constraint's value at its centre is zero but for rounding.
_NEARLY_ZERO = {"constraints": 1e-9}
# Files of earlier releases lack these settings.
_ADDED = {"behaviour", "limits", "likelihood"}


def stored_settings(path: PathLike | None) -> StudySettings:
    """Those of a checkpoint; empty if there is no such file."""
    if path is None or not Path(path).is_file():
        return {}
    with open(path, "rb") as file:
        return dict(json.loads(file.readline())["settings"])


class Checkpoint:
    """Finished tasks by index; on disk too, if there is a path."""

    def __init__(self, path: PathLike | None, settings: StudySettings) -> None:
        self._path = None if path is None else Path(path)
        self.records: dict[int, Record] = {}
        if self._path is None:
            return
        if self._path.is_file() and self._path.stat().st_size:
            self._resume(self._path, json.loads(json.dumps(settings)))
            return
        header = {"format": _FORMAT, "version": _VERSION, "settings": settings}
        with replacing(self._path) as scratch:
            scratch.write_text(json.dumps(header) + "\n")

    def _resume(self, path: Path, settings: StudySettings) -> None:
        content = path.read_bytes()
        *lines, unfinished = content.split(b"\n")
        try:
            header, *records = map(json.loads, lines)
            if header["format"] != _FORMAT:
                raise ValueError("another format")
            newer, stored = header["version"] > _VERSION, dict(header["settings"])
            self.records = {record["index"]: record for record in records}
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path} is not a checkpoint, or is damaged; it was left as it is") from error
        if newer:
            raise InputError(f"{path} was written by a newer zfit-keys: upgrade zfit-keys")
        changed = [
            name
            for name in settings | stored
            if name in stored or name not in _ADDED
            if not _same(settings.get(name), stored.get(name), name)
        ]
        if changed:
            raise InputError(
                f"{path} belongs to a study with other settings ({', '.join(changed)}): use another file"
            )
        if unfinished:
            os.truncate(path, len(content) - len(unfinished))

    def add(self, records: Iterable[Record]) -> None:
        new = {record["index"]: record for record in records if record["index"] not in self.records}
        if self._path is not None:
            self._append(self._path, "".join(json.dumps(record) + "\n" for record in new.values()))
        self.records.update(new)

    @staticmethod
    def _append(path: Path, lines: str) -> None:
        try:
            with path.open("a") as file:
                file.write(lines)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def _same(a: object, b: object, setting: str) -> bool:
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(_same(*pair, setting) for pair in zip(a, b, strict=True))
    if isinstance(a, float) and isinstance(b, float):
        tolerance = _TOLERANCES.get(setting, _ROUNDING)
        return math.isclose(a, b, rel_tol=tolerance, abs_tol=_NEARLY_ZERO.get(setting, 1e-200))
    if isinstance(a, str) and isinstance(b, str):
        # A template without a label once had another name.
        return re.sub(r"^(tilt \d+) of .*", r"\1", a) == re.sub(r"^(tilt \d+) of .*", r"\1", b)
    return bool(a == b)
