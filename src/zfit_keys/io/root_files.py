"""TTrees, RNTuples and histograms in ROOT files."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import awkward as ak
import numpy as np
import uproot

from .._errors import InputError, unknown
from .sources import File
from .tables import BLOCK_ROWS, Block, Request, Table, Values, checked_kind, library_errors, only_choice

_TREES = ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple")
_HISTOGRAMS = ("TH1", "TH2", "TH3", "TProfile")


@contextlib.contextmanager
def _open_member(file: File) -> Iterator[tuple[str, str, Any]]:
    """The name, class and directory of the object that the user means."""
    # An open stream, because uproot would take some paths for addresses.
    with (
        library_errors(str(file.path)),
        file.path.open("rb") as stream,
        uproot.open(stream, array_cache=None, use_threads=False) as directory,
    ):
        if directory.file.fEND > file.path.stat().st_size:
            raise InputError(f"cannot read {file.path}: it is cut short")
        classes = directory.classnames(cycle=False)
        trees = [name for name, kind in classes.items() if kind in _TREES]
        histograms = [name for name, kind in classes.items() if kind.startswith(_HISTOGRAMS)]
        what = "histogram" if histograms and not trees else "tree"
        name = (file.member or only_choice(what, trees or histograms, str(file.path))).strip("/")
        if name not in classes and name not in directory.keys(cycle=True):
            raise InputError(f"{file.path}: {unknown('tree or histogram', name, trees + histograms)}")
        yield name, classes[name.partition(";")[0]], directory


def load_histogram(file: File) -> Any | None:
    with _open_member(file) as (name, kind, directory):
        return directory[name] if kind.startswith(_HISTOGRAMS) else None


@contextlib.contextmanager
def open_tree(file: File) -> Iterator[Table]:
    with _open_member(file) as (name, kind, directory):
        label = f"{file.path}:{name}"
        if kind not in _TREES:
            what = f"a histogram ({kind})" if kind.startswith(_HISTOGRAMS) else f"a {kind}"
            raise InputError(f"{label} is {what}, not a tree: it has no columns")
        tree = directory[name]
        branches = _branches(tree)

        def blocks(requests: Sequence[Request]) -> Iterator[Block]:
            for start, stop in itertools.pairwise(_block_edges(tree)):
                columns = {}
                for request in requests:
                    branch, leaf = branches[request.name]
                    # One branch at a time: `arrays` and `iterate` would run its name as Python.
                    array = branch.array(entry_start=start, entry_stop=stop, library="ak")
                    if len(array) != stop - start:
                        raise InputError(f"column {request.name!r} has fewer entries than its tree")
                    columns[request] = _flat(array if leaf is None else array[leaf], request)
                yield Block(stop - start, columns, stop / tree.num_entries)

        yield Table(label, list(branches), blocks)


def _branches(tree: Any) -> dict[str, tuple[Any, str | None]]:
    """Each column's branch and, in a branch with a list of leaves, its leaf."""
    if not isinstance(tree, uproot.TTree):
        return {path: (field, None) for path, field in tree.iteritems()}
    found: dict[str, tuple[Any, str | None]] = {}
    for path, branch in tree.iteritems():
        name = branch.name if branch.name not in found else path.replace("/", ".")
        leaves = [leaf.member("fName") for leaf in branch.member("fLeaves")]
        if len(leaves) > 1:
            found.update({f"{name}.{leaf}": (branch, leaf) for leaf in leaves})
        elif not branch.branches:
            found[name] = (branch, None)
    return found


def _block_edges(tree: Any) -> list[int]:
    entries = int(tree.num_entries)
    if isinstance(tree, uproot.TTree):
        return [*range(0, entries, BLOCK_ROWS), entries]
    # uproot unpacks an RNTuple's cluster whole, however little of it is asked for.
    return sorted({entries, *(int(cluster.num_first_entry) for cluster in tree.cluster_summaries)})


def _flat(array: Any, request: Request) -> Values:
    if array.fields:
        raise InputError(f"column {request.name!r} is a group: choose among {', '.join(array.fields)}")
    if array.ndim > 2:
        raise InputError(f"column {request.name!r} holds lists of lists; only one level of lists is read")
    counts = None
    if array.ndim == 2:
        counts = np.asarray(ak.to_numpy(ak.fill_none(ak.num(array), 0)), dtype=np.int64)
        array = ak.flatten(array)
    stored = ak.to_numpy(array)
    data = checked_kind(np.ma.getdata(stored), request)
    if np.ma.is_masked(stored):
        data = np.where(stored.mask, "" if request.as_text else np.nan, data)
    return Values(data, counts)
