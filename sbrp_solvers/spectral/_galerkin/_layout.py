"""Where the edges of the cells go."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

import sbrp_core as sbrp
from sbrp_core import Array

Widths: TypeAlias = tuple[tuple[float, float], ...]
"""Radii in m, each with the width in ln(mass) of a cell there when the scale is one."""

# The droplets' steep tail decides when rain starts, and the smaller they are, the further a rare
# drop must climb through it. Each key is the largest radius at which that tail may begin.
_RAIN: Widths = ((70e-6, 0.9), (150e-6, 1.15))
_BY_TAIL: dict[float, Widths] = {
    10e-6: ((0.7e-6, 1.8), (3e-6, 0.5), (6e-6, 0.3), (20e-6, 0.3), (35e-6, 0.45), *_RAIN),
    20e-6: ((1e-6, 2.0), (3e-6, 1.1), (8e-6, 0.38), (18e-6, 0.35), (35e-6, 0.6), *_RAIN),
    math.inf: ((1e-6, 2.0), (3e-6, 1.4), (8e-6, 0.65), (35e-6, 0.6), *_RAIN),
}
_TAIL = 1e-3  # of the water
# Drizzle that is there from the start grows as one peak, which narrows as it goes.
_SEEDED: Widths = ((1e-6, 2.0), (3e-6, 1.1), (8e-6, 0.35), (3e-3, 0.3), (10e-3, 1.15))
_SEEDS = 1e-8  # of the water
_SURVEY = np.concatenate([[0], 10e-6 * np.exp2(np.arange(31) / 3), [np.inf]])
_WIDEST = 2.0
# A narrower cell, as a share of the usual width, would force short steps.
_SLIVER = 0.2


def widths_for(cloud: sbrp.Spectrum) -> Widths:
    """One of four sets of widths, so that the clouds of a sweep share a few tables."""
    water = cloud.moments_between(_SURVEY, 1)
    above = np.cumsum(water[::-1])[::-1]
    rise = np.diff(water)
    has_fallen = np.logical_or.accumulate(rise < 0)
    if (has_fallen & (rise > _SEEDS * above[0]) & (_SURVEY[1:-1] >= 20e-6)).any():
        return _SEEDED
    tail = _SURVEY[np.count_nonzero(above > _TAIL * above[0])]
    return next(widths for radius, widths in _BY_TAIL.items() if tail <= radius)


def place_edges(
    smallest: float,
    largest: float,
    threshold: float,
    jumps: tuple[float, ...],
    usual: Widths,
    scale: float,
) -> Array:
    """Radii that include the threshold, and each jump that is not too near an earlier choice."""
    profile = np.log(usual).T

    def widths(log_radius: Array | float) -> Array:
        return np.minimum(scale * np.exp(np.interp(log_radius, *profile)), _WIDEST)

    def gap(radius: float) -> float:
        return math.exp(_SLIVER * widths(math.log(radius)) / 3)

    fixed = {smallest, largest}
    if smallest < threshold < largest:
        room = gap(threshold)
        fixed = {min(smallest, threshold / room), threshold, max(largest, threshold * room)}
    for jump in jumps:
        if all(max(jump / edge, edge / jump) > gap(jump) for edge in fixed):
            fixed.add(jump)

    anchors = np.array(sorted(fixed))
    log_radius = np.linspace(math.log(anchors[0]), math.log(anchors[-1]), 400)
    cells_below = np.cumsum(3 * (log_radius[1] - log_radius[0]) / widths(log_radius))
    at_anchors = np.interp(np.log(anchors), log_radius, cells_below)
    counts = np.maximum(np.ceil(np.diff(at_anchors) - 0.25), 1).astype(int)
    places = np.append(0, np.cumsum(counts))
    even = np.interp(np.arange(places[-1] + 1), places, at_anchors)
    edges: Array = np.exp(np.interp(even, cells_below, log_radius))
    edges[places] = anchors
    return edges


def halve(edges: Array, chosen: NDArray[np.bool]) -> Array:
    """The edges with the chosen cells cut in two."""
    return np.union1d(edges, np.sqrt(edges[1:] * edges[:-1])[chosen])
