"""The zip archives that workbooks and .npz files are."""

from __future__ import annotations

import math
import zipfile
from pathlib import Path

from ..._errors import InputError

# A small file may pack as well as it likes.
_HARMLESS_BYTES = 2**24


def check_expansion(path: Path, most: int, most_ratio: float = math.inf) -> None:
    """Refuse an archive by its stated sizes, which `zipfile` never reads beyond."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    limit = min(most, max(_HARMLESS_BYTES, most_ratio * path.stat().st_size))
    if size > limit:
        raise InputError(f"it would unpack to {size / 2**20:,.0f} MiB; the limit is {limit / 2**20:,.0f} MiB")
