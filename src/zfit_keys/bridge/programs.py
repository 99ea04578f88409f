"""Somebody else's TensorFlow code as a plain function of parameter values.

It is traced once, and then runs in a session of its own with private copies of the variables. So calling it
touches no zfit parameter, and it can be called from inside another graph without waiting for a thread.
"""

from __future__ import annotations

import contextlib
import contextvars
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeAlias

import numpy as np
import tensorflow as tf
import zfit

from .._errors import InputError
from ..density.arrays import Array
from .gradients import unrecorded
from .parameters import assign, eagerly, limits_of, stored_value

Answer: TypeAlias = Callable[[int, object, Array], Array]
"""From the number of one of our PDFs, the question that is put to it and the cells, to its values."""

# The ways in which code fails that needs the value of a tensor while it is traced.
_NEEDS_VALUES = (
    TypeError,
    AttributeError,
    NotImplementedError,
    ValueError,
    RuntimeError,
    zfit.z.zextension.DoNotCompile,
)
_PYTHON_OPERATIONS = {"PyFunc", "PyFuncStateless", "EagerPyFunc"}
# A kernel estimate of zfit's makes a matrix of all its events by all the points.
_POINTS_AT_ONCE = 2**15
# zfit's parameters are shared, so only one thread at a time may borrow them.
_borrowing = threading.RLock()


class Code(Protocol):
    """A call of a zfit object."""

    @property
    def owner(self) -> object: ...

    @property
    def probes(self) -> Array | None:
        """Some events that it can take; None if it takes none."""

    def declared(self) -> list[zfit.Parameter]: ...

    def __call__(self, *events: tf.Tensor) -> tf.Tensor: ...


@dataclass
class Callbacks:
    """Our own PDFs that the code calls. They do not compute anything themselves, but ask `answer`."""

    pdfs: list[zfit.interface.ZfitPDF] = field(default_factory=list)
    answer: Answer | None = None

    def number_of(self, pdf: zfit.interface.ZfitPDF) -> int:
        if not any(pdf is known for known in self.pdfs):
            self.pdfs.append(pdf)
        return next(number for number, known in enumerate(self.pdfs) if pdf is known)


calling: contextvars.ContextVar[Callbacks | None] = contextvars.ContextVar("calling", default=None)


@contextlib.contextmanager
def called_by(callbacks: Callbacks | None) -> Iterator[None]:
    token = calling.set(callbacks)
    try:
        yield
    finally:
        calling.reset(token)


class Program:
    """Code that cannot be traced is called as it is, on zfit's own parameters, which are then put back.

    Attributes:
        params: Those that it reads.
        is_traced: False if it runs Python code on values.
        is_sealed: True if nothing that happens later can change its results.
    """

    def __init__(self, code: Code) -> None:
        self.callbacks, self._lock = Callbacks(), threading.RLock()
        self.params = code.declared()
        self._run: Callable[..., Array] | None = None
        self._hidden: list[tuple[tf.Variable, Array]] = []
        self._runs_python = self._borrows = False
        with eagerly(), unrecorded():
            graph = self._traced(code) if zfit.run.get_graph_mode() is not False else None
            if graph is None:
                self._borrows = True
                with called_by(self.callbacks):
                    _called(code, code.probes)
            else:
                self._prepare(graph, code)
        self._limits = list(map(limits_of, self.params))
        self.is_traced = graph is not None
        self.is_sealed = self.is_traced and not self._runs_python

    def _traced(self, code: Code) -> tf.types.experimental.ConcreteFunction | None:
        signature = [] if code.probes is None else [tf.TensorSpec([None, code.probes.shape[1]], tf.float64)]

        def function(*events: tf.Tensor) -> tf.Tensor:
            return tf.reshape(tf.cast(code(*events), tf.float64), [-1])

        try:
            with called_by(self.callbacks):
                return tf.function(function, autograph=False).get_concrete_function(*signature)
        except _NEEDS_VALUES:
            # A true fault shows again, and more clearly, in the plain call.
            return None

    def _prepare(self, traced: tf.types.experimental.ConcreteFunction, code: Code) -> None:
        variables = list(traced.graph.variables)
        self.params = [variable for variable in variables if _is_scalar_parameter(variable)]
        self._hidden = [(other, other.numpy()) for other in variables if not _is_scalar_parameter(other)]
        definition = traced.graph.as_graph_def()
        nodes = [
            *definition.node,
            *(node for inner in definition.library.function for node in inner.node_def),
        ]
        python = [node for node in nodes if node.op in _PYTHON_OPERATIONS]
        self._runs_python = any(CALLBACK not in node.name for node in python)
        if self._runs_python:
            self.params = list(dict.fromkeys([*self.params, *code.declared()]))
        # Python functions live only as long as the graph that they were traced in.
        self._keeps_alive = traced if python else None
        self._run = _in_own_session(traced, self.params, self._hidden)
        self._borrows = self._runs_python and not self.callbacks.pdfs and self._reads_real_parameters(code)
        self._borrows |= self._runs_python and bool(self.callbacks.pdfs)

    def _reads_real_parameters(self, code: Code) -> bool:
        """Python code inside a graph may take the parameters as arguments, or reach for them itself."""
        values = np.array(list(map(stored_value, self.params)))
        lower, upper = np.reshape(list(map(limits_of, self.params)), (-1, 2)).T
        step = 1e-3 * np.where(values != 0, np.abs(values), np.minimum(upper - lower, 1))
        moved = np.clip(np.where(values + step < upper, values + step, values - step), lower, upper)
        private = self._evaluated(code, moved, code.probes)
        with borrowed(self.params, moved):
            return not np.array_equal(private, self._evaluated(code, moved, code.probes), equal_nan=True)

    def is_current(self) -> bool:
        """False if tracing again would give another function. A graph holds the limits as constants."""
        if self.is_traced and zfit.run.get_graph_mode() is False:
            return False
        with eagerly(), unrecorded():
            if self._limits != list(map(limits_of, self.params)):
                return False
            return all(np.array_equal(variable.numpy(), then) for variable, then in self._hidden)

    @staticmethod
    def directly(code: Code) -> Array:
        """What the code gives now at its probes, without any trace of ours."""
        with unrecorded(), called_by(None):
            return _called(code, code.probes)

    def __call__(self, code: Code, values: Array, events: Array | None, answer: Answer | None) -> Array:
        with self._lock, borrowed(self.params, values) if self._borrows else contextlib.nullcontext():
            self.callbacks.answer = answer
            try:
                if events is None or len(events) <= _POINTS_AT_ONCE:
                    return self._evaluated(code, values, events)
                chunks = np.array_split(events, len(events) // _POINTS_AT_ONCE + 1)
                return np.concatenate([self._evaluated(code, values, chunk) for chunk in chunks])
            finally:
                self.callbacks.answer = None

    def _evaluated(self, code: Code, values: Array, events: Array | None) -> Array:
        size = 1 if events is None else len(events)
        try:
            if self._run is None:
                with unrecorded(), called_by(self.callbacks):
                    found = _called(code, events)
            else:
                found = self._run(values, *([] if events is None else [events]))
        except tf.errors.InvalidArgumentError:
            # zfit's PDFs assert that widths are positive and densities finite.
            return np.full(size, np.nan)
        return found if events is None or len(found) == size else np.broadcast_to(found, size)


CALLBACK = "zfit_keys_callback"
"""In the name of every operation by which a graph calls one of our PDFs."""


def _is_scalar_parameter(variable: tf.Variable) -> bool:
    return isinstance(variable, zfit.Parameter) and variable.shape.num_elements() == 1


def _called(code: Code, events: Array | None) -> Array:
    with eagerly():
        return np.ravel(code() if events is None else code(tf.constant(events))).astype(float)


@contextlib.contextmanager
def borrowed(params: Sequence[zfit.Parameter], values: Array) -> Iterator[None]:
    with _borrowing, eagerly(), unrecorded():
        before = list(map(stored_value, params))
        try:
            assign(params, values)
            yield
        finally:
            assign(params, before)


def _in_own_session(
    traced: tf.types.experimental.ConcreteFunction,
    params: Sequence[zfit.Parameter],
    hidden: Sequence[tuple[tf.Variable, Array]],
) -> Callable[..., Array]:
    """A function of the parameters' values and of the traced function's own arguments."""
    handles = [id(variable.handle) for variable in (*params, *(variable for variable, _ in hidden))]
    captured = [id(tensor) if id(tensor) in handles else _plain(tensor) for tensor in traced.captured_inputs]
    graph = tf.Graph()
    with graph.as_default():
        vector = tf.compat.v1.placeholder(tf.float64, [len(params)])
        events = [
            tf.compat.v1.placeholder(tf.float64, spec.shape) for spec in traced.structured_input_signature[0]
        ]
        contents = [
            tf.reshape(value, param.shape) for param, value in zip(params, tf.unstack(vector), strict=True)
        ]
        contents += [tf.constant(then) for _, then in hidden]
        copies, assignments = {}, []
        for number, (handle, value) in enumerate(zip(handles, contents, strict=True)):
            copies[handle] = tf.raw_ops.VarHandleOp(
                dtype=value.dtype, shape=value.shape, shared_name=f"copy_{number}"
            )
            assignments.append(tf.raw_ops.AssignVariableOp(resource=copies[handle], value=value))
        inputs = [copies[entry] if isinstance(entry, int) else tf.constant(entry) for entry in captured]
        with tf.control_dependencies(assignments):
            (result,) = traced.inference_fn.call_flat(*events, *inputs)
    # A negative number of threads runs the graph in the caller's.
    session = tf.compat.v1.Session(
        graph=graph, config=tf.compat.v1.ConfigProto(inter_op_parallelism_threads=-1)
    )
    return session.make_callable(result, [vector, *events])


def _plain(tensor: tf.Tensor) -> Array:
    if tensor.dtype == tf.resource:
        raise InputError("the model holds a TensorFlow resource that is no variable, and so cannot be copied")
    return np.asarray(tensor)


_programs: weakref.WeakKeyDictionary[object, dict[object, Program]] = weakref.WeakKeyDictionary()


def program_for(code: Code, key: object = None) -> Program:
    """With a key, the code is zfit's own. It hides no state, so an earlier trace of it may serve again."""
    if key is None:
        return Program(code)
    known = _programs.get(code.owner, {}).get(key)
    if known is None or not known.is_current():
        known = Program(code)
        if known.is_sealed and not known.callbacks.pdfs:
            _programs.setdefault(code.owner, {})[key] = known
    return known
