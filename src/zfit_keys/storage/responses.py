"""A response as bytes, inside a saved PDF."""

from __future__ import annotations

from .._errors import InputError
from ..density.models.response import ResponseModel
from . import keys_format
from .archive import VERSION, pack, unpack


def response_to_bytes(model: ResponseModel) -> list[bytes]:
    """The response's own arrays, and then its efficiency if it has one."""
    parts = [pack({"version": VERSION, "kind": "response"}, model.arrays())]
    return parts if model.efficiency is None else [*parts, keys_format.to_bytes(model.efficiency)]


def response_from_bytes(parts: list[bytes]) -> ResponseModel:
    efficiency = keys_format.efficiency_from_bytes(parts[1]) if len(parts) > 1 else None
    try:
        return ResponseModel.from_arrays(unpack(parts[0], "the saved response")[1], efficiency)
    except (KeyError, IndexError, TypeError) as error:
        raise InputError(f"the saved response is damaged ({error})") from error
