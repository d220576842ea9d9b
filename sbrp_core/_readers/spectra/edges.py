"""The limits of each bin, from whichever of edges, centres and widths a file gives."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from sbrp_core._base.errors import InputError, warn
from sbrp_core._base.quantities import Array

Centres = Literal["geometric", "arithmetic"]

_REGULAR = 0.05  # the relative scatter of steps that rounding in print explains


def bin_limits(sizes: Mapping[str, Array], centres: Centres = "geometric") -> tuple[Array, Array]:
    """Lower and upper limits, from rising sizes named "lower", "upper", "centre" or "width"."""
    match sizes:
        case {"lower": lower, "upper": upper}:
            return lower, upper
        case {"lower": lower, "width": width}:
            return lower, lower + width
        case {"upper": upper, "width": width}:
            return upper - width, upper
        case {"centre": centre, "width": width}:
            lower = _lower_limits(centre, width)
            return lower, lower + width
        case {"lower": lower} if lower.size > 1 or "centre" not in sizes:
            edges = np.append(lower, _next_edge(lower))
        case {"upper": upper} if upper.size > 1 or "centre" not in sizes:
            edges = np.append(max(_next_edge(upper[::-1]), 0), upper)
        case _:
            edges = _edges_around(sizes["centre"], centres)
    return edges[:-1], edges[1:]


def _lower_limits(centre: Array, width: Array) -> Array:
    """Centres may be arithmetic or geometric means: take those that make the bins meet."""
    readings = [np.maximum(centre - width / 2, 0), np.hypot(centre, width / 2) - width / 2]
    gaps = [np.abs(np.diff(lower) - width[:-1]).sum() for lower in readings]
    return readings[1] if gaps[1] < gaps[0] / 2 else readings[0]


def _scatter(steps: Array) -> float:
    return float(np.ptp(steps) / np.abs(steps).mean())


def _scatters(sizes: Array) -> tuple[float, float]:
    """How far sizes are from an evenly spaced grid, and from a geometric one."""
    if sizes.size < 2:
        raise InputError("one size does not make a bin. Give its lower and its upper edge.")
    geometric = _scatter(np.diff(np.log(sizes))) if sizes.min() > 0 else np.inf
    return _scatter(np.diff(sizes)), geometric


def _next_edge(edges: Array) -> float:
    linear, geometric = _scatters(edges[-3:])
    return float(edges[-1] ** 2 / edges[-2] if geometric < linear else 2 * edges[-1] - edges[-2])


def _halfway(points: Array) -> Array:
    padded = np.concatenate([[2 * points[0] - points[1]], points, [2 * points[-1] - points[-2]]])
    return np.asarray((padded[1:] + padded[:-1]) / 2)


def _stepped_edges(centre: Array) -> Array | None:
    """The edges of runs of equal bins, as most probes have; None if the centres are not such."""
    edges = [1.5 * centre[0] - 0.5 * centre[1]]
    for middle in centre:
        edges.append(2 * middle - edges[-1])
    widths = np.diff(edges)
    equal = np.abs(np.diff(widths)) <= 0.02 * widths[1:]
    in_runs = widths.min() > 0 and equal.mean() > 0.5 and equal[-1]
    return np.array(edges) if in_runs else None


def _edges_around(centre: Array, centres: Centres) -> Array:
    linear, geometric = _scatters(centre)
    if min(linear, geometric) > _REGULAR:
        if (stepped := _stepped_edges(centre)) is not None:
            return np.maximum(stepped, 0)
        warn(
            "The bin centres are not evenly or geometrically spaced, so the edges were put "
            "halfway between them. Add the edges or the widths to the file if you have them."
        )
    if linear <= geometric:
        return np.maximum(_halfway(centre), 0)
    edges: Array = np.exp(_halfway(np.log(centre)))
    if centres == "arithmetic":
        edges *= np.mean(2 * centre / (edges[1:] + edges[:-1]))
    return edges
