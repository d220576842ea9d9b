"""Where the edges of the cells go."""

import math

import numpy as np

from sbrp_core import Array

# Radii in m, and the width of a cell there in ln(mass) when the scale is one. The tail of the
# droplets decides when rain starts, and the kernel changes fastest there too.
_RADII, _WIDTHS = np.log(
    [(1e-6, 1.5), (3e-6, 1.1), (8e-6, 0.55), (40e-6, 0.55), (70e-6, 0.85), (150e-6, 1.1)]
).T
_WIDEST = 1.6
# A narrower cell, as a share of the usual width, would force short steps.
_SLIVER = 0.2


def place_edges(
    smallest: float, largest: float, threshold: float, jumps: list[float], scale: float
) -> Array:
    """Radii that include the threshold, and each jump that is not too near an earlier choice."""

    def widths(log_radius: Array | float) -> Array:
        return np.minimum(scale * np.exp(np.interp(log_radius, _RADII, _WIDTHS)), _WIDEST)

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


def halve(edges: Array, chosen: Array) -> Array:
    """The edges with the chosen cells cut in two."""
    return np.union1d(edges, np.sqrt(edges[1:] * edges[:-1])[chosen])
