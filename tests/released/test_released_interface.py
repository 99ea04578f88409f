"""A program written against a release keeps working. Names, flags and keys may only be added."""

import functools

import pytest
import released_interface as interface
from released_folders import RELEASES, entries, stored


def breaks(old, new):
    """Why a call that suited the old arguments would fail or change with the new ones."""
    by_name = {name: (kind, default) for name, kind, default in new}
    for position, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            if kind not in (new_kind for _, new_kind, _ in new):
                yield f"*{name} has gone"
        elif name not in by_name:
            yield f"{name} has gone"
        elif default is not None and by_name[name][1] != default:
            yield f"{name} has another default"
        elif kind == "POSITIONAL_OR_KEYWORD" and [name, kind] not in [arg[:2] for arg in new[position:][:1]]:
            yield f"{name} has moved"
    known = {name for name, _, _ in old}
    for name, kind, default in new:
        if name not in known and default is None and not kind.startswith("VAR_"):
            yield f"{name} is new and has no default"


@pytest.mark.parametrize("release", RELEASES)
def test_every_public_name_takes_the_arguments_that_it_took(release):
    promised, today = stored(release, "signatures"), interface.signatures()
    assert promised.keys() - today.keys() == set()
    problems = {name: list(breaks(old, today[name] or [])) for name, old in promised.items() if old}
    assert {name: found for name, found in problems.items() if found} == {}


@pytest.mark.parametrize(("release", "command"), entries("flags"))
def test_every_flag_is_still_there(release, command):
    assert set(stored(release, "flags")[command]) - set(interface.flags(command)) == set()


@pytest.fixture(scope="module")
def json_keys_today():
    """Each command runs once for all releases."""
    return functools.cache(interface.json_keys)


@pytest.mark.parametrize(("release", "name"), entries("json_keys"))
def test_every_json_key_is_still_there(release, name, json_keys_today, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    interface.write_inputs(tmp_path)
    assert set(stored(release, "json_keys")[name]) - set(json_keys_today(name)) == set()
