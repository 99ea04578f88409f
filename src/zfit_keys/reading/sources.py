"""From `path:object` or `URL:object`, with wildcards, to files of a known format."""

from __future__ import annotations

import contextlib
import filecmp
import glob
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Literal

from .._errors import InputError, warn
from .._files import PathLike
from .messages import library_errors, shown
from .remote import RemoteFile, find_remote

Source = PathLike | Sequence[PathLike]
Format = Literal["ROOT", "Parquet", "Arrow", "HDF5", "NumPy", "Excel", "text"]

_URL = re.compile(r"[A-Za-z][\w+.-]+://")
_LONGEST_NAME = 8192
_SIGNATURE_BYTES = 8
# Two files are compared in full only if so many bytes in their middles agree.
_SAMPLED_BYTES = 2**12
_OLD_OR_LOCKED_WORKBOOK = b"\xd0\xcf\x11\xe0"
_SIGNATURES: dict[bytes, Format] = {
    b"root\0": "ROOT",
    b"PAR1\x15": "Parquet",
    b"ARROW1\0\0": "Arrow",
    b"FEA1\0\0\0\0": "Arrow",
    b"\xff\xff\xff\xff": "Arrow",
    b"\x89HDF\r\n\x1a\n": "HDF5",
    b"\x93NUMPY": "NumPy",
    b"PK\x03\x04": "Excel",
}
# Any other zip archive is taken for a workbook.
_ZIP_ARCHIVES: dict[str, Format] = {".npz": "NumPy", ".zip": "text"}
_SUFFIXES: dict[str, Format] = {
    ".root": "ROOT",
    ".parquet": "Parquet",
    ".pq": "Parquet",
    ".feather": "Arrow",
    ".arrow": "Arrow",
    ".arrows": "Arrow",
    ".h5": "HDF5",
    ".hdf5": "HDF5",
    ".hdf": "HDF5",
    ".npy": "NumPy",
    ".npz": "NumPy",
    ".xlsx": "Excel",
    ".xlsm": "Excel",
}


@dataclass(frozen=True)
class File:
    """A file that exists, and the tree, histogram, sheet or array named after its colon.

    Attributes:
        label: Its name in messages.
        location: An absolute path, which a worker in another folder finds too, or a file on a server.
        identity: The same for every spelling of the file and every link to it.
    """

    label: str
    location: Path | RemoteFile
    identity: str
    member: str | None
    format: Format

    @contextlib.contextmanager
    def local_path(self) -> Iterator[Path]:
        """The file itself, or a whole copy that lasts as long as the block."""
        if isinstance(self.location, Path):
            yield self.location
        else:
            with self.location.downloaded(needs_length=self.format == "text") as copy:
                yield copy

    @contextlib.contextmanager
    def open(self) -> Iterator[BinaryIO]:
        """For reading here and there. Only those parts are fetched, if the server allows it."""
        if isinstance(self.location, RemoteFile) and self.location.serves_ranges:
            with self.location.open() as stream:
                yield stream
        else:
            with self.local_path() as path, path.open("rb") as stream:
                yield stream


def find_files(source: Source) -> list[File]:
    return [file for text in source_texts(source) for file in _expand(text)]


def source_texts(source: Source) -> list[str]:
    sources = [source] if isinstance(source, str | os.PathLike) else source
    if not isinstance(sources, Sequence) or not all(isinstance(s, str | os.PathLike) for s in sources):
        raise InputError(f"the source must be a path or a list of paths, not {shown(source)}")
    if not sources:
        raise InputError("there are no files to read")
    return [os.fsdecode(one) for one in sources]


def is_url(text: str) -> bool:
    return _URL.match(text) is not None


def _expand(text: str) -> list[File]:
    if len(text) > _LONGEST_NAME or "\0" in text or not text:
        raise InputError(f"{shown(text)} is not a file name")
    if text.lower().startswith("file://"):
        from urllib.request import url2pathname

        return _local_files(url2pathname(re.sub(r"(?i)^file://(localhost(?=/))?", "", text)))
    if not is_url(text):
        return _local_files(os.path.expanduser(text))
    remotes, member = find_remote(text, _SIGNATURE_BYTES)
    return [
        File(remote.label, remote, remote.identity, member, _format(remote.label, remote.start))
        for remote in remotes
    ]


def _local_files(text: str) -> list[File]:
    # A colon may also belong to the path, so the longest path that exists wins.
    ends = [len(text), *(i for i in reversed(range(1, len(text))) if text[i] == ":")]
    for end in ends:
        pattern, member = text[:end], text[end + 1 :]
        paths = [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern, recursive=True))
        if not paths:
            continue
        rival = next((text[:other] for other in ends if other < end and os.path.isfile(text[:other])), None)
        if rival is not None:
            warn(f"{shown(pattern, 400)} is read as a file of that name, not as a part of {rival}")
        return [_local_file(Path(path), member or None) for path in paths]
    pattern = next((text[:end] for end in ends[1:] if Path(text[:end]).suffix), text)
    missing = "no file matches" if re.search(r"[*?[]", pattern) else "there is no file"
    raise InputError(f"{missing} {shown(pattern, 400)}")


def _local_file(path: Path, member: str | None) -> File:
    label = str(path)
    with library_errors(label):
        if not path.is_file():
            raise InputError(
                f"cannot read {path}: it is {'a folder' if path.is_dir() else 'not a regular file'}"
            )
        with path.open("rb") as stream:
            start = stream.read(_SIGNATURE_BYTES)
        return File(label, path.absolute(), local_identity(path), member, _format(label, start))


def local_identity(path: PathLike) -> str:
    """What all the spellings of a path and all the links to it share, even before the file exists."""
    with contextlib.suppress(OSError):
        status = os.stat(path)
        if status.st_ino:
            return f"inode {status.st_ino} of device {status.st_dev}"
    return os.path.realpath(path)


def copies(files: Sequence[File]) -> list[tuple[File, File]]:
    """Pairs of local files with the same bytes, of which the same object is read."""
    alike: dict[tuple[int, str | None, int], list[tuple[File, Path]]] = {}
    pairs = []
    for file in files:
        if not isinstance(path := file.location, Path):
            continue
        with library_errors(file.label):
            size = path.stat().st_size
            with path.open("rb") as stream:
                stream.seek(max(size - _SAMPLED_BYTES, 0) // 2)
                earlier = alike.setdefault((size, file.member, hash(stream.read(_SAMPLED_BYTES))), [])
            twin = next((seen for seen, other in earlier if filecmp.cmp(other, path, shallow=False)), None)
        if twin is None:
            earlier.append((file, path))
        else:
            pairs.append((twin, file))
    return pairs


def _format(label: str, start: bytes) -> Format:
    if not start:
        raise InputError(f"{label} is empty")
    suffix = Path(label).suffix.lower()
    if start.startswith(_OLD_OR_LOCKED_WORKBOOK) or suffix in (".ods", ".xlsb", ".numbers"):
        raise InputError(f"cannot read {label}: save it as .xlsx without a password, or as CSV")
    for signature, name in _SIGNATURES.items():
        if start.startswith(signature):
            return _ZIP_ARCHIVES.get(suffix, name) if name == "Excel" else name
    if start.startswith(b"PAR1") and _SUFFIXES.get(suffix) == "Parquet":
        return "Parquet"
    if _SUFFIXES.get(suffix) == "HDF5":
        # Its signature may follow a block of the user's.
        return "HDF5"
    if suffix in _SUFFIXES:
        raise InputError(f"cannot read {label}: it is damaged, or is no {_SUFFIXES[suffix]} file")
    return "text"
