"""Which column of a table belongs to which axis."""

from __future__ import annotations

from collections.abc import Iterable

from .._errors import InputError, warn


def column_order(axes: Iterable[object] | None, columns: Iterable[object] | None) -> list[int] | None:
    """The place among `columns` of each of the named `axes`, or None if they go by position.

    A name matches the column that is spelt exactly like it, or else the only one that differs from it in
    letter case. Further columns are left out. If either side has no names, they go by position. So they do,
    with a warning, if the names differ but none of them contradicts that order.

    Raises:
        InputError: If a name fits several columns, or only some of the axes are found.

    Example:
        >>> column_order(["x", "y"], ["weight", "Y", "X"])
        [2, 1]
    """
    wanted, offered = _names(axes), _names(columns)
    if not wanted or not offered:
        return None
    places = [_place(name, wanted, offered) for name in wanted]
    found = [place for place in places if place is not None]
    both = f"the axes are {', '.join(wanted)}, but the columns are {', '.join(offered)}"
    if len(set(found)) < len(found):
        raise InputError(f"two axes fit the same column: {both}")
    if len(found) == len(wanted):
        return found
    in_place = all(place in (None, axis) for axis, place in enumerate(places))
    if len(wanted) != len(offered) or not in_place:
        missing = [name for name, place in zip(wanted, places, strict=True) if place is None]
        raise InputError(f"no column is named {' or '.join(missing)}: {both}")
    if len(wanted) > 1:
        warn(f"{both}; they are paired by position")
    return None


def _names(labels: Iterable[object] | None) -> list[str]:
    """The labels as text. The numbers 0, 1, ... that pandas gives to unnamed columns are no names."""
    names = [] if labels is None else [str(label) for label in labels]
    return [] if names == [str(place) for place in range(len(names))] else names


def _place(name: str, wanted: list[str], offered: list[str]) -> int | None:
    places = [place for place, column in enumerate(offered) if column == name]
    if not places:
        unclaimed = [(place, column) for place, column in enumerate(offered) if column not in wanted]
        places = [place for place, column in unclaimed if column.casefold() == name.casefold()]
    if len(places) > 1:
        raise InputError(f"{name!r} fits several columns: {', '.join(offered[place] for place in places)}")
    return places[0] if places else None
