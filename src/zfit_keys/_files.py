"""Atomic writing."""

from __future__ import annotations

import contextlib
import os
import shutil
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ._errors import InputError

PathLike = str | os.PathLike[str]

_ACCESS_LIST = "system.posix_acl_access"


def as_path(path: PathLike) -> Path:
    """Refuse what cannot name a file."""
    text = os.fspath(path) if isinstance(path, os.PathLike) else path
    if not isinstance(text, str) or not text or "\0" in text:
        raise InputError(f"a file name is needed, not {path!r:.60}")
    return Path(text)


@contextlib.contextmanager
def _write_errors(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def check_writable(path: PathLike) -> None:
    """Refuse a hopeless output path before the long work that would fill it."""
    target = as_path(path)
    with _write_errors(path):
        if target.is_dir():
            raise InputError(f"cannot write {target}: it is a folder")
        if not target.parent.is_dir():
            raise InputError(f"cannot write {target}: the folder {target.parent} does not exist")
        folder = os.path.dirname(os.path.realpath(target))
        if not _is_stream(target) and not os.access(folder, os.W_OK):
            raise InputError(f"cannot write {target}: the folder {folder} is missing or read-only")


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which takes the place of `path` once complete.

    A file that is replaced keeps its permissions, and a link keeps pointing at it.
    """
    check_writable(path)
    target = Path(os.path.realpath(path))
    beside = None if _is_stream(Path(path)) else target.parent
    # Nobody else can enter the scratch folder, so a private file is never readable on its way.
    folder = tempfile.TemporaryDirectory
    with _write_errors(path), folder(prefix=".", dir=beside, ignore_cleanup_errors=True) as private:
        scratch = Path(private, f"new{Path(path).suffix}")
        yield scratch
        if beside is None:
            with scratch.open("rb") as content, open(path, "wb") as stream:
                shutil.copyfileobj(content, stream)
            return
        with scratch.open("rb+") as content:
            # A network disk may report that it is full only now.
            os.fsync(content.fileno())
        if target.exists():
            _copy_permissions(target, scratch)
        os.replace(scratch, target)


def _is_stream(path: Path) -> bool:
    """A device or a pipe, which is written to but never replaced."""
    return path.exists() and not path.is_file()


def _copy_permissions(old: Path, new: Path) -> None:
    status = old.stat()
    mode = stat.S_IMODE(status.st_mode)
    if os.name == "posix":
        for owner, group in ((status.st_uid, -1), (-1, status.st_gid)):
            with contextlib.suppress(OSError):
                os.chown(new, owner, group)
    # Only Linux has these functions, and only some files have such a list.
    with contextlib.suppress(AttributeError, OSError):
        os.setxattr(new, _ACCESS_LIST, os.getxattr(old, _ACCESS_LIST))
    if new.stat().st_gid != status.st_gid:
        # The rights of the old group must not pass to another, which gets what everybody has.
        mode = mode & ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    # Some file systems have no permissions to set.
    with contextlib.suppress(PermissionError):
        new.chmod(mode)
