"""The `.keys` format: a zip archive of one JSON header and NumPy arrays. See docs/saving.md."""

from __future__ import annotations

import dataclasses
import io
import json
import math
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._files import PathLike, replacing
from ..density.arrays import Array
from ..density.base import Estimate, Facts
from ..density.domain import make_axes
from ..density.kernels import tabulated_kernel, unit_kernel
from ..density.multi.multivariate import Multivariate
from ..density.multi.sections import Section, section
from ..density.settings import Settings
from ..density.univariate import Univariate
from ..density.walls import Wall

FORMAT, VERSION = "zfit-keys", 1
_HEADER = "header.json"
_LARGEST_CONTENT = 2**34
_LARGEST_HEADER = 2**22


def save(shape: Estimate, path: PathLike) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(to_bytes(shape))


def load(path: PathLike) -> Any:
    """Read an estimate or a discriminant that was written by its `save`. Nothing in it is ever run.

    Raises:
        InputError: If the file is missing, damaged, or from a newer version.
    """
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    return from_bytes(content, str(path))


def to_bytes(shape: Estimate) -> bytes:
    return pack(*describe(shape))


def from_bytes(content: bytes, source: str = "the saved shape") -> Any:
    header, arrays = unpack(content, source)
    try:
        return READERS[header["kind"]](header, arrays)
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"{source} is damaged: {type(error).__name__}: {error}") from error


def pack(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        text = json.dumps({"format": FORMAT, "version": VERSION, **header}, indent=1, allow_nan=False)
        archive.writestr(zipfile.ZipInfo(_HEADER), text)
        for name, array in arrays.items():
            member = io.BytesIO()
            np.save(member, np.ascontiguousarray(array, dtype="<f8"), allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), member.getvalue(), zipfile.ZIP_DEFLATED, 1)
    return buffer.getvalue()


def unpack(content: bytes, source: str) -> tuple[dict[str, Any], dict[str, Array]]:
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
            return header, {name[:-4]: _array(archive.read(name)) for name in members}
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


def describe(shape: Estimate) -> tuple[dict[str, Any], dict[str, Array]]:
    settings, arrays = shape._source_settings, dict(shape._arrays())
    if settings.kernel.heights is not None:
        arrays["kernel_heights"] = settings.kernel.heights
    header = {
        "kind": "estimate",
        "settings": {
            "bounds": [[at if math.isfinite(at) else None for at in (a.lo, a.hi)] for a in settings.axes],
            "boundary": [axis.edges for axis in settings.axes],
            "bandwidth": settings.bandwidth,
            "rho": settings.rho,
            "kernel": settings.kernel.name,
            "exact": settings.exact,
            "constraints": [dataclasses.astuple(wall) for wall in settings.walls],
            "decorrelate": settings.decorrelate,
            "d_prime": settings.d_prime,
        },
        "sample": dataclasses.asdict((shape._parent if isinstance(shape, Section) else shape)._facts),
    }
    if isinstance(shape, Section):
        header["section"] = {"kept": shape._kept, "given": list(shape._given.items())}
    return header, arrays


def rebuild(header: Mapping[str, Any], arrays: dict[str, Array]) -> Estimate:
    stored, sample = header["settings"], header["sample"]
    heights = arrays.pop("kernel_heights", None)
    kernel = unit_kernel(stored["kernel"]) if heights is None else tabulated_kernel(stored["kernel"], heights)
    axes = make_axes(stored["bounds"], stored["boundary"], len(stored["bounds"]))
    bandwidth = tuple(stored["bandwidth"]) if isinstance(stored["bandwidth"], list) else stored["bandwidth"]
    walls = tuple(Wall(tuple(row), limit, edge) for row, limit, edge in stored["constraints"])
    settings = Settings(
        axes,
        bandwidth,
        stored["rho"],
        kernel,
        stored["exact"],
        walls,
        stored["decorrelate"],
        stored["d_prime"],
    )
    names = None if sample["names"] is None else tuple(sample["names"])
    facts = Facts(**{**sample, "names": names, "notes": tuple(sample["notes"])})
    if len(axes) == 1:
        return Univariate(settings, facts, arrays)
    own = {name: arrays.pop(name) for name in list(arrays) if name.startswith("section_")}
    shape = Multivariate(settings, facts, arrays)
    if "section" in header:
        return section(shape, header["section"]["kept"], dict(header["section"]["given"]), own)
    return shape


# By the header's kind. What builds on estimates adds its own.
READERS: dict[str, Callable[[Mapping[str, Any], dict[str, Array]], Any]] = {"estimate": rebuild}
