"""A copy of a model in which some PDFs are replaced, at any depth."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import zfit
from zfit.interface import ZfitPDF

from ..._errors import InputError
from ...pdf.base import KeysPDF
from ...pdf.structure import components

Replace = Callable[[KeysPDF, dict[str, object]], ZfitPDF]


class Rebuilder:
    """Parts without a replacement are shared with the original, and a part that is used twice stays one.

    Args:
        replacements: For each PDF, what makes the new one from it and its arguments, already rebuilt.
    """

    def __init__(self, replacements: Mapping[ZfitPDF, Replace]) -> None:
        self._replacements = replacements
        self._done: dict[ZfitPDF, ZfitPDF] = {}

    def __call__(self, pdf: ZfitPDF) -> ZfitPDF:
        if pdf not in self._done:
            changes = any(part in self._replacements for part in components(pdf))
            self._done[pdf] = self._rebuilt(pdf) if changes else pdf
        return self._done[pdf]

    def _rebuilt(self, pdf: ZfitPDF) -> ZfitPDF:
        if isinstance(pdf, KeysPDF) and type(pdf).__module__.startswith("zfit_keys."):
            arguments = {name: self._argument(value) for name, value in pdf.arguments().items()}
            if pdf in self._replacements:
                return self._replacements[pdf](pdf, arguments)
            return type(pdf)(**arguments)  # type: ignore[arg-type]
        if type(pdf) not in _FUNCTORS:
            inner = next(part for part in components(pdf) if part in self._replacements)
            raise InputError(
                f"the template {inner.label} cannot be profiled inside a {type(pdf).__name__}, because it is "
                "not known how to copy one. Name the template in `exact` to keep it as it is"
            )
        common = {
            "extended": pdf.get_yield() if pdf.is_extended else None,
            "norm": pdf.norm,
            "name": pdf.name,
        }
        return _FUNCTORS[type(pdf)](pdf, list(map(self, pdf.pdfs)), common)

    def _argument(self, value: object) -> object:
        if isinstance(value, list):
            return list(map(self._argument, value))
        return self(value) if isinstance(value, ZfitPDF) else value


Common = dict[str, object]


def _given(pdf: ZfitPDF) -> Mapping[str, object]:
    """Arguments of the constructor that zfit keeps for serialising."""
    return pdf.hs3.original_init


def _sum(pdf: ZfitPDF, parts: list[ZfitPDF], common: Common) -> ZfitPDF:
    given = _given(pdf)
    if not given["fracs"]:
        if pdf.fracs[0].params["sum_yields"] is pdf.get_yield():
            common["extended"] = True
        elif not pdf.is_extended:
            common["extended"] = False
    return zfit.pdf.SumPDF(parts, given["fracs"], obs=pdf.space, label=pdf.label, **common)


def _binned_sum(pdf: ZfitPDF, parts: list[ZfitPDF], common: Common) -> ZfitPDF:
    # This class does not keep its arguments, so the fractions tell how it was made.
    fracs, extended = list(pdf.params.values()), pdf.get_yield() if pdf.is_extended else False
    if "sum_yields" in fracs[0].params:
        extended = True if fracs[0].params["sum_yields"] is extended else extended
        fracs = []
    elif fracs[-1].params.get("frac_0") is fracs[0]:
        fracs.pop()
    return zfit.pdf.BinnedSumPDF(
        parts, fracs or None, pdf.space, extended=extended, name=pdf.name, label=pdf.label
    )


def _product(pdf: ZfitPDF, parts: list[ZfitPDF], common: Common) -> ZfitPDF:
    return zfit.pdf.ProductPDF(parts, obs=pdf.space, **common)


def _truncated(pdf: ZfitPDF, parts: list[ZfitPDF], common: Common) -> ZfitPDF:
    # zfit may have made the yield from the integral of the part.
    if _given(pdf)["extended"] in (None, True) and parts[0].is_extended:
        common["extended"] = _given(pdf)["extended"]
    return zfit.pdf.TruncatedPDF(parts[0], pdf.limits, obs=pdf.space, label=pdf.label, **common)


def _positive(pdf: ZfitPDF, parts: list[ZfitPDF], common: Common) -> ZfitPDF:
    return zfit.pdf.PositivePDF(parts[0], pdf.epsilon, obs=pdf.space, label=pdf.label, **common)


def _convolved(pdf: ZfitPDF, parts: list[ZfitPDF], common: Common) -> ZfitPDF:
    return zfit.pdf.FFTConvPDFV1(
        **{**_given(pdf), **common, "func": parts[0], "kernel": parts[1]}, label=pdf.label
    )


def _binned(pdf: ZfitPDF, parts: list[ZfitPDF], common: Common) -> ZfitPDF:
    if common["extended"] is parts[0].get_yield():
        common["extended"] = None
    return zfit.pdf.BinnedFromUnbinnedPDF(parts[0], pdf.space, label=pdf.label, **common)


_FUNCTORS: dict[type, Callable[[ZfitPDF, list[ZfitPDF], Common], ZfitPDF]] = {
    zfit.pdf.SumPDF: _sum,
    zfit.pdf.BinnedSumPDF: _binned_sum,
    zfit.pdf.ProductPDF: _product,
    zfit.pdf.TruncatedPDF: _truncated,
    zfit.pdf.PositivePDF: _positive,
    zfit.pdf.FFTConvPDFV1: _convolved,
    zfit.pdf.BinnedFromUnbinnedPDF: _binned,
}
