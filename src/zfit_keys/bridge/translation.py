"""The one walk over zfit's tree: from PDFs and parameters to nodes and numbers."""

from __future__ import annotations

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import zfit
from zfit.interface import ZfitBinnedPDF, ZfitParameter, ZfitPDF

from .._errors import InputError, warn
from ..density.arrays import Array
from ..model import formulas, line_nodes
from ..model.composites import Product, Sum, normalised_on, shares_norm
from ..model.conditioning import Joint
from ..model.foreign import Foreign, ForeignBins, ForeignNumber, Structure
from ..model.node import Frame, Node
from ..model.numbers import ONE, Constant, Number, Operation, Parameter, sum_of
from .arithmetic import arithmetic_of
from .foreign_shapes import is_zfits_own, structure_of
from .formulas import BoundFormula, Density, Method
from .parameters import Quantity, is_constant, present_value
from .programs import Code, Program, called_by, program_for
from .spaces import frame_of, own_ranges, ranges

# A subclass that defines one of these has a formula of its own.
_FORMULAS = {"_pdf", "_unnormalized_pdf", "_log_pdf", "_ext_pdf"}


class Translatable:
    """One of our own PDFs."""

    def translated(self, translator: Translator) -> Node:
        raise NotImplementedError


class Translator:
    """Gives each parameter a place, and each PDF one node however often it is used.

    Attributes:
        params: In the order of their places.
        derived: The names of the composed parameters that were met.
    """

    def __init__(self) -> None:
        self.params: list[zfit.Parameter] = []
        self.derived: set[str] = set()
        self._places: dict[zfit.Parameter, int] = {}
        self._nodes: dict[tuple[ZfitPDF, str], Node] = {}
        self._numbers: dict[ZfitParameter, Number] = {}
        self._formulas: list[tuple[BoundFormula, tuple[Node, ...]]] = []
        self._arithmetic: list[tuple[zfit.ComposedParameter, dict[str, Number]]] = []
        self._watched: list[Callable[[], bool]] = []

    def place(self, param: zfit.Parameter) -> int:
        if param not in self._places:
            self._places[param] = len(self.params)
            self.params.append(param)
        return self._places[param]

    def row(self) -> Array:
        """The present values."""
        return np.array(list(map(present_value, self.params)), float)

    @property
    def is_traceable(self) -> bool:
        return all(formula.program.is_traced for formula, _ in self._formulas)

    @property
    def is_sealed(self) -> bool:
        """True if nothing that happens later can change what the nodes compute."""
        return all(formula.program.is_sealed for formula, _ in self._formulas)

    def watch(self, still_holds: Callable[[], bool]) -> None:
        """Add a condition of `is_current`."""
        self._watched.append(still_holds)

    def is_current(self) -> bool:
        """False if translating again would give other nodes, as it may if a user's code has hidden state."""
        if any(
            arithmetic_of(param, arguments) != self._numbers[param] for param, arguments in self._arithmetic
        ):
            return False
        return all(holds() for holds in self._watched) and all(
            self._still_agrees(*entry) for entry in self._formulas
        )

    def _still_agrees(self, formula: BoundFormula, parts: tuple[Node, ...]) -> bool:
        code, program = formula.code, formula.program
        if not program.is_current():
            return False
        if not program.is_traced or (isinstance(code.owner, ZfitPDF) and _is_all_zfit(code.owner)):
            return True
        row = self.row()
        traced = formula(row, [part.adapted(row) for part in parts], code.probes)
        return bool(
            np.allclose(traced, program.directly(code), rtol=1e-4 if parts else 1e-9, atol=0, equal_nan=True)
        )

    def keep(self, old: Node, new: Node) -> None:
        """Start from a node's better lattices next time."""
        self._nodes |= {key: new for key, node in self._nodes.items() if node is old}

    def number(self, value: Quantity) -> Number:
        if is_constant(value):
            return Constant(float(present_value(value)))
        if isinstance(value, zfit.Parameter):
            return Parameter(self.place(value))
        if value not in self._numbers:
            self._numbers[value] = self._composed(value)
        return self._numbers[value]

    def _composed(self, param: zfit.ComposedParameter) -> Number:
        self.derived.add(param.name)
        if hasattr(param, "translated"):
            return param.translated(self)
        if isinstance(param, zfit.ComposedParameter):
            arguments = {name: self.number(value) for name, value in param.params.items()}
            if (number := arithmetic_of(param, arguments)) is not None:
                self._arithmetic.append((param, arguments))
                return number
        return self.called(Method(param, "value"))

    def called(self, code: Code, is_loss: bool = False) -> ForeignNumber:
        return ForeignNumber(*self._bound(code, program_for(code)), is_loss)

    def _bound(self, code: Code, program: Program) -> tuple[BoundFormula, tuple[Node, ...]]:
        formula = BoundFormula(code, program, list(map(self.place, program.params)))
        self._formulas.append((formula, tuple(map(self.own_node, program.callbacks.pdfs))))
        return self._formulas[-1]

    def yield_of(self, pdf: ZfitPDF, node: Node) -> Number:
        if isinstance(node, Sum) and node.total is not None and _sums_yields(pdf):
            self.derived.add(pdf.get_yield().name)
            return node.total
        if type(pdf) is zfit.pdf.BinnedFromUnbinnedPDF and pdf.get_yield() is pdf.pdfs[0].get_yield():
            return self.yield_of(pdf.pdfs[0], node)
        if isinstance(pdf, Translatable) and (inner := getattr(pdf, "plain", None)) is not None:
            return self.yield_of(inner, node)
        return self.number(pdf.get_yield())

    def node(self, pdf: ZfitPDF) -> Node:
        """Adapted to the parameters' present values."""
        return self._remembered(pdf, "alone", lambda: self._translated(pdf, is_inside=False))

    def line(self, pdf: ZfitPDF) -> Node:
        """For a one-dimensional PDF that is read only through its line shape."""
        own_ranges(pdf)
        return self._remembered(pdf, "inside", lambda: self._translated(pdf, is_inside=True))

    def factor(self, pdf: ZfitPDF) -> Node:
        """For a PDF whose normalisation cancels. A formula is then called only where it is wanted."""
        kind = _formula_class(pdf)
        if pdf.n_obs == 1 or is_ours(pdf) or kind in (zfit.pdf.SumPDF, zfit.pdf.ProductPDF):
            return self.node(pdf)
        return self._remembered(pdf, "factor", lambda: self._foreign(pdf, frame_of(pdf), is_inside=True))

    def own_node(self, pdf: Translatable) -> Node:
        """That of our class, even for a subclass with another formula."""
        return self._remembered(pdf, "alone" if is_ours(pdf) else "base", lambda: pdf.translated(self))

    def _remembered(self, pdf: ZfitPDF, role: str, translate: Callable[[], Node]) -> Node:
        if (pdf, role) not in self._nodes:
            with called_by(None):
                node = translate()
                self._nodes[pdf, role] = node if role == "inside" else node.adapted(self.row())
        return self._nodes[pdf, role]

    def _translated(self, pdf: ZfitPDF, is_inside: bool) -> Node:
        if is_ours(pdf):
            return pdf.translated(self)
        kind, frame, part = _formula_class(pdf), frame_of(pdf), self.line if is_inside else self.node
        if kind in (zfit.pdf.SumPDF, zfit.pdf.BinnedSumPDF):
            return self._sum(pdf, frame, list(map(part, pdf.pdfs)))
        if kind is zfit.pdf.BinnedFromUnbinnedPDF:
            return on_range(self.node(pdf.pdfs[0]), frame.names, frame.norm)
        if isinstance(pdf, ZfitBinnedPDF):
            return self.bins(pdf, "rel_counts")
        if kind is zfit.pdf.ProductPDF and pdf.n_obs > 1 and (product := self._product(pdf, frame)):
            return product
        if (
            pdf.n_obs == 1
            and np.isfinite(frame.hull).all()
            and (node := self._line(pdf, kind, frame, is_inside))
        ):
            return node
        return self._foreign(pdf, frame, is_inside)

    def _sum(self, pdf: ZfitPDF, frame: Frame, parts: Sequence[Node]) -> Node:
        conditions = [part.given for part in parts]
        if differing := frozenset().union(*conditions) - frozenset.intersection(*conditions):
            raise InputError(
                f"some terms of {pdf.name} are conditional on {', '.join(sorted(differing))} "
                "and some are not, so their sum is no density: give the conditional ones a `marginal`"
            )
        labels, fractions = tuple(labels_of_parts(pdf.pdfs)), list(pdf.params.values())
        if not _has_yields(pdf):
            numbers = list(map(self.number, fractions[:-1]))
            # These are the names that zfit gives to the arguments of the fraction that remains.
            is_rest = getattr(fractions[-1], "params", {}) == {
                f"frac_{i}": share for i, share in enumerate(fractions[:-1])
            }
            numbers.append(
                Operation("subtract", (ONE, sum_of(numbers))) if is_rest else self.number(fractions[-1])
            )
            return Sum(frame=frame, parts=tuple(parts), numbers=tuple(numbers), labels=labels)
        yields = tuple(map(self.yield_of, pdf.pdfs, parts))
        names = tuple(map(yield_name, pdf.pdfs))
        return Sum(frame=frame, parts=tuple(parts), numbers=yields, labels=labels, yield_names=names)

    def _product(self, pdf: ZfitPDF, frame: Frame) -> Node | None:
        """None unless its factors are independent, or conditional on what others describe."""
        if sum(part.n_obs for part in pdf.pdfs) > pdf.n_obs and not any(map(_holds_ours, pdf.pdfs)):
            return None
        factors = list(map(self.node, pdf.pdfs))
        for joint in [factor for factor in factors if isinstance(factor, Joint) and factor.marginal is None]:
            marginals = [other for other in factors if other is not joint and joint.given >= set(other.names)]
            names = [name for other in marginals for name in other.names]
            if sorted(names) == sorted(joint.given):
                marginal = (
                    marginals[0]
                    if len(marginals) == 1
                    else Product(frame=frame.along(names), parts=tuple(marginals))
                )
                whole = joint.with_parts([joint.conditional, marginal])
                factors = [whole if other is joint else other for other in factors if other not in marginals]
        if sum(len(factor.names) for factor in factors) > pdf.n_obs:
            return None
        return Product(frame=frame, parts=tuple(factors))

    def _line(self, pdf: ZfitPDF, kind: type, frame: Frame, is_inside: bool) -> Node | None:
        """zfit's own PDFs whose shape the model knows."""

        def numbers(*names: str) -> tuple[Number, ...]:
            return tuple(self.number(pdf.params[name]) for name in names)

        if kind is zfit.pdf.Gauss:
            return formulas.Gauss(frame=frame, numbers=numbers("mu", "sigma"))
        if kind is zfit.pdf.Exponential:
            return formulas.Exponential(frame=frame, numbers=numbers("lambda"))
        if kind is zfit.pdf.Uniform:
            return line_nodes.Uniform(frame=frame, numbers=numbers("low", "high"))
        if kind is zfit.pdf.CachedPDF and is_inside:
            return self.line(pdf.pdfs[0])
        if kind is zfit.pdf.PositivePDF and is_inside:
            return line_nodes.Positive(frame=frame, parts=(self.line(pdf.pdfs[0]),))
        if kind is zfit.pdf.ProductPDF and (is_inside or _holds_ours(pdf)):
            return line_nodes.LineProduct(frame=frame, parts=tuple(map(self.line, pdf.pdfs)))
        if kind is zfit.pdf.TruncatedPDF:
            kept = tuple(sorted(piece for limits in pdf.limits for piece in ranges(limits)))
            return line_nodes.Truncation(frame=frame, parts=(self.line(pdf.pdfs[0]),), kept=kept)
        return None

    def _foreign(self, pdf: ZfitPDF, frame: Frame, is_inside: bool) -> Node:
        code = Density(pdf, is_normalised=not is_inside)
        key = ("density", is_inside, frame.norm.tobytes()) if _is_all_zfit(pdf) else None
        formula, parts = self._bound(code, program_for(code, key))
        structure = Structure()
        if pdf.n_obs == 1:
            structure = structure_of(pdf, self.number, self.line if is_inside else None)
        if pdf.n_obs == 1 and isinstance(pdf, Translatable):
            structure = dataclasses.replace(structure, is_table=True)
        given = frozenset().union(*(part.given for part in parts))
        if isinstance(pdf, zfit.pdf.ProductPDF):
            given -= (
                {name for factor in pdf.pdfs for name in set(factor.obs) - self.node(factor).given}
                if given
                else set()
            )
        shows_parts = isinstance(
            pdf, zfit.pdf.ProductPDF | zfit.pdf.PositivePDF | zfit.pdf.TruncatedPDF | zfit.pdf.CachedPDF
        )
        return Foreign(
            frame=frame,
            parts=parts,
            formula=formula,
            has_norm=not is_inside,
            structure=structure,
            conditions=given,
            shows_parts=shows_parts,
        )

    def bins(self, pdf: ZfitBinnedPDF, method: str) -> ForeignBins:
        formula, parts = self._bound(code := Method(pdf, method), program_for(code))
        edges = tuple(np.asarray(axis.edges, float) for axis in pdf.axes)
        return ForeignBins(frame=frame_of(pdf), parts=parts, formula=formula, edges=edges)


def on_range(node: Node, names: Sequence[str], norm: Array) -> Node:
    """Normalised on other boxes. A sum of yields stays one, so that `with_consistent_yields` can see it."""
    other = normalised_on(node, names, norm)
    if other is node or not isinstance(node, Sum):
        return other
    return dataclasses.replace(node, frame=other.frame)


def with_consistent_yields(node: Node) -> Node:
    """zfit would count each yield in its part's own range, but their sum in the fit's."""
    if not isinstance(node, Sum) or node.total is None or node.is_normalised:
        return node
    strangers = [
        label for label, part in zip(node.labels, node.parts, strict=True) if not shares_norm(node, part)
    ]
    warn(
        f"{node.frame.label} has another norm than its terms {', '.join(strangers)}. Each yield is taken "
        "as the number of events in the fitted range, which zfit's own loss does not do: give the terms the "
        "same `norm`"
    )
    return node.with_parts(
        [with_consistent_yields(on_range(part, node.names, node.frame.norm)) for part in node.parts]
    )


def _formula_class(pdf: ZfitPDF) -> type:
    """The nearest class that defines the formula. A subclass that adds nothing to it is as good."""
    for base in type(pdf).__mro__:
        if (
            base.__module__.startswith(("zfit.", "zfit_keys."))
            or _FORMULAS & vars(base).keys()
            or {"_counts", "_rel_counts"} & vars(base).keys()
        ):
            return base
    return type(pdf)


def is_ours(pdf: ZfitPDF) -> bool:
    return isinstance(pdf, Translatable) and _formula_class(pdf).__module__.startswith("zfit_keys.")


def parts_of(pdf: ZfitPDF) -> Sequence[ZfitPDF]:
    # zfit's sums, products and wrappers share no public base class, but all have `pdfs`.
    return getattr(pdf, "parts", ()) if isinstance(pdf, Translatable) else getattr(pdf, "pdfs", ())


def components(pdf: ZfitPDF) -> Iterator[ZfitPDF]:
    """The PDF and everything inside it, each part after the PDF that holds it."""
    yield pdf
    for part in parts_of(pdf):
        yield from components(part)


def digest_in(pdf: ZfitPDF) -> str:
    """That of the response or the efficiency which the PDF itself holds, or an empty string."""
    curves = getattr(pdf, "simulated", None) if isinstance(pdf, Translatable) else None
    return "" if curves is None else curves.digest


def _holds_ours(pdf: ZfitPDF) -> bool:
    return any(isinstance(part, Translatable) for part in components(pdf))


def _is_all_zfit(pdf: ZfitPDF) -> bool:
    """True if no user's code runs in it."""
    return all(
        is_zfits_own(part)
        and (
            isinstance(part, zfit.pdf.SumPDF)
            or not any(isinstance(param, zfit.ComposedParameter) for param in part.params.values())
        )
        for part in components(pdf)
    )


def _has_yields(pdf: ZfitPDF) -> bool:
    """True for a sum whose fractions zfit has made from the yields of its parts."""
    pairs = zip(pdf.params.values(), pdf.pdfs, strict=True)
    return all(
        part.is_extended and getattr(share, "params", {}).get("yield_") is part.get_yield()
        for share, part in pairs
    )


def _sums_yields(pdf: ZfitPDF) -> bool:
    """True for a sum whose own yield is that of all its parts."""
    is_sum = isinstance(pdf, zfit.pdf.SumPDF | zfit.pdf.BinnedSumPDF) and pdf.is_extended and _has_yields(pdf)
    return is_sum and next(iter(pdf.params.values())).params.get("sum_yields") is pdf.get_yield()


def nominal_yield(pdf: ZfitPDF) -> ZfitParameter:
    """As the user gave it, before any variation."""
    return getattr(pdf.get_yield(), "nominal", pdf.get_yield())


def yield_name(pdf: ZfitPDF) -> str:
    return nominal_yield(pdf).name if pdf.is_extended else ""


def labels_of_parts(parts: Sequence[ZfitPDF]) -> list[str]:
    """The label that the user gave to each, or else that of its yield. Those that repeat are numbered."""
    labels = [given_label(part) or _yield_label(part) or type(part).__name__ for part in parts]
    return [
        f"{label} {labels[: place + 1].count(label)}" if labels.count(label) > 1 else label
        for place, label in enumerate(labels)
    ]


def given_label(pdf: ZfitPDF) -> str:
    """Empty if the PDF has only the name that its class gives to all."""
    # zfit puts these words around the name of a PDF that it extends or bins.
    bare = (
        str(pdf.label or pdf.name or "")
        .removeprefix("Binned_")
        .removesuffix("_extended")
        .removesuffix("_ext")
    )
    inner = getattr(pdf, "plain", pdf)
    kinds: list[type] = [
        type(inner),
        *([type(inner.pdfs[0])] if isinstance(inner, zfit.pdf.BinnedFromUnbinnedPDF) else []),
    ]
    return "" if any(bare in _usual_names(kind) for kind in kinds) else bare


@functools.cache
def _usual_names(kind: type) -> set[str | None]:
    default = inspect.signature(kind.__init__).parameters.get("name")  # type: ignore[misc]
    return {base.__name__ for base in kind.__mro__} | {getattr(default, "default", None)}


def _yield_label(pdf: ZfitPDF) -> str:
    size = nominal_yield(pdf) if pdf.is_extended else None
    return str(size.label) if isinstance(size, zfit.Parameter) else ""
