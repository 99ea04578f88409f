"""A profiled loss as zfit objects: PDFs whose templates are tilted, and a constraint for each sample."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
import tensorflow as tf
import zfit
from zfit.core.constraint import BaseConstraint
from zfit.interface import ZfitBinnedPDF, ZfitPDF

from .._errors import InputError
from ..density.arrays import Array
from ..model.cells import arrays_in, bins_of
from ..model.jets import Jet
from ..model.node import Node
from ..model.numbers import Vector
from ..model.profiling.profiled import tilting
from ..model.profiling.sample_term import AnyBasis, ProfilingTerm
from ..model.profiling.simulations import ErrorBasis
from ..model.values import Values
from .node_pdf import Answering, CallNorm, NodePDF
from .questions import Question
from .translation import Translator, components, digest_in
from .wrapping import Wrapped


class ProfiledTemplate:
    """The coefficients of one template. A fit may exchange its basis for one that suits other values."""

    def __init__(self, basis: AnyBasis) -> None:
        self.basis = basis
        self.coefficients = [zfit.Parameter(name, 0.0, stepsize=1.0) for name in basis.coefficient_names]

    def term(self, translator: Translator) -> ProfilingTerm:
        basis = self.basis
        translator.watch(lambda: self.basis is basis)
        return basis.term(Vector(list(map(translator.number, self.coefficients))))

    def is_in(self, pdf: ZfitPDF) -> bool:
        if isinstance(self.basis, ErrorBasis):
            return self.basis.curves.digest in map(digest_in, components(pdf))
        estimates = (self.basis.source.estimate, *self.basis.twins)
        return any(getattr(part, "estimate", None) in estimates for part in components(pdf))


class _Profiled(Answering):
    """Another PDF, with the templates inside it tilted.

    Attributes:
        plain: That PDF.
    """

    def _wrap(self, plain: ZfitPDF, templates: Sequence[ProfiledTemplate]) -> dict[str, object]:
        """Gives the arguments of zfit's constructor."""
        self.plain, self.templates, self.parts = plain, list(templates), (plain,)
        params = [
            *plain.get_params(None, False),
            *(param for entry in templates for param in entry.coefficients),
        ]
        return {
            "obs": plain.space,
            "params": {f"param_{index}": param for index, param in enumerate(params)},
            "extended": plain.get_yield() if plain.is_extended else None,
            "norm": plain.norm,
            "name": plain.name,
            "label": plain.label,
        }

    def translated(self, translator: Translator) -> Node:
        terms = [template.term(translator) for template in self.templates]
        return translator.node(self.plain).rebuilt(tilting(terms))

    @functools.cached_property
    def pdfs(self) -> list[ZfitPDF]:
        """The terms of a sum or the factors of a product, with their templates tilted too."""
        return [with_tilts(part, self.templates) for part in getattr(self.plain, "pdfs", ())]

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.plain, self.templates)

    def add_cache_deps(self, cache_deps: object, allow_non_cachable: bool = True) -> None:
        """See `KeysPDF`."""

    def __getattr__(self, name: str) -> object:
        if name in ("estimate", "fracs") and "plain" in vars(self):
            return getattr(self.plain, name)
        raise AttributeError(name)

    def to_dict(self) -> None:
        self.get_repr()

    @classmethod
    def get_repr(cls) -> None:
        raise InputError(
            "HS3 cannot hold a profiled template: save the model that was given to profile_templates, "
            "or use zfit.dill"
        )


class ProfiledPDF(_Profiled, NodePDF):
    def __init__(self, plain: zfit.pdf.BasePDF, templates: Sequence[ProfiledTemplate]) -> None:
        super().__init__(**self._wrap(plain, templates))

    @property
    def node_names(self) -> Sequence[str]:
        return getattr(self.plain, "node_names", self.plain.obs)


class ProfiledBins(_Profiled, zfit.pdf.BaseBinnedPDF):
    def __init__(self, plain: ZfitBinnedPDF, templates: Sequence[ProfiledTemplate]) -> None:
        super().__init__(**self._wrap(plain, templates))

    @zfit.supports(norm=True)
    def _rel_counts(self, x: zfit.data.BinnedData, norm: CallNorm) -> tf.Tensor:
        edges = {axis.name: np.asarray(axis.edges, float) for axis in self.plain.axes}
        ends = np.vstack(arrays_in(bins_of(edges)))
        table = tf.constant(np.vstack([ends[::2], ends[1::2]]).T)
        return tf.reshape(
            self.ask(Question((), tuple(edges), "frame"), table), [len(axis) - 1 for axis in edges.values()]
        )

    @zfit.supports(norm=True)
    def _counts(self, x: zfit.data.BinnedData, norm: CallNorm) -> tf.Tensor:
        return self._rel_counts(x, norm) * self.plain.get_yield()


def with_tilts(pdf: ZfitPDF, templates: Sequence[ProfiledTemplate]) -> ZfitPDF:
    inside = [template for template in templates if template.is_in(pdf)]
    if not inside:
        return pdf
    return ProfiledBins(pdf, inside) if isinstance(pdf, ZfitBinnedPDF) else ProfiledPDF(pdf, inside)


def without_tilts(pdf: ZfitPDF) -> ZfitPDF:
    return pdf.plain if isinstance(pdf, _Profiled) else pdf


class SampleConstraint(BaseConstraint):
    """The negative log-likelihood of a template's sample, with the prior, times `unit`.

    Args:
        template: The template.
        unit: The factor by which the rest of the loss exceeds a negative log-likelihood, as a χ² or
            weighted data do. With it the balance of the two does not depend on the weights' scale.
    """

    def __init__(self, template: ProfiledTemplate, unit: float) -> None:
        self.template, self.unit = template, unit
        params = {f"a_{index}": param for index, param in enumerate(template.coefficients)}
        super().__init__(params, name=f"sample of {template.basis.name}")

    def _value(self) -> tf.Tensor:
        row = tf.stack([param.read_value() for param in self.template.coefficients])
        return Wrapped(self._jet)(row, tf.zeros([1, 0], tf.float64))[0]

    def _jet(self, row: Array, table: Array, with_derivatives: bool) -> Jet:
        term = self.template.term(Translator())
        values = Values(row[None], Values.at(row).limits, frozenset(term.places if with_derivatives else ()))
        with np.errstate(all="ignore"):
            return term.jet(values, term.observed[None]) * self.unit
