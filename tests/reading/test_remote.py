"""Files on servers that the tests start: the same values as from the disk, or an error."""

import os
import pickle
import shutil
import ssl
import tempfile
from pathlib import Path

import fsspec
import numpy as np
import pandas as pd
import pytest
import trustme
import uproot
from servers import http_server, xrootd_server

from zfit_keys import InputError, KeysWarning, read, read_chunks

X, OTHER = np.random.default_rng(1).random((2, 20_000))
FILES = ["a.root:t", "tuple.root", "a.parquet", "a.csv", "a.csv.gz", "a.npz", "a.xlsx:Sheet1"]


@pytest.fixture(scope="module")
def folder():
    # Not under pytest's own folder, which a server that runs as another user cannot enter.
    with tempfile.TemporaryDirectory() as name:
        folder, table = Path(name), pd.DataFrame({"x": X, "other": OTHER})
        folder.chmod(0o777)
        with uproot.recreate(folder / "a.root") as file:
            file.mktree("t", {"x": X, "other": OTHER})
            file["h"] = np.histogram(X, 20)
        with uproot.recreate(folder / "tuple.root") as file:
            file.mkrntuple("t", {"x": X, "other": OTHER})
        shutil.copy(folder / "a.root", folder / "a2.root")
        table.to_parquet(folder / "a.parquet")
        table.to_csv(folder / "a.csv", index=False)
        table.to_csv(folder / "a.csv.gz", index=False)
        table[:500].to_excel(folder / "a.xlsx", index=False)
        np.savez(folder / "a.npz", x=X, other=OTHER)
        yield folder


@pytest.fixture
def server(folder):
    with http_server(folder) as server:
        yield server


def assert_whole(url):
    expected = X[:500] if "xlsx" in url else X
    np.testing.assert_allclose(read(url, "x").values[:, 0], expected, rtol=0, atol=1e-15)


@pytest.mark.parametrize("ranges", [True, False])
@pytest.mark.parametrize("name", FILES)
def test_every_format(server, name, ranges):
    server.ranges = ranges
    assert_whole(f"{server.url}/{name}")


@pytest.mark.parametrize("fault", ["dropped", "short"])
@pytest.mark.parametrize("ranges", [True, False])
@pytest.mark.parametrize("name", FILES)
def test_a_broken_transfer_is_an_error(server, name, ranges, fault):
    server.ranges, server.fault = ranges, fault
    with pytest.raises(InputError, match=f"cannot read {server.url}/{name.partition(':')[0]}"):
        read(f"{server.url}/{name}", ["x", "other"])


def test_text_of_unknown_length_is_refused(server):
    server.ranges = server.lengths = False
    assert_whole(f"{server.url}/a.root:t")
    with pytest.raises(InputError, match="does not say how long"):
        read(f"{server.url}/a.csv", "x")


def test_only_the_wanted_branch_is_fetched(server, folder):
    read(f"{server.url}/a.root:t", "x")
    assert server.sent < 0.7 * (folder / "a.root").stat().st_size


def test_wildcards_parts_and_repeats(server):
    parts = pickle.loads(pickle.dumps(read_chunks(f"{server.url}/a*.root:t", "x").parts()))
    assert [sum(len(chunk.values) for chunk in part) for part in parts] == [len(X)] * 2
    with pytest.warns(KeysWarning, match="listed more than once"):
        assert len(read([f"{server.url}/a.root:t", f"{server.url}/./%61.root"], "x").values) == len(X)


def test_messages_name_the_cause_and_no_token(server):
    assert_whole(f"{server.url}/a.root?token=secret")
    for name, message in [
        ("b.root?token=secret", "404|no such file"),
        ("a.root?token=secret:h", "is a histogram"),
    ]:
        with pytest.raises(InputError, match=message) as caught:
            read(f"{server.url}/{name}", "x")
        assert "secret" not in str(caught.value)
    with pytest.raises(InputError, match="no protocol 'rot'"):
        read("rot://127.0.0.1//a.root", "x")


def test_https_checks_the_certificate(folder, monkeypatch):
    authority, tls, trusting = (
        trustme.CA(),
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER),
        ssl.create_default_context(),
    )
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.configure_trust(trusting)
    with http_server(folder, tls) as server:
        with pytest.raises(InputError, match="certificate"):
            read(f"{server.url}/a.root:t", "x")
        monkeypatch.setitem(fsspec.config.conf, "https", {"ssl": trusting})
        assert_whole(f"{server.url}/a.root:t")
        assert_whole(f"{server.url}/a.csv")


def test_the_command_takes_urls(server, command):
    for source in (["a.root:t", "--column", "x"], ["a.root:h"]):
        status, out, _ = command(
            "shape", f"{server.url}/{source[0]}", *source[1:], "--ks-toys", 0, "--save", "a.keys"
        )
        assert status == 0
        assert "20,000" in out


def test_xrootd(folder, monkeypatch):
    for name, value in {"CONNECTIONWINDOW": 1, "CONNECTIONRETRY": 1, "TIMEOUTRESOLUTION": 1}.items():
        monkeypatch.setitem(os.environ, f"XRD_{name}", str(value))
    with xrootd_server(folder) as (url, process):
        for name in FILES:
            assert_whole(f"{url}/{name}")
        with pytest.raises(InputError, match=r"[Nn]o such file"):
            read(f"{url}/b.root:t", "x")
        first, second = read_chunks(f"{url}/a*.root:t", "x").parts()
        assert len(next(iter(first)).values) == len(X)
        process.kill()
        with pytest.raises(InputError, match=r"cannot read root://.*a2\.root"):
            list(second)
