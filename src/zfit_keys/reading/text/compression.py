"""The bytes of a text table that may be compressed, or be a member of a zip archive."""

from __future__ import annotations

import bz2
import contextlib
import gzip
import io
import lzma
import re
import shutil
import tempfile
import zipfile
from typing import IO, cast

from ..._errors import InputError, unknown
from ..messages import listed, shown

_BZIP2 = re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)")
# What else people compress. These formats are read here and there, which a compressed stream does not allow.
_NO_TEXT = {
    "a ROOT file": re.compile(rb"root\0"),
    "a Parquet file": re.compile(rb"PAR1\x15"),
    "an Arrow file": re.compile(rb"ARROW1\0"),
    "an HDF5 file": re.compile(rb"\x89HDF"),
    "a NumPy file": re.compile(rb"\x93NUMPY"),
    "a workbook or another zip archive": re.compile(rb"PK\x03\x04"),
    "a tar archive": re.compile(rb"(?s).{257}ustar(\0|  \0)"),
}
_PICKLE = re.compile(rb"\x80[\x04\x05]\x95|\x80[\x02\x03][c\]}(]")
_FIRST_BYTES = 512


def unpacked(
    raw: io.BufferedReader, member: str | None, stack: contextlib.ExitStack
) -> tuple[IO[bytes], str | None]:
    """A stream that can be rewound, and the member of the zip archive that it is, if any."""
    if raw.peek(4).startswith(b"PK\x03\x04"):
        archive = stack.enter_context(zipfile.ZipFile(raw))
        member = _chosen_member(archive, member)
        stream = stack.enter_context(archive.open(member))
    elif member is not None:
        raise InputError(f"it is a single table: leave out {shown(':' + member)}")
    else:
        stream = cast(IO[bytes], stack.enter_context(_decompressed(raw)))
    _check_is_text(stream.read(_FIRST_BYTES))
    stream.seek(0)
    return stream, member


def _decompressed(raw: io.BufferedReader) -> io.BufferedIOBase:
    start = raw.peek(_FIRST_BYTES)
    if start.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=raw)
    if _BZIP2.match(start):
        return bz2.BZ2File(raw)
    if start.startswith(b"\xfd7zXZ\0"):
        return lzma.LZMAFile(raw)
    if start.startswith(b"\x28\xb5\x2f\xfd"):
        return _zstandard_copy(raw)
    return raw


def _zstandard_copy(raw: io.BufferedReader) -> io.BufferedIOBase:
    """Arrow's decompressor cannot go back, so it fills a temporary file."""
    import pyarrow as pa

    with contextlib.ExitStack() as stack:
        copy = stack.enter_context(tempfile.TemporaryFile())
        with open(raw.name, "rb") as packed:
            shutil.copyfileobj(pa.CompressedInputStream(packed, "zstd"), copy)
        copy.seek(0)
        stack.pop_all()
    return copy


def _chosen_member(archive: zipfile.ZipFile, member: str | None) -> str:
    # macOS adds a hidden companion to each file that it packs.
    names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|(^|/)\.", name)]
    if member is None and len(names) != 1:
        raise InputError(f"it holds {len(names)} files ({listed(names)}): name one after a colon")
    member = member or names[0]
    if member not in names:
        raise unknown("file", member, names)
    if archive.getinfo(member).flag_bits & 1:
        raise InputError(f"{shown(member)} is locked by a password: unpack it first")
    return member


def _check_is_text(start: bytes) -> None:
    for kind, signature in _NO_TEXT.items():
        if signature.match(start):
            raise InputError(f"it is or holds {kind}: unpack it first")
    if _PICKLE.match(start):
        raise InputError(
            "it is a Python pickle, which is never loaded. If you trust it, convert it with "
            'pandas.read_pickle(path).to_parquet("table.parquet")'
        )
