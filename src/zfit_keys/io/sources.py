"""From `path:object` with wildcards to local files of a known format."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from .._errors import InputError
from .._files import PathLike
from .tables import library_errors, shown

Source = PathLike | Sequence[PathLike]

_SIGNATURES = {
    b"root\0": "ROOT",
    b"PAR1\x15": "Parquet",
    b"\x93NUMPY": "NumPy",
    b"PK\x03\x04": "Excel",
}
_SUFFIXES = {
    ".root": "ROOT",
    ".parquet": "Parquet",
    ".pq": "Parquet",
    ".npy": "NumPy",
    ".npz": "NumPy",
    ".xlsx": "Excel",
    ".xlsm": "Excel",
}


@dataclass(frozen=True)
class File:
    """A file that exists, and the tree, histogram, sheet or array named after its colon."""

    path: Path
    member: str | None
    format: str


def find_files(source: Source) -> list[File]:
    sources = [source] if isinstance(source, str | os.PathLike) else source
    if not isinstance(sources, Sequence) or not all(isinstance(s, str | os.PathLike) for s in sources):
        raise InputError(f"the source must be a path or a list of paths, not {shown(source)}")
    if not sources:
        raise InputError("there are no files to read")
    return [file for one in sources for file in _expand(os.path.expanduser(one))]


def _expand(text: str) -> list[File]:
    if re.match(r"[A-Za-z][\w+.-]+://", text):
        raise InputError(f"cannot read {shown(text, 200)}: only local files are read, so download it first")
    if len(text) > 4096 or "\0" in text or not text:
        raise InputError(f"{shown(text)} is not a file name")
    # A colon may also belong to the path, so the longest path that exists wins.
    ends = [len(text), *(i for i in reversed(range(1, len(text))) if text[i] == ":")]
    for end in ends:
        pattern, member = text[:end], text[end + 1 :]
        paths = [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern, recursive=True))
        if paths:
            return [File(Path(path), member or None, _format(Path(path))) for path in paths]
    pattern = next((text[:end] for end in ends[1:] if Path(text[:end]).suffix), text)
    missing = "no file matches" if re.search(r"[*?[]", pattern) else "there is no file"
    raise InputError(f"{missing} {shown(pattern, 400)}")


def _format(path: Path) -> str:
    if not path.is_file():
        raise InputError(f"cannot read {path}: it is {'a folder' if path.is_dir() else 'not a regular file'}")
    with library_errors(str(path)), path.open("rb") as stream:
        start = stream.read(8)
    if not start:
        raise InputError(f"{path} is empty")
    suffix = path.suffix.lower()
    if start.startswith(b"\xd0\xcf\x11\xe0") or suffix in (".ods", ".xlsb", ".numbers"):
        raise InputError(f"cannot read {path}: save it as .xlsx without a password, or as CSV")
    for signature, name in _SIGNATURES.items():
        if start.startswith(signature):
            return "NumPy" if name == "Excel" and suffix == ".npz" else name
    if start.startswith(b"PAR1") and _SUFFIXES.get(suffix) == "Parquet":
        return "Parquet"
    if suffix in _SUFFIXES:
        raise InputError(f"cannot read {path}: it is damaged, or is no {_SUFFIXES[suffix]} file")
    return "text"
