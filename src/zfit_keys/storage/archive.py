"""The container of the `.keys` format: a zip archive of one JSON header and arrays of doubles."""

from __future__ import annotations

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import InputError
from ..density.arrays import Array

FORMAT = "zfit-keys"
# The newest that is read. A file that needs nothing new is written as version 1, which older releases open.
VERSION = 2
_HEADER = "header.json"
# A small archive can claim to hold any amount, so what is unpacked has a limit.
_LARGEST_CONTENT = 2**34
_LARGEST_HEADER = 2**22
# Doubles hardly compress, so the fastest level loses little.
_COMPRESSION_LEVEL = 1

# Parsed JSON, whose entries are checked as they are used.
Header = Mapping[str, Any]


def pack(header: Header, arrays: Mapping[str, Array], compressed: bool = True) -> bytes:
    buffer = io.BytesIO()
    method = zipfile.ZIP_DEFLATED if compressed else zipfile.ZIP_STORED
    with zipfile.ZipFile(buffer, "w") as archive:
        text = json.dumps({"format": FORMAT, "version": 1, **header}, indent=1, allow_nan=False)
        archive.writestr(zipfile.ZipInfo(_HEADER), text)
        for name, array in arrays.items():
            member = io.BytesIO()
            np.save(member, np.ascontiguousarray(array, dtype="<f8"), allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), member.getvalue(), method, _COMPRESSION_LEVEL)
    return buffer.getvalue()


def unpack(content: bytes, source: str) -> tuple[Header, dict[str, Array]]:
    """`source` names the content in errors."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            sizes = {member.filename: member.file_size for member in archive.infolist()}
            if sum(sizes.values()) > _LARGEST_CONTENT or sizes[_HEADER] > _LARGEST_HEADER:
                raise InputError(f"{source} unpacks to more than the limit of 16 GiB (4 MiB for its header)")
            header = json.loads(archive.read(_HEADER))
            if header["format"] != FORMAT:
                raise KeyError("format")
            if header["version"] > VERSION:
                raise InputError(
                    f"{source} has format version {header['version']}, newer than the version {VERSION} "
                    "that this zfit-keys reads: upgrade zfit-keys"
                )
            members = (name for name in sizes if name.endswith(".npy"))
            return header, {name.removesuffix(".npy"): _array(archive.read(name)) for name in members}
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, KeyError, TypeError, ValueError, EOFError, RuntimeError) as error:
        state = "is truncated or damaged" if content.startswith(b"PK") else "is not a saved zfit-keys file"
        raise InputError(f"{source} {state} ({error})") from error


def _array(member: bytes) -> Array:
    stream = io.BytesIO(member)
    np.lib.format.read_magic(stream)
    shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype != "<f8" or fortran_order:
        raise ValueError("an array does not hold plain doubles")
    array = np.frombuffer(member, dtype, offset=stream.tell()).reshape(shape)
    if not np.isfinite(array).all():
        raise ValueError("an array holds NaN or infinity")
    return array
