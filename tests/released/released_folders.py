"""The folders that the releases wrote."""

import functools
import json
import pickle
import sys
import tarfile
from pathlib import Path

import pytest
import zfit

HERE = Path(__file__).parent
RELEASES = sorted(path.parent.name for path in HERE.glob("*/objects.tar.xz"))


@functools.cache
def stored(release, name):
    """One of a release's JSON files. An earlier release may not have written it."""
    path = HERE / release / f"{name}.json"
    return json.loads(path.read_text()) if path.exists() else {}


def entries(name):
    """Each release, with each key of its JSON file of that name."""
    return [(release, key) for release in RELEASES for key in stored(release, name)]


@functools.cache
def archived(release):
    with tarfile.open(HERE / release / "objects.tar.xz") as archive:
        return {member.name: archive.extractfile(member).read() for member in archive}


def files(folder=""):
    """Each release, with each file in that folder of its archive. Of files with the same bytes, the first."""
    first = {}
    for release in RELEASES:
        for file, content in archived(release).items():
            if file.rpartition("/")[0] == folder:
                first.setdefault((release, content), file)
    return [(release, file) for (release, _), file in first.items()]


def name_in(file):
    return file.rpartition("/")[2].split(".")[0]


def load(release, file):
    content = archived(release)[file]
    if file.endswith(".hs3"):
        return next(iter(zfit.hs3.loads(json.loads(content))["distributions"].values()))
    if b"_create_code" in content and sys.version_info[:2] != (3, 11):
        pytest.skip("dill stores bytecode, which only the Python that wrote it can run")
    return (pickle if file.endswith(".pickle") else zfit.dill).loads(content)
