"""Writing replaces a file whole or not at all, and keeps what was set on it."""

import errno
import os
import stat
import threading

import pytest

from zfit_keys import InputError
from zfit_keys._files import replacing


def write(path, text):
    with replacing(path) as scratch:
        assert stat.S_IMODE(scratch.parent.stat().st_mode) == 0o700
        scratch.write_text(text)


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o755, 0o444])
def test_permissions_and_links_are_kept(tmp_path, mode):
    target, link = tmp_path / "a.keys", tmp_path / "link.keys"
    target.write_text("old")
    target.chmod(mode)
    link.symlink_to(target)
    write(link, "new")
    assert (target.read_text(), stat.S_IMODE(target.stat().st_mode), link.is_symlink()) == ("new", mode, True)


def test_a_new_file_has_the_usual_permissions(tmp_path):
    write(tmp_path / "a", "")
    (tmp_path / "b").touch()
    assert (tmp_path / "a").stat().st_mode == (tmp_path / "b").stat().st_mode


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_failure_leaves_the_old_file_alone(tmp_path, failure):
    (tmp_path / "a").write_text("old")
    with pytest.raises((InputError, KeyboardInterrupt)), replacing(tmp_path / "a") as scratch:
        scratch.write_text("half")
        raise failure
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    writer = threading.Thread(target=write, args=(tmp_path / "pipe", "new"))
    writer.start()
    assert (tmp_path / "pipe").read_text() == "new"
    writer.join()
    assert (tmp_path / "pipe").is_fifo()


@pytest.mark.parametrize("path", [None, 3, "", "a\0", "x" * 5000, b"a"])
def test_what_is_no_path_is_refused(path):
    with pytest.raises(InputError):
        write(path, "")
