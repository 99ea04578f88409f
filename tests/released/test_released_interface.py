"""A program written against release 0.1.0 keeps working. Names, flags and keys may only be added."""

import json
from pathlib import Path

import pytest
import released_interface as interface

FOLDER = Path(__file__).parent / "0.1.0"
SIGNATURES, FLAGS, JSON_KEYS = (
    json.loads((FOLDER / f"{name}.json").read_text()) for name in ("signatures", "flags", "json_keys")
)


def breaks(old, new):
    """Why a call that suited the old arguments would fail or change with the new ones."""
    by_name = {name: (kind, default) for name, kind, default in new}
    for position, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            if kind not in (own for _, own, _ in new):
                yield f"*{name} has gone"
        elif name not in by_name:
            yield f"{name} has gone"
        elif default is not None and by_name[name][1] != default:
            yield f"{name} has another default"
        elif kind == "POSITIONAL_OR_KEYWORD" and [name, kind] not in [own[:2] for own in new[position:][:1]]:
            yield f"{name} has moved"
    known = {name for name, _, _ in old}
    for name, kind, default in new:
        if name not in known and default is None and not kind.startswith("VAR_"):
            yield f"{name} is new and has no default"


def test_every_public_name_takes_the_arguments_that_it_took():
    today = interface.signatures()
    assert SIGNATURES.keys() - today.keys() == set()
    problems = {name: list(breaks(old, today[name] or [])) for name, old in SIGNATURES.items() if old}
    assert {name: found for name, found in problems.items() if found} == {}


@pytest.mark.parametrize("command", FLAGS)
def test_every_flag_is_still_there(command):
    assert set(FLAGS[command]) - set(interface.flags(command)) == set()


@pytest.mark.parametrize("name", JSON_KEYS)
def test_every_json_key_is_still_there(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    interface.write_inputs(tmp_path)
    assert set(JSON_KEYS[name]) - set(interface.json_keys(name)) == set()
