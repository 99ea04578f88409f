"""The checkpoint file: a line of settings, then a line of JSON for each finished task."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._files import PathLike, replacing

Record = dict[str, Any]
_FORMAT, _VERSION = "zfit-keys checkpoint", 1


class Journal:
    """Finished tasks by index; on disk too, if there is a path."""

    def __init__(self, path: PathLike | None, settings: Record) -> None:
        self._path = None if path is None else Path(path)
        self.records: dict[int, Record] = {}
        if self._path is None:
            return
        if self._path.is_file() and self._path.stat().st_size:
            self._resume(self._path, json.loads(json.dumps(settings)))
        else:
            with replacing(self._path) as scratch:
                scratch.write_text(
                    json.dumps({"format": _FORMAT, "version": _VERSION, "settings": settings}) + "\n"
                )

    def _resume(self, path: Path, settings: Record) -> None:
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
        changed = [name for name in settings if not _same(settings[name], stored.get(name))]
        if changed:
            raise InputError(
                f"{path} belongs to a study with other settings ({', '.join(changed)}): use another file"
            )
        if unfinished:
            os.truncate(path, len(content) - len(unfinished))

    def add(self, records: Iterable[Record]) -> None:
        new = {record["index"]: record for record in records if record["index"] not in self.records}
        if self._path is not None:
            with self._path.open("a") as file:
                file.write("".join(json.dumps(record) + "\n" for record in new.values()))
                file.flush()
                os.fsync(file.fileno())
        self.records.update(new)


def _same(a: Any, b: Any) -> bool:
    """Equal, but for what another machine's rounding does to a fitted value."""
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_same(a[key], b[key]) for key in a)
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(_same, a, b))
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=1e-6, abs_tol=1e-200)
    return bool(a == b)
