"""From a zfit loss to a model and its data."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import zfit
from zfit.core.constraint import BaseConstraint
from zfit.interface import ZfitBinnedData, ZfitLoss, ZfitParameter, ZfitPDF

from .._errors import InputError
from ..density.arrays import Array
from ..model import constraints
from ..model.cells import reordered
from ..model.composites import Sum
from ..model.data.datasets import Counts, Dataset, InMemory
from ..model.data.events import Events
from ..model.data.fit_range import FitRange, report_left_out
from ..model.foreign import ForeignBins, ForeignNumber
from ..model.model import Channel, Model, Setting, Statistic
from ..model.node import Node
from ..model.numbers import Constant, Number, Operation, Vector
from ..model.profiling.blind_window import without_blind_events
from ..model.profiling.profiled import sample_terms
from . import checks
from .blinding import blinded_names
from .formulas import Method
from .loss_kinds import BINNED_CHI2, BINNED_NLL, UNBINNED_NLL, behaves_like
from .parameters import assign, independent_in, limits_of, present_value
from .profiled import SampleConstraint
from .spaces import frame_of, labels_of, region
from .translation import Translator, given_label, on_range, with_consistent_yields, yield_name


class TranslatedLoss:
    """One loss, read anew for every fit. What has been traced and planned is kept while it still holds."""

    def __init__(self, loss: ZfitLoss) -> None:
        if not isinstance(loss, ZfitLoss):
            raise InputError(f"expected a zfit loss, such as ExtendedUnbinnedNLL(model, data), not {loss!r}")
        self.loss, self.translator = loss, Translator()
        self.is_standard = behaves_like(loss, UNBINNED_NLL + BINNED_NLL + BINNED_CHI2)
        self._terms: dict[int, tuple[object, ForeignNumber]] = {}
        self._listed: tuple[int, list[zfit.Parameter]] | None = None

    def model(self) -> Model:
        """As the loss and its parameters are now."""
        loss = self.loss
        if not self.translator.is_current():
            self.translator, self._terms = Translator(), {}
        translator, declared = self.translator, self.declared()
        for param in declared:
            translator.place(param)
        ranges = loss.fit_range or [None] * len(loss.model)
        channels = tuple(map(self._channel, loss.model, loss.data, ranges))
        samples = [constraint for constraint in loss.constraints if isinstance(constraint, SampleConstraint)]
        terms = tuple(map(self._constraint, loss.constraints if self.is_standard else samples))
        formula = None if self.is_standard else self._formula(samples)
        blinded = blinded_names([*loss.model, *loss.constraints])
        coefficients = {param for sample in samples for param in sample.template.coefficients}
        # A parameter that the loss does not list, such as the value that a constraint measured, stays fixed.
        fitted = set(declared)
        settings = tuple(
            Setting(
                param.name,
                float(present_value(param)),
                *limits_of(param),
                param.floating and param in fitted,
                float(param.stepsize) if param.has_stepsize else 0.0,
                str(param.label),
                param.name in blinded,
                param in coefficients,
            )
            for param in translator.params
        )
        errordef, derived = float(loss.errordef), frozenset(translator.derived)
        model = Model(
            settings, channels, terms, formula, errordef, type(loss).__name__, derived, translator.is_sealed
        )
        checks.check_names(model)
        return model

    def declared(self) -> list[zfit.Parameter]:
        """The parameters that it lists. zfit is slow to do so, and only a new constraint can add one."""
        if self._listed is None or self._listed[0] != len(self.loss.constraints):
            self._listed = len(self.loss.constraints), independent_in(self.loss)
        return self._listed[1]

    def datasets(self, model: Model) -> list[Dataset]:
        """The loss's own data as they are now, inside the fit range."""
        ranges = self.loss.fit_range or [None] * len(model.channels)
        found = list(map(_dataset, model.channels, self.loss.data, ranges))
        if not self.is_standard:
            checks.check_weights_of_own_loss(
                self.loss, model, found, lambda other: TranslatedLoss(other).model_and_data()
            )
        return without_blind_events(model, found)

    def generating(self, pdf: ZfitPDF) -> tuple[Node, Number | None]:
        """Another PDF and its yield, on the same row of values."""
        for param in independent_in(pdf):
            self.translator.place(param)
        node = self.translator.node(pdf)
        return node, self.translator.yield_of(pdf, node) if pdf.is_extended else None

    def model_and_data(self) -> tuple[Model, list[Dataset]]:
        model = self.model()
        return model, list(map(_dataset, model.channels, self.loss.data, self.loss.fit_range))

    def leave_at(self, start: Model, end: Model, row: Array) -> None:
        """Set the floating parameters, and keep the lattices and bases that a fit from `start` ended with."""
        params = self.translator.params
        places = [place for place in end.floating if place < len(params)]
        assign([params[place] for place in places], row[places])
        samples = [
            constraint for constraint in self.loss.constraints if isinstance(constraint, SampleConstraint)
        ]
        for sample, term in zip(samples, sample_terms(end), strict=False):
            sample.template.basis = term.basis
        if len(end.settings) == len(start.settings) and not samples:
            for before, after in zip(start.channels, end.channels, strict=True):
                self.translator.keep(before.node, after.node)

    def _channel(self, pdf: ZfitPDF, data: zfit.interface.ZfitData, fit_range: zfit.Space | None) -> Channel:
        loss, translator, frame = self.loss, self.translator, frame_of(pdf)
        names, is_binned = frame.names, isinstance(data, ZfitBinnedData)
        if loss.is_extended and not pdf.is_extended:
            raise InputError(f"an extended likelihood needs a yield, and {pdf.label} has none")
        node = translator.node(pdf)
        size = translator.yield_of(pdf, node) if loss.is_extended else None
        if isinstance(node, ForeignBins) and size is not None:
            # Its counts need not add up to its yield.
            size = self._term(pdf, Method(pdf, "counts"), is_loss=False)
            node = ForeignBins(frame=frame, parts=size.parts, formula=size.formula, edges=node.edges)
        norm = frame.norm if fit_range is None else region(fit_range, names)
        node = on_range(node, names, norm)
        if isinstance(node, Sum) and size == node.total:
            node = with_consistent_yields(node)
        edges = checks.checked_edges(pdf, data) if is_binned else None
        labels, of_data = labels_of(pdf.space), labels_of(data.space)
        channel = Channel(
            node,
            FitRange(names, frame.space, norm, norm if is_binned else region(data.space, names)),
            size,
            edges,
            self._statistic(),
            given_label(pdf),
            {name: labels[name] if labels[name] != name else of_data.get(name, name) for name in names},
            yield_name(pdf),
        )
        checks.check_ranges(channel, translator.row)
        checks.check_rates(pdf)
        return channel

    def _statistic(self) -> Statistic:
        if not isinstance(self.loss, BINNED_CHI2):
            return "likelihood"
        return "chi2" if self.loss._options.get("errors") == "data" else "pearson"  # noqa: SLF001

    def _term(self, owner: object, code: Method, is_loss: bool = True) -> ForeignNumber:
        if id(owner) not in self._terms:
            self._terms[id(owner)] = owner, self.translator.called(code, is_loss)
        return self._terms[id(owner)][1]

    def _formula(self, samples: Sequence[SampleConstraint]) -> Number:
        """A user's loss as a negative log-likelihood, without the samples, which the model knows better."""
        loss = self.loss
        others = [constraint for constraint in loss.constraints if constraint not in samples]
        key = tuple(map(id, loss.constraints))
        if vars(self).get("_made_for") != key:
            self._made_for, self._without_samples = (
                key,
                loss.create_new(constraints=others) if samples else loss,
            )
            self._terms.pop(id(loss), None)
        term = self._term(loss, Method(self._without_samples, "value"))
        return term if loss.errordef == 0.5 else Operation("multiply", (term, Constant(0.5 / loss.errordef)))

    def _constraint(self, constraint: BaseConstraint) -> constraints.Constraint:
        translator, kind = self.translator, type(constraint)
        if isinstance(constraint, SampleConstraint):
            return constraint.template.term(translator)
        if kind is zfit.constraint.PoissonConstraint:
            counts = np.array(list(map(present_value, constraint.observation)))
            return constraints.Poisson(
                Vector(list(map(translator.number, constraint.params.values()))), counts
            )
        if kind is not zfit.constraint.GaussianConstraint:
            checks.check_constraint(constraint)
            return constraints.Penalty.of(self._term(constraint, Method(constraint, "value")), kind.__name__)
        arguments, observed = [], []
        for param, observation in zip(constraint.params.values(), constraint.observation, strict=True):
            # An observation may be a parameter of the fit too.
            moves = isinstance(observation, ZfitParameter) and any(
                inner.floating for inner in independent_in(observation)
            )
            number = translator.number(param)
            arguments.append(
                Operation("subtract", (number, translator.number(observation))) if moves else number
            )
            observed.append(0.0 if moves else present_value(observation))
        return constraints.Gaussian(Vector(arguments), np.array(observed), np.asarray(constraint.covariance))


def _dataset(channel: Channel, data: zfit.interface.ZfitData, fit_range: zfit.Space | None) -> Dataset:
    if channel.edges is not None:
        order = [list(data.obs).index(name) for name in channel.names]
        counts, variances = (
            None if array is None else np.array(array, float).transpose(order)
            for array in (data.values(), data.variances())
        )
        assert counts is not None
        return Counts.in_bins(counts, checks.checked_variances(channel, counts, variances))
    values = np.asarray(data.value(), dtype=float).reshape(-1, len(channel.names))
    values = reordered(values, data.obs, channel.names)
    events = Events(values, np.asarray(data.weights, dtype=float) if data.has_weights else None)
    for name, array in (("events", values), ("weights", events.weights)):
        if array is not None and not np.isfinite(array).all():
            raise InputError(f"the {name} of the loss's data hold NaN or infinity")
    selected = channel.range.select(events)
    if fit_range is None:
        report_left_out(len(values), len(selected.values))
    return InMemory(selected)
