"""Calls and names in a graph, for traces that are printed as source code."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar, cast

from sbrp_core._tracing.graph import Graph
from sbrp_core._tracing.traced import Traced

Function = TypeVar("Function", bound=Callable[..., Any])


class Routine(NamedTuple):
    """A traced function. It is the detail of a ``call`` node, whose results are ``row`` nodes."""

    name: str
    doc: str
    inputs: dict[str, int]
    """The rows of each argument; 0 for one that is a single row."""
    outputs: dict[str, int]
    graph: Graph
    results: list[int]
    """The node of each row of the outputs."""

    @classmethod
    def of(cls, function: Callable[..., Any], **inputs: int) -> "Routine":
        """Trace a `routine` whose arguments have these rows, with the routines that it calls."""
        graph = Graph()
        graph.routines = {}
        seed = Traced(graph, graph.constant(0))
        function(*([seed] * rows if rows else seed for rows in inputs.values()))
        return cast("Routine", list(graph.routines.values())[-1])


def routine(*outputs: str) -> Callable[[Function], Function]:
    """Mark a function of rows, with these results, to be printed once and then called.

    Arguments that are text become part of its name. Outside `Routine.of` this changes nothing.
    """

    def decorate(function: Any) -> Any:
        parameters = list(inspect.signature(function).parameters)

        @functools.wraps(function)
        def call(*values: Any) -> Any:
            rows = (row for value in values for row in _listed(value))
            caller = next((row for row in rows if isinstance(row, Traced)), None)
            if caller is None or (known := caller._graph.routines) is None:
                return function(*values)
            arguments = dict(zip(parameters, values, strict=True))
            words = [value for value in values if isinstance(value, str)]
            name = "_".join([*words, function.__name__.strip("_")])
            if name not in known:
                known[name] = _traced(name, function, arguments, outputs, known)
            called, graph = known[name], caller._graph
            operands = [node for key in called.inputs for node in _nodes(caller, arguments[key])]
            node = graph.node("call", name, *operands)
            results = _split(graph, graph.rows(node, len(called.results)), called.outputs)
            return results if len(results) > 1 else results[0]

        return call

    return decorate


def name_nodes(variables: Mapping[str, Any]) -> None:
    """Give traced values the names that they have in ``locals()``."""
    for name, value in variables.items():
        listed = _listed(value)
        for row, entry in enumerate(listed):
            if isinstance(entry, Traced) and entry._graph.routines is not None:
                if entry._indices.ndim:
                    name_nodes({name: list(entry)})
                else:
                    label = f"{name}_{row}" if listed is value else name
                    entry._graph.names.setdefault(int(entry._indices), label)


def _listed(value: Any) -> Sequence[Any]:
    return value if isinstance(value, list | tuple) else [value]


def _row_count(value: Any) -> int | None:
    """None for what is not data."""
    if isinstance(value, list | tuple) or (isinstance(value, Traced) and value._indices.ndim):
        return len(value) or None
    return 0 if isinstance(value, Traced | int | float) else None


def _nodes(caller: Traced, value: Any) -> list[int]:
    return [node for row in _listed(value) for node in caller.nodes_of(row).ravel().tolist()]


def _split(graph: Graph, nodes: Sequence[int], rows: Mapping[str, int]) -> list[Traced]:
    remaining = iter(nodes)
    return [
        Traced(graph, [next(remaining) for _ in range(count)] if count else next(remaining))
        for count in rows.values()
    ]


def _traced(
    name: str,
    function: Callable[..., Any],
    arguments: Mapping[str, Any],
    names: Sequence[str],
    known: dict[str, Any],
) -> Routine:
    graph = Graph()
    graph.routines = known
    counts = {key: _row_count(value) for key, value in arguments.items()}
    inputs = {key: count for key, count in counts.items() if count is not None}
    nodes = [graph.node("input", row) for row in range(sum(max(n, 1) for n in inputs.values()))]
    given = _split(graph, nodes, inputs)
    found = function(*{**arguments, **dict(zip(inputs, given, strict=True))}.values())
    results = found if len(names) > 1 else [found]
    outputs = {key: _row_count(value) or 0 for key, value in zip(names, results, strict=True)}
    doc = " ".join((function.__doc__ or "").split())
    nodes = [node for value in results for node in _nodes(given[0], value)]
    return Routine(name, doc, inputs, outputs, graph, nodes)
