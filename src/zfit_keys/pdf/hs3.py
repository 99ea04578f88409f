"""Registration with `zfit.hs3`, from the constructor arguments that each PDF reports."""

from __future__ import annotations

import base64
import json
from collections.abc import Callable
from types import SimpleNamespace
from typing import Literal, cast

import pydantic.v1 as pydantic
from zfit.interface import ZfitParameter, ZfitPDF, ZfitSpace
from zfit.serialization import Serializer
from zfit.serialization.pdfrepr import BasePDFRepr
from zfit.serialization.serializer import convert_to_orm

from .._errors import InputError
from ..bridge.spaces import boxes, space_of
from ..estimates.efficiencies import Efficiency, efficiency_model_of
from ..estimates.estimate import Estimate, model_of
from ..model.templates.variations.stored import shape_from_bytes, shape_to_bytes
from ..storage.keys_format import efficiency_from_bytes, model_from_bytes, to_bytes
from ..storage.responses import response_to_bytes
from .base import KeysPDF
from .measured_variation import MeasuredVariation
from .response import FittedResponse
from .varied_yield import VariedYield

_VERSION = 1


def _encode(value: object, parameters: list[ZfitParameter], parts: list[ZfitPDF]) -> object:
    """JSON for an argument. Parameters and PDFs go to lists that zfit serialises itself."""
    if isinstance(value, VariedYield):
        raise InputError("HS3 cannot hold a varied yield that another PDF has taken over: use zfit.dill")
    if isinstance(value, MeasuredVariation):
        shape = None if value.shape is None else base64.b64encode(shape_to_bytes(value.shape)).decode()
        return {
            "variation": _encode(value.parameters, parameters, parts),
            "shape": shape,
            "log_rate": value.log_rate,
        }
    for kind, store, tag in (
        (ZfitParameter, parameters, "parameter"),
        (ZfitPDF, parts, "part"),
    ):
        if isinstance(value, kind):
            store.append(value)
            return {tag: len(store) - 1}
    if isinstance(value, ZfitSpace):
        return {"space": value.obs, "boxes": boxes(value).tolist()}
    if isinstance(value, Estimate):
        return {"estimate": base64.b64encode(to_bytes(model_of(value))).decode()}
    if isinstance(value, Efficiency):
        return {"efficiency": base64.b64encode(to_bytes(efficiency_model_of(value))).decode()}
    if isinstance(value, FittedResponse):
        return {"response": [base64.b64encode(part).decode() for part in response_to_bytes(value.model)]}
    if isinstance(value, list | tuple):
        return [_encode(item, parameters, parts) for item in value]
    return value


def _decode(value: object, parameters: list[ZfitParameter], parts: list[ZfitPDF]) -> object:
    if isinstance(value, list):
        return [_decode(item, parameters, parts) for item in value]
    if not isinstance(value, dict):
        return value
    if "variation" in value:
        shape = value["shape"] and shape_from_bytes(base64.b64decode(value["shape"]))
        return MeasuredVariation(
            [parameters[entry["parameter"]] for entry in value["variation"]], shape, tuple(value["log_rate"])
        )
    if "space" in value:
        return space_of(value["space"], value["boxes"])
    if "estimate" in value:
        return Estimate(model_from_bytes(base64.b64decode(value["estimate"])))
    if "efficiency" in value:
        return Efficiency(efficiency_from_bytes(base64.b64decode(value["efficiency"])))
    if "response" in value:
        return FittedResponse.from_bytes(list(map(base64.b64decode, value["response"])))
    return parameters[value["parameter"]] if "parameter" in value else parts[value["part"]]


class _Repr(BasePDFRepr):
    _implementation = None
    arguments: str
    parameters: list[Serializer.types.ParamTypeDiscriminated]  # type: ignore[name-defined]
    parts: list[Serializer.types.PDFTypeDiscriminated]  # type: ignore[name-defined]

    @classmethod
    def from_orm(cls, pdf: KeysPDF) -> BasePDFRepr:
        parameters: list[ZfitParameter] = []
        parts: list[ZfitPDF] = []
        given = pdf.arguments()
        if given.get("variations") and isinstance(size := given["extended"], VariedYield):
            given["extended"] = size.nominal
        encoded = {name: _encode(value, parameters, parts) for name, value in given.items()}
        # One string, because zfit replaces any bare string that equals the name of a parameter.
        arguments = json.dumps({"version": _VERSION, **encoded})
        view = SimpleNamespace(arguments=arguments, parameters=parameters, parts=parts, params={}, space=None)
        return super().from_orm(view)

    def _to_orm(self, init: dict[str, str]) -> KeysPDF:
        parameters, parts = convert_to_orm(init["parameters"]), convert_to_orm(init["parts"])
        encoded = json.loads(init["arguments"])
        if encoded.pop("version") > _VERSION:
            raise InputError(f"this {self.hs3_type} was written by a newer zfit-keys: upgrade zfit-keys")
        build = cast("Callable[..., KeysPDF]", self._implementation)
        return build(**{name: _decode(value, parameters, parts) for name, value in encoded.items()})


def register(*classes: type) -> None:
    for pdf_class in classes:
        tag = f"zfit_keys.{pdf_class.__name__}"
        namespace = {
            "__module__": __name__,
            "__annotations__": {"hs3_type": Literal[tag]},
            "_implementation": pdf_class,
            "hs3_type": pydantic.Field(tag, alias="type"),
        }
        name = f"{pdf_class.__name__}Repr"
        # Kept in the module, where pickling looks for it.
        globals()[name] = type(_Repr)(name, (_Repr,), namespace)  # type: ignore[misc]
