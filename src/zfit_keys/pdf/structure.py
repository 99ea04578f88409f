"""The PDFs inside a model, and their lattices."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator

from zfit.interface import ZfitPDF

from ..bridge.parameters import is_constant, present_value
from ..model.lattices.other_shapes import is_zfits_own, position_parameters
from ..model.lattices.refinement import Lattice, LatticeInput
from .base import KeysPDF
from .numerics.checked_graphs import checked_lattices

__all__ = ["checked_lattices", "components", "lattice_inputs", "lattice_state", "parts_of", "refine_lattices"]


def components(pdf: ZfitPDF) -> Iterator[ZfitPDF]:
    """The PDF and everything inside it, each part after the PDF that holds it."""
    yield pdf
    for part in parts_of(pdf):
        yield from components(part)


def refine_lattices(models: Iterable[ZfitPDF]) -> bool:
    """Make every lattice fine and long enough for the parameters' present values.

    Returns:
        True if a lattice changed. Graphs traced before then hold the old one: trace again, and refit.
    """
    changed = [lattice.refine() for lattice in _lattices(models)]
    return any(changed)


def lattice_state(models: Iterable[ZfitPDF]) -> tuple[int, ...]:
    """A key for graphs, which changes whenever `refine_lattices` changes a lattice of these models."""
    return tuple(lattice.version for lattice in _lattices(models))


def lattice_inputs(pdfs: Iterable[ZfitPDF]) -> list[LatticeInput]:
    """All that can change the line shapes of these PDFs."""
    inputs = []
    for pdf in dict.fromkeys(part for whole in pdfs for part in components(whole)):
        if isinstance(pdf, KeysPDF):
            inputs += pdf.lattice_inputs()
            continue
        places = set(position_parameters(pdf))
        for param in dict.fromkeys(pdf.params.values()):
            if not is_constant(param) and (param in places or is_zfits_own(pdf)):
                is_size = param not in places or not is_zfits_own(pdf)
                inputs.append(LatticeInput(functools.partial(present_value, param), param in places, is_size))
    return inputs


def parts_of(pdf: ZfitPDF) -> Iterable[ZfitPDF]:
    # zfit's sums, products and wrappers share no public base class, but all have `pdfs`.
    return pdf.parts if isinstance(pdf, KeysPDF) else getattr(pdf, "pdfs", ())


def _lattices(models: Iterable[ZfitPDF]) -> list[Lattice]:
    ours = [pdf for model in models for pdf in components(model) if isinstance(pdf, KeysPDF)]
    return [pdf.lattice for pdf in dict.fromkeys(ours) if pdf.lattice is not None]
