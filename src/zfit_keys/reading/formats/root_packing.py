"""Double32_t and Float16_t, which ROOT packs as a range in their title says.

uproot takes the first brackets of a title for the range, though in an array they hold its length.
"""

from __future__ import annotations

import math
import re

import numpy as np
import uproot
from uproot.interpretation import Interpretation
from uproot.interpretation.jagged import AsJagged
from uproot.interpretation.numerical import AsDouble32, AsDtype, AsFloat16, Numerical
from uproot.interpretation.objects import AsObjects, AsStridedObjects

from ..._errors import InputError

_PACKED_LEAVES = {"TLeafD32": "Double32_t", "TLeafF16": "Float16_t"}
_RANGE = re.compile(r"\[([^][,]*),([^][,]*)(?:,([^][,]*))?\]")
# The multiples of π that ROOT knows, in the order in which it looks for them.
_ANGLES = {"2pi": 2, "2*pi": 2, "twopi": 2, "pi/2": 0.5, "pi/4": 0.25, "pi": 1}
_ALL_BITS = 32
# Without a range, a mantissa is cut to the given bits if they are no more than these.
_MOST_MANTISSA_BITS = 14
_FLOAT16_MANTISSA_BITS = 12


def interpretation(branch: uproot.TBranch, column: str) -> Interpretation:
    """uproot's own, with the packing put right."""
    packed = _packed_type(branch)
    if packed is None:
        if member := _packed_member(branch):
            raise _refusal(column, f"lies in an unsplit object with the packed member {member}")
        return branch.interpretation
    type_name, title = packed
    found = branch.interpretation
    content = found.content if isinstance(found, AsJagged) else found
    if len(branch.member("fLeaves")) > 1 or not isinstance(content, Numerical):
        raise _refusal(column, f"has a packed {type_name} in a list of leaves or behind a pointer")
    try:
        numbers = _unpacking(type_name, title, content.to_dtype.shape)
    except ValueError:
        raise _refusal(column, f"is a {type_name} with the range {title!r}") from None
    return AsJagged(numbers, found.header_bytes) if isinstance(found, AsJagged) else numbers


def _packed_type(branch: uproot.TBranch) -> tuple[str, str] | None:
    """The type and the title of a packed leaf or member."""
    for leaf in branch.member("fLeaves"):
        if leaf.classname in _PACKED_LEAVES:
            return _PACKED_LEAVES[leaf.classname], leaf.member("fTitle")
    element = branch.streamer
    if element is not None and element.has_member("fTypeName"):
        type_name = element.member("fTypeName").rstrip("*")
        if type_name in _PACKED_LEAVES.values():
            return type_name, element.member("fTitle")
    return None


def _packed_member(branch: uproot.TBranch) -> str | None:
    """A packed member, at any depth, of objects that are stored whole. It displaces those after it."""
    found = branch.interpretation
    content = found.content if isinstance(found, AsJagged) else found
    if not isinstance(content, AsObjects | AsStridedObjects):
        return None
    streamers = branch.file.streamers
    pending = [_stored_type(branch)]
    # uproot reads a Double32_t without a range rightly, except in an object that is stored without a header.
    headless = pending[0] if branch.classname == "TBranchElement" and branch.top_level else None
    seen = set()
    while pending:
        type_name = pending.pop()
        seen.add(type_name)
        pending += [inner for inner in _inner_types(type_name) if inner not in seen]
        for streamer in streamers.get(type_name, {}).values():
            for element in streamer.elements:
                held = element.name if element.typename == "BASE" else element.typename.rstrip("*")
                is_misread = _RANGE.search(element.title) or type_name == headless
                if held == "Float16_t" or (held == "Double32_t" and is_misread):
                    return f"{type_name}::{element.name}"
                pending += [held] * (held not in seen)
    return None


def _stored_type(branch: uproot.TBranch) -> str:
    element = branch.streamer
    if element is not None and element.has_member("fTypeName"):
        return element.name if element.typename == "BASE" else element.typename.rstrip("*")
    return branch.member("fClassName", none_if_missing=True) or ""


def _inner_types(type_name: str) -> list[str]:
    """What a container such as `vector<T>` or `map<int,T>` may hold."""
    arguments = type_name.partition("<")[2].rpartition(">")[0]
    return [part.strip(" *") for part in (arguments, arguments.partition(",")[2]) if part]


def _unpacking(type_name: str, title: str, shape: tuple[int, ...]) -> Numerical:
    """By the rules of ROOT's TStreamerElement."""
    low, high, bits = 0.0, 0.0, _ALL_BITS
    if found := _RANGE.search(title):
        low, high = _limit(found[1]), _limit(found[2])
        bits = int(found[3]) if found[3] and 2 <= int(found[3]) <= _ALL_BITS else _ALL_BITS
    packing = AsDouble32 if type_name == "Double32_t" else AsFloat16
    if low < high:
        return packing(low, high, bits, shape)
    if bits <= _MOST_MANTISSA_BITS:
        return packing(0.0, 0.0, bits, shape)
    if low:
        raise ValueError("the range is empty")
    if packing is AsFloat16:
        return AsFloat16(0.0, 0.0, _FLOAT16_MANTISSA_BITS, shape)
    return AsDtype(np.dtype((">f4", shape)), np.dtype(("f8", shape)))


def _limit(text: str) -> float:
    text = text.lower().replace(" ", "")
    for spelling, multiple in _ANGLES.items():
        if spelling in text:
            return -multiple * math.pi if "-" in text else multiple * math.pi
    return float(text)


def _refusal(column: str, what: str) -> InputError:
    return InputError(
        f"column {column!r} {what}, which only ROOT unpacks rightly: save it as a plain double, "
        "for example with RDataFrame's Define and Snapshot"
    )
