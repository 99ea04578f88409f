"""Lets `pickle.load` and `zfit.dill.load` read what earlier releases wrote. Nothing else uses it.

A pickle names a module and a class, and holds the object's attributes as they were. `_NAMES` lists every name
that such a pickle can hold, and an import hook supplies the ones that have gone since. A public object is
then built again from what stays fixed: the `.keys` format, or the arguments of its constructor.
"""

from __future__ import annotations

import importlib.abc
import importlib.machinery
import math
import pkgutil
import sys
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

# An old object's attributes. Their types went with the old code.
State = dict[str, Any]


class _Record:
    """Stands in for a private class that has gone, and only keeps what the pickle gives it."""

    def __init__(self, *arguments: object) -> None:
        self.arguments = arguments


class _Now(NamedTuple):
    """What an old name means today.

    Attributes:
        place: Where to find it, as "module:name". None gives a `_Record`.
        convert: Fills an empty object of that class from the old attributes, if they have changed.
        mark: An attribute that only the old objects have.
    """

    place: str | None = None
    convert: Callable[[type, object, State], None] | None = None
    mark: str = ""


def _become(old: object, new: object) -> None:
    object.__setattr__(old, "__class__", type(new))
    vars(old).update(vars(new))


def _kernel(cls: type, kernel: object, state: State) -> None:
    u, height = state["_u"], state["_height"]
    _become(kernel, cls(lambda at: np.interp(at, u, height), u[-1], state["name"]))


def _stored_estimate(settings: object, facts: object, arrays: State) -> object:
    old = vars(settings)
    name, heights = _name_and_heights(old["kernel"])
    if heights is not None:
        arrays = {**arrays, "kernel_heights": heights}
    stored = {key: old[key] for key in ("bandwidth", "rho", "exact", "decorrelate", "d_prime")}
    stored["kernel"] = name
    stored["bounds"] = [[at if math.isfinite(at) else None for at in (a.lo, a.hi)] for a in old["axes"]]
    stored["boundary"] = [axis.edges for axis in old["axes"]]
    stored["constraints"] = [(wall.coefficients, wall.limit, wall.edge) for wall in old["walls"]]
    header = {"version": 1, "kind": "estimate", "settings": stored, "sample": vars(facts)}
    return _unpacked(header, arrays)


def _unpacked(header: State, arrays: State) -> object:
    from .estimates.estimate import Estimate
    from .storage.archive import pack
    from .storage.keys_format import model_from_bytes

    return Estimate(model_from_bytes(pack(header, arrays, compressed=False)))


def _name_and_heights(kernel: Any) -> tuple[str, np.ndarray | None]:
    if isinstance(kernel, _Record):
        return str(kernel.arguments[0]), np.asarray(kernel.arguments[-1]) if kernel.arguments[1:] else None
    return kernel.name, kernel.heights


def _line(_: type, shape: object, state: State) -> None:
    _become(shape, _stored_estimate(state["_settings"], state["_facts"], state["_stored"]))


def _section(_: type, shape: object, state: State) -> None:
    from .storage.archive import unpack

    header, arrays = unpack(state["_parent"].__getstate__()["keys"], "the pickled estimate")
    header = {**header, "section": {"kept": state["_kept"], "given": list(state["_given"].items())}}
    if table := state.get("_table"):
        arrays["section_table"] = np.array([table.curve.knots, table.curve.values, table.curve.slopes])
        arrays["section_moments"] = np.array([table.mean, table.sigma])
    _become(shape, _unpacked(header, arrays))


def _discriminant(_: type, discriminant: object, state: State) -> None:
    vars(discriminant).update({name: state[name] for name in ("_signal", "_background", "_prior")}, _folds={})


def _levels(cls: type, levels: object, state: State) -> None:
    _become(levels, cls(state["_channels"], state["_correlated"], state["_strength"]))


def _pdf(cls: type, pdf: object, state: State) -> None:
    try:
        _build_pdf(cls, pdf, state)
    except AttributeError:
        # zfit's objects list their users, so a pickle can finish a PDF before one of its parts.
        cls.__getattr__ = _build_at_first_use  # type: ignore[attr-defined]


def _build_at_first_use(pdf: object, name: str) -> object:
    import tensorflow as tf

    if "unbuilt" in vars(pdf):
        cls, state = vars(pdf)["unbuilt"]
        # That use may be inside a graph, which cannot make variables.
        with tf.init_scope():
            _build_pdf(cls, pdf, state)
    return object.__getattribute__(pdf, name)


def _build_pdf(cls: type, pdf: object, state: State) -> None:
    arguments = {**state["_own_arguments"], "obs": state["_space"], "extended": state["_yield"]}
    arguments["norm"] = None if state["_given_norm"] is None else state["_norm"]
    arguments |= {"name": state["_name"], "label": state["_label"]}
    if cls.__name__ == "Resolution":
        del arguments["pivot"]
        arguments["residuals"] = state["_estimate"]
    elif "_estimate" in state:
        arguments["data"] = state["_estimate"]

    pdf.__dict__ = {}
    try:
        cls.__init__(pdf, **arguments)  # type: ignore[misc]
    except AttributeError:
        # zfit clears its caches in a loop over all PDFs, which must not build one.
        pdf.__dict__ = {"unbuilt": (cls, state), "_cache": {}, "_cachers": state["_cachers"]}
        raise
    vars(pdf).update({name: state[name] for name in ("_cachers", "integration")})
    if type(pdf) is not cls:
        # A user's subclass may have attributes of its own.
        pdf.__dict__ = state | vars(pdf)


def _fitter(cls: type, fitter: object, state: State) -> None:
    import zfit

    likelihood = state["_likelihood"]
    with zfit.param.set_values(likelihood.params, state["_start"]):
        cls.__init__(fitter, likelihood.loss)  # type: ignore[misc]


def _renamed(**names: str) -> Callable[[type, object, State], None]:
    """For a class whose attributes have only changed their names."""
    return lambda _, thing, state: vars(thing).update({names.get(name, name): state[name] for name in state})


def _source(cls: type, source: object, state: State) -> None:
    _become(source, cls(state["estimate"], state["_piece_boxes"]))


def _tilt(_: type, template: object, state: State) -> None:
    from .model.profiling.sample_term import Basis

    parts = (state[name] for name in ("name", "observables", "source", "grid"))
    basis = Basis(*parts, tuple(state["_neighbours"]), state["_freedom"])  # type: ignore[call-arg]
    vars(template).update(basis=basis, coefficients=state["coefficients"])


def _tilted(name: str) -> type:
    """A template with a tilt was a subclass, and is now the plain PDF inside a wrapper."""

    def set_state(pdf: Any, state: State) -> None:
        from .bridge.profiled import ProfiledPDF

        arguments, cls = dict(state["arguments"]), pkgutil.resolve_name(f"zfit_keys.pdf:{name}")
        template, plain = arguments.pop("tilt"), cls.__new__(cls)
        plain.__setstate__({**state, "arguments": arguments})
        pdf.__class__ = ProfiledPDF
        pdf.__init__(plain, [template])

    return type(f"Tilted{name}", (), {"__setstate__": set_state})


_TiltedKeys, _TiltedResolution, _TiltedConditional = map(_tilted, ("Keys", "Resolution", "Conditional"))


def _moved(module: str, *names: str) -> dict[str, _Now]:
    return {name: _Now(f"zfit_keys.{module}:{name}") for name in names}


def _public_pdf(name: str) -> dict[str, _Now]:
    return {name: _Now(f"zfit_keys.pdf:{name}", _pdf, "_given_norm")}


def _records(*names: str) -> dict[str, _Now]:
    return dict.fromkeys(names, _Now())


# By the old module. Its own name wins where that still exists, so such a class must still take the old
# attributes or arguments.
_NAMES: dict[str, dict[str, _Now]] = {
    "_errors": {"InputError": _Now("zfit_keys:InputError"), "KeysWarning": _Now("zfit_keys:KeysWarning")},
    "analysis.classifier": {"KeysClassifier": _Now("zfit_keys:KeysClassifier")},
    "analysis.compound": {"Process": _Now("zfit_keys.analysis.likelihood_ratio_distribution:Process")},
    "analysis.confidence": {
        "ConfidenceLevels": _Now("zfit_keys:ConfidenceLevels", _levels, "_channels"),
        "_Channel": _Now("zfit_keys.analysis.channels:Channel"),
    },
    "analysis.cuts": {"Cut": _Now("zfit_keys:Cut")},
    "analysis.discriminant": {
        "Discriminant": _Now("zfit_keys:Discriminant", _discriminant, "_signal"),
        "ROC": _Now("zfit_keys:ROC"),
    },
    "analysis.goodness": {"KSResult": _Now("zfit_keys:KSResult")},
    "analysis.overlap": {"Overlap": _Now("zfit_keys.analysis.overlap:Overlap")},
    "analysis.parameters": {"Posterior": _Now("zfit_keys:Posterior")},
    "density.base": _records("Facts"),
    # dill stores the baselines' functions whole, and these are their globals.
    "density.baselines": {"np": _Now("numpy"), "query": _Now("zfit_keys.density.arrays:query")},
    "density.cubic": _records("Cubic"),
    "density.domain": _records("Axis"),
    "density.exact": _records("ExactSum"),
    "density.families": {"Family": _Now("zfit_keys:Family")},
    "density.kernel_sum": _records("KernelSum"),
    "density.kernels": {
        "Kernel": _Now("zfit_keys:Kernel", _kernel, "_below"),
        **_records("Kernel._pdf", "Kernel._cdf", "UnitKernel", "unit_kernel"),
    },
    "density.multi": {},
    "density.multi.multivariate": {"Multivariate": _Now(f"{__name__}:_stored_estimate")},
    "density.multi.sections": dict.fromkeys(
        ["JointSection", "LineSection"], _Now("zfit_keys:Estimate", _section, "_parent")
    ),
    "density.points": _records("Points"),
    "density.settings": _records("Settings"),
    "density.table": _records("Table"),
    "density.univariate": {"Univariate": _Now("zfit_keys:Estimate", _line, "_stored")},
    "density.walls": _records("Wall"),
    "fitting.fitter": _moved("studies", "Fitter"),
    "fitting.inference": {},
    "fitting.inference.records": _moved("studies", "Contour", "Scan", "UpperLimit"),
    "fitting.profiling": {},
    "fitting.profiling.base_density": {
        "BaseDensity": _Now(
            "zfit_keys.model.templates.base_density:BaseDensity", _renamed(_pieces="pieces"), "_pieces"
        )
    },
    "fitting.profiling.basis": _moved("model.profiling.basis", "Freedom"),
    "fitting.profiling.components": _moved("model.profiling.components", "FixedMasses"),
    "fitting.profiling.family": _moved("model.profiling.family", "Family"),
    "fitting.profiling.fitted_template": _moved("model.profiling.fitted_template", "FittedTemplate"),
    "fitting.profiling.grid": _moved("model.templates.grid", "CellSpline", "Grid"),
    "fitting.profiling.quadrature": _moved("model.profiling.sample_likelihood", "Quadrature"),
    "fitting.profiling.sample_likelihood": _moved("model.profiling.sample_likelihood", "SampleLikelihood"),
    "fitting.profiling.sample_term": {
        "SampleTerm": _Now("zfit_keys.bridge.profiled:SampleConstraint", _renamed(tilt="template"), "tilt")
    },
    "fitting.profiling.tilt": {
        **_moved("model.profiling.uses", "ProfiledNeighbour"),
        "Source": _Now("zfit_keys.model.templates.base_density:Source", _source, "followers"),
        "Tilt": _Now("zfit_keys.bridge.profiled:ProfiledTemplate", _tilt, "_known"),
    },
    "fitting.profiling.tilted_pdfs": {
        f"Tilted{name}": _Now(f"{__name__}:_Tilted{name}") for name in ("Keys", "Resolution", "Conditional")
    },
    "fitting.projection": {},
    "fitting.projection.chi_square": _moved("studies", "GoodnessOfFit"),
    "fitting.result": _moved("studies", "FitResult"),
    "fitting.zfit_minimizer": _moved("studies", "Minimizer"),
    "io": {},
    "io.selection": {"Columns": _Now("zfit_keys.reading.selection:Columns")},
    "pdf.blinding": _moved("bridge.blinding", "_TrueValue", "_Unblinding"),
    "pdf.conditional": _public_pdf("Conditional"),
    "pdf.convolution": _public_pdf("Convolution"),
    "pdf.cp_decay": _public_pdf("CPDecay"),
    "pdf.decay": {},
    "pdf.decay.acceptances": _moved("pdf.acceptances", "TabulatedAcceptance"),
    "pdf.decay_lattice": _records("DecayLattice"),
    "pdf.error_ladder": _records("ErrorLadder"),
    "pdf.interpolation": _public_pdf("Interpolation"),
    "pdf.joint_template": _records("JointTemplate"),
    "pdf.keys": _public_pdf("Keys"),
    "pdf.morph": _public_pdf("Morph"),
    "pdf.projection": {"Projection": _Now("zfit_keys.pdf.projection:Projection", _pdf, "_given_norm")},
    "pdf.resolution": _public_pdf("Resolution"),
    "pdf.smearing": _records("Smearing"),
    "pdf.stored_spline": _records("StoredSpline"),
    "pdf.tabulated": _records("Cells"),
    "pdf.tagging": _records("Tagging"),
    "pdf.template": _records("Template"),
    "pdf.templates": {},
    "pdf.templates.pieces": _moved("model.templates.pieces", "Pieces"),
    "studies.budget": {"Budget": _Now("zfit_keys.studies:Budget")},
    "studies.fitting": {
        "FitResult": _Now("zfit_keys.studies:FitResult"),
        "Fitter": _Now("zfit_keys.studies:Fitter", _fitter, "_steps"),
    },
    "studies.likelihood": _records(
        "Likelihood", "Likelihood._evaluate_fixed", "Likelihood._value_and_gradient"
    ),
    "studies.toy_results": {"ToyStudy": _Now("zfit_keys.studies:ToyStudy")},
}


def _prepared(thing: type, name: str, names: dict[str, _Now]) -> type:
    """Teach a class to take the old attributes, and give it the methods that old pickles name."""
    _, convert, mark = names[name]
    for owner, _, method in (dotted.partition(".") for dotted in names):
        if owner == name and method and not hasattr(thing, method):
            setattr(thing, method, _Record)
    if convert is None:
        return thing
    usual = getattr(thing, "__setstate__", lambda self, state: self.__dict__.update(state))

    def set_state(self: object, state: State) -> None:
        if isinstance(state, dict) and mark in state:
            convert(thing, self, state)
        else:
            usual(self, state)

    thing.__setstate__ = set_state  # type: ignore[attr-defined]
    return thing


class _Hook(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports the modules of `_NAMES`: today's, or else an empty one, with the old names added."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        package, _, module = name.partition(".")
        if package != __package__ or module not in _NAMES:
            return None
        spec = importlib.machinery.PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:
            return importlib.machinery.ModuleSpec(name, self, is_package=True)
        spec.loader_state, spec.loader = spec.loader, self
        return spec

    def exec_module(self, module: ModuleType) -> None:
        names = _NAMES[module.__name__.partition(".")[2]]
        spec = module.__spec__
        assert spec is not None

        def supply(name: str) -> object:
            if name not in names:
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
            place = names[name].place
            thing = pkgutil.resolve_name(place) if place else type(name, (_Record,), {})
            setattr(module, name, _prepared(thing, name, names))
            return thing

        if spec.loader_state is None:
            for name in names:
                if "." not in name:
                    supply(name)
            return
        module.__loader__ = spec.loader = spec.loader_state
        spec.loader_state.exec_module(module)
        for name in names.keys() & vars(module).keys():
            _prepared(vars(module)[name], name, names)
        # Today's module is still being imported by others, so what it lacks is looked up only on demand.
        vars(module).setdefault("__getattr__", supply)


sys.meta_path.insert(0, _Hook())
