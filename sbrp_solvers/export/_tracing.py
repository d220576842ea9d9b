"""Routines that are written in NumPy, traced together with the names that Python gave to values."""

import abc
import contextlib
import inspect
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import FrameType
from typing import Any, NamedTuple, final

import attrs
import numpy as np

from sbrp_core import Array
from sbrp_core.numerics import Program, trace


class Variable(NamedTuple):
    """An argument: one number, a value for each cell, or several rows of such values."""

    name: str
    doc: str = ""
    rows: tuple[str, ...] = ()
    """A label for each row; an empty label stands for the row's number."""
    by_cell: bool = True

    @property
    def size(self) -> int:
        return len(self.rows) or 1


@final
@attrs.frozen(eq=False)
class Routine:
    """The interface of a routine."""

    name: str
    doc: str
    inputs: tuple[Variable, ...]
    outputs: tuple[Variable, ...]
    options: int = 0
    """How many of its last inputs are there only as options of the kernel."""


@final
@attrs.define
class Names:
    """What the Python source calls the nodes of one trace."""

    assigned: dict[int, str] = attrs.field(factory=dict)
    passed: dict[int, str] = attrs.field(factory=dict)
    """As an argument or a loop's variable, which says less."""
    rows: dict[int, tuple[str, int]] = attrs.field(factory=dict)
    """As an entry of a list or an array: its name and the entry's number."""
    lists: dict[tuple[int, ...], str] = attrs.field(factory=dict)
    matrices: dict[int, str] = attrs.field(factory=dict)
    """By the array's `id`."""

    @contextlib.contextmanager
    def recorded(self) -> Iterator[None]:
        """Read the variables of each formula whenever it calls something or returns."""

        def watch(frame: FrameType, event: str, _: object) -> None:
            reading = {"call": frame.f_back, "return": frame}.get(event)
            module = reading.f_globals.get("__name__", "") if reading else ""
            if reading and module.startswith("sbrp_") and "tracing" not in module:
                self._read(reading)

        earlier = sys.getprofile()
        sys.setprofile(watch)
        try:
            yield
        finally:
            # A profiler that is written in C cannot be set from Python.
            sys.setprofile(earlier if callable(earlier) else None)

    def _read(self, frame: FrameType) -> None:
        code = frame.f_code
        arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
        for name, value in frame.f_locals.items():
            passed = name in arguments or code.co_name.startswith("<")
            table = self.passed if passed or len(name) == 1 or name == "it" else self.assigned
            nodes = nodes_of(value)
            if isinstance(nodes, int):
                table.setdefault(nodes, name)
            elif nodes and table is self.assigned:
                self.lists.setdefault(tuple(it for it in nodes if it is not None), name)
                for row, node in enumerate(nodes):
                    if node is not None:
                        self.rows.setdefault(node, (name, row))
        for name in code.co_names:
            if isinstance(value := frame.f_globals.get(name), np.ndarray):
                self.matrices[id(value)] = name.strip("_").lower()


def nodes_of(value: Any) -> Any:
    """The node of a traced row, or a list with that of each entry; None for anything else."""
    if isinstance(value, list | tuple):
        return [node if isinstance(node := nodes_of(it), int) else None for it in value]
    return value.nodes_of(value).tolist() if hasattr(type(value), "nodes_of") else None


@final
@attrs.define
class Trace:
    """One routine's graph. In it, a call is a product with a matrix that stands for the routine."""

    names: Names = attrs.field(factory=Names)
    calls: dict[int, Routine] = attrs.field(factory=dict)
    """By the `id` of that matrix."""
    replaced: dict[int, int] = attrs.field(factory=dict)
    """For a node that a formula computes itself, the row of a call that has the same value."""
    program: Program = attrs.field(init=False)
    _kept: list[Any] = attrs.field(factory=list)

    def record(self, function: Callable[..., Sequence[Any]], inputs: Sequence[Variable]) -> None:
        """Trace a function that takes these arguments and returns a list of its results."""

        def on_rows(rows: Any) -> Any:
            results = function(*_split(rows, inputs))
            return np.stack([rows[0] * 0 + it for it in (*_joined(results), *self._kept)])

        with self.names.recorded():
            self.program = trace(on_rows, sum(it.size for it in inputs))

    def call(self, routine: Routine, arguments: Sequence[Any]) -> list[Any]:
        """The results of a call of another routine."""
        rows = _joined(arguments)
        marker: Array = np.zeros((sum(it.size for it in routine.outputs), len(rows)))
        self.calls[id(marker)] = routine
        return _split(marker @ np.stack(rows), routine.outputs)

    def replace(self, computed: Any, called: Any) -> None:
        """Wherever the formulas arrive at these rows, take those of a call."""
        self.replaced.update(zip(nodes_of(list(computed)), nodes_of(list(called)), strict=True))
        self._kept += called


@attrs.define(kw_only=True)
class Caller(abc.ABC):
    """A set of routines, as seen from inside the trace of one of them."""

    options: dict[str, Variable]
    """The argument for each varied option of the kernel, which calls pass on unseen."""
    traces: dict[str, tuple[Routine, Trace]] = attrs.field(factory=dict)
    """The routines so far, each after those that it calls."""
    trace: Trace = attrs.field(factory=Trace)
    arguments: dict[str, Any] = attrs.field(factory=dict)
    """Those of the routine that is being traced."""

    @property
    def option_values(self) -> dict[str, Any]:
        return {name: self.arguments[it.name] for name, it in self.options.items()}


def as_routine(
    method: Callable[..., Any], known: Mapping[str, Variable], outputs: tuple[Variable, ...]
) -> Callable[..., Any]:
    """Make a `Caller`'s method a routine, whose arguments are the variables of their names.

    Using it in another routine records a call. Using it outside any returns its `Routine`.
    """
    own = [known[name] for name in list(inspect.signature(method).parameters)[1:]]

    def traced(caller: Caller) -> tuple[Routine, Trace]:
        trace, options = Trace(), [it for it in caller.options.values() if it not in own]

        def run(*values: Any) -> Any:
            arguments = {it.name: value for it, value in zip(own + options, values, strict=True)}
            inside = attrs.evolve(caller, trace=trace, arguments=arguments)
            results = method(inside, *values[: len(own)])
            return results if len(outputs) > 1 else [results]

        trace.record(run, own + options)
        used = [node[1] for node in trace.program.nodes.values() if node[0] == "input"]
        needed = options if max(used) >= sum(it.size for it in own) else []
        doc = " ".join((method.__doc__ or "").split())
        return Routine(method.__name__, doc, (*own, *needed), outputs, len(needed)), trace

    def call(caller: Caller, *arguments: Any) -> Any:
        if method.__name__ not in caller.traces:
            caller.traces[method.__name__] = traced(caller)
        routine = caller.traces[method.__name__][0]
        if not caller.arguments:
            return routine
        options = (caller.arguments[it.name] for it in routine.inputs[len(own) :])
        results = caller.trace.call(routine, [*arguments, *options])
        return results if len(results) > 1 else results[0]

    return call


def _split(rows: Any, variables: Sequence[Variable]) -> list[Any]:
    remaining = iter(rows)
    return [[next(remaining) for _ in it.rows] if it.rows else next(remaining) for it in variables]


def _joined(values: Sequence[Any]) -> list[Any]:
    single = (isinstance(it, float) or isinstance(nodes_of(it), int) for it in values)
    return [row for it, one in zip(values, single, strict=True) for row in ([it] if one else it)]
