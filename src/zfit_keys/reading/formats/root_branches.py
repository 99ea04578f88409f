"""The names of a tree's columns: `object.member`, whether or not the object was split into branches."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import awkward as ak
import uproot
from uproot.behaviors.RNTuple import HasFields, RNTuple

from ..names import ColumnNames

_DIMENSIONS = re.compile(r"\[\w*\]")


class Leaf(NamedTuple):
    """A branch or field, and the way through its records to one column."""

    branch: uproot.TBranch | HasFields
    members: tuple[str, ...]


def find_leaves(tree: uproot.TTree | RNTuple) -> tuple[ColumnNames, list[Leaf]]:
    if not isinstance(tree, uproot.TTree):
        fields = list(tree.iteritems())
        return ColumnNames([path for path, _ in fields]), [Leaf(field, ()) for _, field in fields]
    names: list[str] = []
    leaves: list[Leaf] = []
    aliases: dict[str, list[int]] = defaultdict(list)
    for path, branch in _end_branches(tree, ()):
        full = _dotted(path)
        for members in _members(branch):
            spellings = [".".join([name, *members]) for name in (branch.name, ".".join(path), "/".join(path))]
            # The member alone fits it, and so does each object that it lies in.
            if members or len(path) > 1:
                spellings.append(".".join([full, *members]).rpartition(".")[2])
            spellings += [_dotted(path[:depth]) for depth in range(1, len(path))]
            spellings += [".".join([full, *members[:depth]]) for depth in range(len(members))]
            for spelling in spellings:
                aliases[spelling].append(len(names))
            names.append(".".join([full, *members]))
            leaves.append(Leaf(branch, members))
    return ColumnNames(names, aliases=aliases), leaves


def _end_branches(
    parent: uproot.TTree | uproot.TBranch, path: tuple[str, ...]
) -> Iterator[tuple[tuple[str, ...], uproot.TBranch]]:
    for branch in parent.branches:
        if branch.branches:
            yield from _end_branches(branch, (*path, branch.name))
        else:
            yield (*path, branch.name), branch


def _dotted(path: tuple[str, ...]) -> str:
    """ROOT repeats the parents' names in some branches' own: `evt/P3/P3.Px` is `evt.P3.Px`."""
    if len(path) == 1:
        return path[0].rstrip(".")
    words: list[str] = []
    for name in path:
        parts = _DIMENSIONS.sub("", name).rstrip(".").split(".")
        repeated = next((n for n in range(len(parts) - 1, 0, -1) if words[-n:] == parts[:n]), 0)
        words += parts[repeated:]
    return ".".join(words)


def _members(branch: uproot.TBranch) -> list[tuple[str, ...]]:
    """Those of a list of leaves or of an unsplit object. A plain branch has one, with no name."""
    leaves = branch.member("fLeaves")
    if len(leaves) > 1:
        return [(leaf.member("fName"),) for leaf in leaves]
    if not branch.has_member("fClassName"):
        return [()]
    try:
        form = branch.interpretation.awkward_form(branch.file)
    except Exception:
        # uproot cannot read every class. That must not keep anyone from the tree's other branches.
        return [()]
    return list(_fields(form)) or [()]


def _fields(form: ak.forms.Form) -> Iterator[tuple[str, ...]]:
    while form.is_list or form.is_option or form.is_indexed:
        form = form.content
    if not form.is_record:
        yield ()
        return
    for name in form.fields:
        # uproot adds members of its own, such as @num_bytes.
        if not name.startswith("@"):
            yield from ((name, *inner) for inner in _fields(form.content(name)))
