"""Estimates, discriminants and efficiencies in the `.keys` format, which docs/guides/saving.md specifies."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import NamedTuple

from .._errors import InputError
from .._files import PathLike, as_path, replacing
from ..density.arrays import Array
from ..density.constraints import Constraint
from ..density.domain import make_axes
from ..density.geometry.region import CurvedRegion
from ..density.kernels import tabulated_kernel, unit_kernel
from ..density.models.efficiency import EfficiencyModel
from ..density.models.interface import DensityModel, Info, ModelState
from ..density.models.multivariate import Multivariate
from ..density.models.regional import Regional
from ..density.models.univariate import Univariate
from ..density.settings import Settings
from .archive import Header, pack, unpack


class DiscriminantModels(NamedTuple):
    """What is stored of a discriminant."""

    signal: DensityModel
    background: DensityModel
    prior: float


Stored = DensityModel | DiscriminantModels | EfficiencyModel
# The version of the format that brought regions and efficiencies.
_WITH_REGIONS = 2


def write(stored: Stored, path: PathLike) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(to_bytes(stored))


def read(path: PathLike) -> Stored:
    try:
        content = as_path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    return from_bytes(content, str(path))


def to_bytes(stored: Stored, compressed: bool = True) -> bytes:
    if isinstance(stored, DensityModel):
        header, arrays = _encoded(stored.state())
    elif isinstance(stored, EfficiencyModel):
        header, arrays = _encoded(ModelState(stored.settings, stored.info, stored.arrays()))
        header["kind"] = "efficiency"
    else:
        header, arrays = {"kind": "discriminant", "prior": stored.prior}, {}
        for role, model in (("signal", stored.signal), ("background", stored.background)):
            header[role], of_role = _encoded(model.state())
            arrays |= {f"{role}/{name}": array for name, array in of_role.items()}
    if any(name.endswith("region_frame") for name in arrays):
        header["version"] = _WITH_REGIONS
    return pack(header, arrays, compressed)


def from_bytes(content: bytes, source: str = "the saved shape") -> Stored:
    header, arrays = unpack(content, source)
    try:
        if header["kind"] == "estimate":
            return model_from_state(_decoded(header, arrays))
        if header["kind"] == "efficiency":
            state = _decoded(header, arrays)
            return EfficiencyModel.from_arrays(state.settings, state.info, arrays)
        if header["kind"] != "discriminant":
            raise KeyError(header["kind"])
        signal, background = (
            model_from_state(_decoded(header[role], _folder(arrays, role)))
            for role in ("signal", "background")
        )
        return DiscriminantModels(signal, background, header["prior"])
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"{source} is damaged: {type(error).__name__}: {error}") from error


def model_from_bytes(content: bytes) -> DensityModel:
    stored = from_bytes(content)
    if not isinstance(stored, DensityModel):
        raise InputError("the saved shape holds a discriminant or an efficiency, not an estimate")
    return stored


def efficiency_from_bytes(content: bytes) -> EfficiencyModel:
    stored = from_bytes(content)
    if not isinstance(stored, EfficiencyModel):
        raise InputError("the saved shape holds no efficiency")
    return stored


def model_from_state(state: ModelState) -> DensityModel:
    if state.settings.region is not None:
        return Regional.from_state(state)
    return Univariate.from_state(state) if len(state.settings.axes) == 1 else Multivariate.from_state(state)


def _folder(arrays: Mapping[str, Array], folder: str) -> dict[str, Array]:
    prefix = f"{folder}/"
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def _encoded(state: ModelState) -> tuple[dict[str, object], dict[str, Array]]:
    settings, arrays = state.settings, dict(state.arrays)
    if settings.kernel.heights is not None:
        arrays["kernel_heights"] = settings.kernel.heights
    if settings.region is not None:
        arrays |= settings.region.arrays()
    header: dict[str, object] = {
        "kind": "estimate",
        "settings": {
            "bounds": [[at if math.isfinite(at) else None for at in (a.lo, a.hi)] for a in settings.axes],
            "boundary": [axis.edges for axis in settings.axes],
            "bandwidth": settings.bandwidth,
            "rho": settings.rho,
            "kernel": settings.kernel.name,
            "exact": settings.exact,
            "constraints": [dataclasses.astuple(constraint) for constraint in settings.constraints],
            "decorrelate": settings.decorrelate,
            "d_prime": settings.d_prime,
        },
        "sample": dataclasses.asdict(state.info),
    }
    if state.kept is not None:
        header["section"] = {"kept": state.kept, "given": list(state.given.items())}
    return header, arrays


def _decoded(header: Header, arrays: Mapping[str, Array]) -> ModelState:
    sample = header["sample"]
    names = None if sample["names"] is None else tuple(sample["names"])
    info = Info(**{**sample, "names": names, "notes": tuple(sample["notes"])})
    state = ModelState(_settings(header["settings"], arrays), info, arrays)
    if "section" in header:
        section = header["section"]
        state = dataclasses.replace(state, kept=section["kept"], given=dict(section["given"]))
    return state


def _settings(stored: Header, arrays: Mapping[str, Array]) -> Settings:
    kernel_heights = arrays.get("kernel_heights")
    name, bandwidth = stored["kernel"], stored["bandwidth"]
    return Settings(
        axes=make_axes(stored["bounds"], stored["boundary"], len(stored["bounds"])),
        bandwidth=tuple(bandwidth) if isinstance(bandwidth, list) else bandwidth,
        rho=stored["rho"],
        kernel=unit_kernel(name) if kernel_heights is None else tabulated_kernel(name, kernel_heights),
        exact=stored["exact"],
        constraints=tuple(Constraint(tuple(row), limit, edge) for row, limit, edge in stored["constraints"]),
        decorrelate=stored["decorrelate"],
        d_prime=stored["d_prime"],
        region=CurvedRegion.from_arrays(arrays) if "region_frame" in arrays else None,
    )
