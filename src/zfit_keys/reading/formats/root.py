"""TTrees, RNTuples and histograms in ROOT files."""

from __future__ import annotations

import contextlib
import itertools
import re
from collections.abc import Iterator, Sequence

import awkward as ak
import numpy as np
import uproot
from uproot.behaviors.RNTuple import RNTuple
from uproot.behaviors.TH1 import Histogram

from ..._errors import InputError, unknown
from ..blocks import BLOCK_ROWS, Block, DataTable, StoredColumn, Values, checked_kind, nested_lists
from ..messages import library_errors, only_choice
from ..remote import RemoteFile, storage_options, transfer_errors
from ..sources import File
from .roofit import ROOFIT_CLASSES, roofit_refusal
from .root_branches import find_leaves
from .root_packing import interpretation

_TREES = ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple")
_HISTOGRAMS = ("TH1", "TH2", "TH3", "TProfile")


@contextlib.contextmanager
def _open_directory(file: File) -> Iterator[uproot.ReadOnlyDirectory]:
    with library_errors(file.label), contextlib.ExitStack() as stack:
        remote = file.location
        if isinstance(remote, RemoteFile) and remote.serves_ranges:
            # Given the URL, uproot fetches many baskets in one request.
            stack.enter_context(transfer_errors(remote.url))
            opened = uproot.open({remote.url: None}, array_cache=None, **storage_options(remote.url))
            size = remote.size or 0
        else:
            # An open stream, because uproot would take some paths for addresses.
            path = stack.enter_context(file.local_path())
            opened = uproot.open(stack.enter_context(path.open("rb")), array_cache=None, use_threads=False)
            size = path.stat().st_size
        directory = stack.enter_context(opened)
        if size < directory.file.fEND:
            raise InputError(f"cannot read {file.label}: it is cut short")
        yield directory


def _chosen(file: File, directory: uproot.ReadOnlyDirectory) -> str:
    """The name of the object that the user means."""
    classes = directory.classnames(cycle=False)
    trees = [name for name, kind in classes.items() if kind in _TREES]
    histograms = [name for name, kind in classes.items() if kind.startswith(_HISTOGRAMS)]
    what = "histogram" if histograms and not trees else "tree"
    of_roofit = [name for name, kind in classes.items() if kind in ROOFIT_CLASSES]
    if of_roofit and not (file.member or trees or histograms):
        raise roofit_refusal(file.label, of_roofit[0], classes[of_roofit[0]], of_roofit[1:])
    name = (file.member or only_choice(what, trees or histograms, file.label)).strip("/")
    # What lies in a workspace may be named as if that were a folder.
    for holder in of_roofit:
        if re.match(rf"{re.escape(holder)}($|[/:;])", name):
            raise roofit_refusal(file.label, holder, classes[holder], [])
    if name not in classes and name not in directory.keys(cycle=True):
        raise InputError(f"{file.label}: {unknown('tree or histogram', name, trees + histograms)}")
    return name


def load_histogram(file: File) -> Histogram | None:
    with _open_directory(file) as directory:
        name = _chosen(file, directory)
        return directory[name] if directory.classname_of(name).startswith(_HISTOGRAMS) else None


@contextlib.contextmanager
def open_tree(file: File) -> Iterator[DataTable]:
    with _open_directory(file) as directory:
        name = _chosen(file, directory)
        label, kind = f"{file.label}:{name}", directory.classname_of(name)
        if kind not in _TREES:
            what = f"a histogram ({kind})" if kind.startswith(_HISTOGRAMS) else f"a {kind}"
            raise InputError(f"{label} is {what}, not a tree: it has no columns")
        tree = directory[name]
        names, leaves = find_leaves(tree)
        is_ttree = isinstance(tree, uproot.TTree)

        def blocks(wanted: Sequence[StoredColumn]) -> Iterator[Block]:
            for start, stop in itertools.pairwise(_block_edges(tree)):
                columns = {}
                arrays: dict[int, ak.Array] = {}
                for column in wanted:
                    branch, members = leaves[column.position]
                    if id(branch) not in arrays:
                        # One branch at a time: `arrays` and `iterate` would run its name as Python.
                        how = {"interpretation": interpretation(branch, column.name)} if is_ttree else {}
                        arrays[id(branch)] = branch.array(
                            entry_start=start, entry_stop=stop, library="ak", **how
                        )
                    array = arrays[id(branch)]
                    if len(array) != stop - start:
                        raise InputError(f"column {column.name!r} has fewer entries than its tree")
                    for member in members:
                        array = array[member]
                    columns[column] = _flat(array, column)
                yield Block(stop - start, columns, stop / tree.num_entries)

        yield DataTable(label, names, blocks, f"{name.partition(';')[0]};{directory.key(name).fCycle}")


def _block_edges(tree: uproot.TTree | RNTuple) -> list[int]:
    entries = int(tree.num_entries)
    if isinstance(tree, uproot.TTree):
        return [*range(0, entries, BLOCK_ROWS), entries]
    # uproot unpacks an RNTuple's cluster whole, however little of it is asked for.
    return sorted({entries, *(int(cluster.num_first_entry) for cluster in tree.cluster_summaries)})


def _flat(array: ak.Array, column: StoredColumn) -> Values:
    if array.fields:
        members = ", ".join(f"{column.name}.{member}" for member in array.fields)
        raise InputError(f"column {column.name!r} is a group: choose among {members}")
    if array.ndim > 2:
        raise nested_lists(column)
    counts = None
    if array.ndim == 2:
        counts = np.asarray(ak.to_numpy(ak.fill_none(ak.num(array), 0)), dtype=np.int64)
        array = ak.flatten(array)
    stored = ak.to_numpy(array)
    data = checked_kind(np.ma.getdata(stored), column)
    if np.ma.is_masked(stored):
        data = np.where(stored.mask, "" if column.as_text else np.nan, data)
    return Values(data, counts)
