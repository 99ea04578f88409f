"""Files on servers, through fsspec. Every transfer is checked against the length that it should have."""

from __future__ import annotations

import contextlib
import io
import posixpath
import re
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO
from urllib.parse import unquote, urlsplit

from .._errors import InputError

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

# Seconds without an answer. A transfer that keeps moving may take as long as it needs.
CONNECT_TIMEOUT = 30
READ_TIMEOUT = 120
_COPY_BYTES = 2**23
_USUAL_PORTS = {"http": 80, "https": 443, "root": 1094}
# The suffixes of files that hold named objects. Grid storage adds a number to some.
_CONTAINER = r"[^/]*//[^/]*/[^?]*?\.(?:root|xlsx|xlsm|npz)(?:\.\d+)?"


@dataclass(frozen=True)
class RemoteFile:
    """What a server has told of a file: its length if it says so, and its first bytes."""

    url: str
    size: int | None
    start: bytes
    serves_ranges: bool

    @property
    def label(self) -> str:
        return _without_secrets(self.url)

    @property
    def identity(self) -> str:
        parts = urlsplit(self.url)
        port = parts.port or _USUAL_PORTS.get(parts.scheme)
        path = posixpath.normpath("/" + unquote(parts.path).lstrip("/"))
        return f"{parts.scheme}://{parts.hostname}:{port}{path}?{parts.query}"

    @contextlib.contextmanager
    def open(self) -> Iterator[BinaryIO]:
        with io.BufferedReader(_RangeReader(self)) as stream:
            yield stream

    def fetch(self, start: int, stop: int) -> bytes:
        with transfer_errors(self.url):
            system, path = _file_system(self.url)
            content: bytes = system.cat_file(path, start=start, end=stop)
        self._check_length(len(content), stop - start)
        return content

    @contextlib.contextmanager
    def downloaded(self, needs_length: bool) -> Iterator[Path]:
        """A temporary copy. `needs_length` is for a format that does not show where it should end."""
        with tempfile.TemporaryDirectory(prefix="zfit-keys-") as folder:
            copy = Path(folder, "copy")
            with transfer_errors(self.url), copy.open("wb") as target:
                system, path = _file_system(self.url)
                # Over HTTP, blocks of size zero mean one request for the whole file.
                with system.open(path, "rb", **({"block_size": 0} if _is_http(self.url) else {})) as stream:
                    if self.size is None and needs_length:
                        headers = stream.r.headers if _is_http(self.url) else {}
                        if "Content-Length" not in headers and "Transfer-Encoding" not in headers:
                            raise InputError(
                                f"cannot read {self.label}: the server does not say how long it is, so a "
                                "broken transfer would pass for its end; download it and check it first"
                            )
                    shutil.copyfileobj(stream, target, _COPY_BYTES)
            if self.size is not None:
                self._check_length(copy.stat().st_size, self.size)
            yield copy

    def _check_length(self, received: int, expected: int) -> None:
        if received != expected:
            raise InputError(
                f"cannot read {self.label}: the transfer broke ({received:,} bytes came for {expected:,})"
            )


class _RangeReader(io.RawIOBase):
    def __init__(self, file: RemoteFile) -> None:
        self._file = file
        self._size = file.size or 0
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size}
        self._position = origins[whence] + offset
        return self._position

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        count = min(len(buffer), self._size - self._position)
        if count <= 0:
            return 0
        buffer[:count] = self._file.fetch(self._position, self._position + count)
        self._position += count
        return count


def find_remote(text: str, first_bytes: int) -> tuple[list[RemoteFile], str | None]:
    """The files that a URL names, and what follows their colon."""
    with transfer_errors(text):
        *likelier, (url, member) = _readings(text)
        for other_url, other_member in likelier:
            with contextlib.suppress(OSError):
                return [_probe(match, first_bytes) for match in _matching(other_url)], other_member
        return [_probe(match, first_bytes) for match in _matching(url)], member


def _readings(text: str) -> list[tuple[str, str | None]]:
    """The ways to split a URL from an object's name, the likeliest first."""
    if plain := re.fullmatch(rf"({_CONTAINER}):([^?]*)(\?.*|)", text, re.IGNORECASE):
        return [(plain[1] + plain[3], plain[2] or None)]
    url, _, member = text.rpartition(":")
    colon_is_in_path = url.count("/") > 2
    if not colon_is_in_path:
        return [(text, None)]
    if re.match(rf"{_CONTAINER}\?", text, re.IGNORECASE):
        # A server may ignore the query, and the object's name with it.
        return [(url, member or None), (text, None)]
    return [(text, None), (url, member or None)]


def _matching(url: str) -> list[str]:
    if "*" not in url.partition("?")[0]:
        return [url]
    system, pattern = _file_system(url)
    paths = sorted(system.glob(pattern))
    if not paths:
        raise InputError(f"no file matches {_without_secrets(url)}")
    # The file system leaves out the start of a URL that it does not need itself.
    prefix = url.removesuffix(pattern) if url.endswith(pattern) else None
    return [system.unstrip_protocol(path) if prefix is None else prefix + path for path in paths]


def _probe(url: str, first_bytes: int) -> RemoteFile:
    system, path = _file_system(url)
    with system.open(path, "rb", cache_type="none") as stream:
        size, start = stream.size or None, stream.read(first_bytes)
        try:
            stream.seek(1)
            serves_ranges = size is not None and stream.read(2) == start[1:3]
        except ValueError:
            # This is how fsspec says that the server sends only whole files.
            serves_ranges = False
    return RemoteFile(url, size, start[:first_bytes], serves_ranges)


def _is_http(url: str) -> bool:
    return url.lower().startswith(("http://", "https://"))


def storage_options(url: str) -> dict[str, object]:
    """Keywords for fsspec, which uproot passes on too."""
    if not _is_http(url):
        return {}
    import aiohttp
    import fsspec

    configured = fsspec.config.conf.get(url.partition(":")[0], {}).get("client_kwargs", {})
    timeout = aiohttp.ClientTimeout(total=None, sock_connect=CONNECT_TIMEOUT, sock_read=READ_TIMEOUT)
    return {"client_kwargs": {"timeout": timeout, **configured}}


def _file_system(url: str) -> tuple[AbstractFileSystem, str]:
    import fsspec

    scheme = url.partition(":")[0]
    if scheme not in fsspec.available_protocols():
        raise InputError(f"cannot read {_without_secrets(url)}: fsspec knows no protocol {scheme!r}")
    try:
        return fsspec.core.url_to_fs(url, **storage_options(url))
    except ImportError as error:
        fix = "install zfit-keys with the extra [xrootd]" if scheme.startswith("root") else error
        raise InputError(f"cannot read {_without_secrets(url)}: {fix}") from error


def _without_secrets(text: str) -> str:
    """A URL may carry a password or a token, which do not belong in messages and logs."""
    return re.sub(r"(?<=://)[^/@\s]*@|\?[^\s'\"]*", "", text)


@contextlib.contextmanager
def transfer_errors(url: str) -> Iterator[None]:
    """The network's libraries raise errors of many kinds: name the file and the first cause."""
    try:
        yield
    except (InputError, Warning):
        raise
    except Exception as error:
        # fsspec reports a refused connection or a bad certificate as a missing file.
        cause = error.__cause__ if isinstance(error, FileNotFoundError) and error.__cause__ else error
        detail = " ".join(str(cause).split()) or type(cause).__name__
        if isinstance(cause, FileNotFoundError):
            detail = "the server has no such file"
        elif isinstance(cause, TimeoutError):
            detail = "the server stopped answering"
        raise InputError(_without_secrets(f"cannot read {url} ({detail})")[:400]) from error
