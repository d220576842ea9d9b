"""The plane of pairs of masses, cut into pieces on which the collision integrals are smooth.

In a piece the larger drop x stays in one cell, the smaller drop y in one, and x + y in one. The
sums that leave a raindrop's cell come from a strip only y wide, which x itself cannot resolve, so
x is measured by its depth below the top of its range.
"""

from collections.abc import Iterator
from typing import Any, final

import attrs
import numpy as np
from numpy.typing import NDArray

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_solvers.spectral._galerkin._cells import gauss

_NODES, _WEIGHTS = gauss(6)
# The two highest Legendre coefficients of values at the nodes: what the rule barely resolves.
_ROUGHNESS = np.linalg.inv(np.polynomial.legendre.legvander(2 * _NODES - 1, _NODES.size - 1))[-2:]
# From a piece's flattened values to those on each line of nodes along x, the same along y, and
# then to sums of their sizes. Products of matrices are far quicker than sums over short axes.
_ON_LINES = np.vstack(
    [np.kron(np.diag(_WEIGHTS), _ROUGHNESS), np.kron(_ROUGHNESS, np.diag(_WEIGHTS))]
).T
_BY_AXIS = np.repeat(np.eye(2), 2 * _NODES.size, axis=0)
_MEAN = np.kron(_WEIGHTS, _WEIGHTS)
_MOST_HALVINGS = 8
_BATCH = 256  # pieces at a time, so that a kernel's temporaries stay in the cache

_PIECE = np.dtype(
    [(name, np.intp) for name in ("large", "small", "target")]
    + [(name, float) for name in ("bottom", "top", "floor", "ceiling")]
    + [("ranges", float, (2, 2))]
)
"""The three cells; the limits of x and of x + y; and the range of ln y, then the part of the range
of ln x that halving has left, from 0 to 1."""


@final
@attrs.frozen(eq=False)
class Samples:
    """A Gauss rule on some pieces."""

    large: NDArray[np.intp]
    small: NDArray[np.intp]
    target: NDArray[np.intp]
    """The cell of x + y; the number of cells if that is above the grid."""
    x: Array
    """[piece, y node, x node]."""
    y: Array
    """[piece, y node, 1]."""
    weight: Array
    """K dln x dln y; zero on a piece that is left to its halves."""


def cut(edges: Array, cuts: Array) -> NDArray[Any]:
    """The pieces for cells between the masses `edges`, with x and y also split at `cuts`."""
    panels = np.union1d(edges, cuts)
    cell = np.searchsorted(edges, panels[:-1], side="right") - 1
    large, small = np.tril_indices(cell.size)
    first, last = (
        np.searchsorted(edges, panels[large + end] + panels[small + end], side="right") - 1
        for end in (0, 1)
    )
    count = last - first + 1
    target = np.arange(count.sum()) + np.repeat(first + count - np.cumsum(count), count)
    large, small = np.repeat(large, count), np.repeat(small, count)
    bottom, top = panels[large], panels[large + 1]
    floor, ceiling = edges[target], np.append(edges, np.inf)[target + 1]

    # The limits of x bend where a line x + y = edge meets a side of the pair, or x = y.
    low, high = panels[small], panels[small + 1]
    bends = [bend for edge in (floor, ceiling) for bend in (edge - bottom, edge - top, edge / 2)]
    limits = np.sort(np.clip([low, high, *bends], low, high), axis=0)
    shallow, deep = _depths((limits[1:] + limits[:-1]) / 2, bottom, top, floor, ceiling)
    span, source = np.nonzero((limits[1:] > limits[:-1] * (1 + 1e-12)) & (deep > shallow))

    pieces = np.empty(source.size, _PIECE)
    pieces["large"], pieces["small"] = cell[large[source]], cell[small[source]]
    pieces["target"] = target[source]
    pieces["bottom"], pieces["top"] = bottom[source], top[source]
    pieces["floor"], pieces["ceiling"] = floor[source], ceiling[source]
    pieces["ranges"][:, 0] = np.log([limits[span, source], limits[span + 1, source]]).T
    pieces["ranges"][:, 1] = 0, 1
    return pieces


def _depths(y: Array, bottom: Array, top: Array, floor: Array, ceiling: Array) -> tuple[Array, ...]:
    """The least and greatest ``top - x``."""
    deep = np.minimum(top - np.maximum(bottom, y), (top - floor) + y)
    return np.maximum((top - ceiling) + y, 0), deep


def sample(pieces: NDArray[Any], kernel: sbrp.CollisionKernel, rough: float) -> Iterator[Samples]:
    """Sample the kernel, halving pieces while its unresolved part exceeds the share `rough`."""
    for halvings in range(_MOST_HALVINGS + 1):
        axes = []
        for start in range(0, pieces.size, _BATCH):
            batch = pieces[start : start + _BATCH]
            x, y, area = _nodes(batch)
            values = kernel(x, y)
            flat = values.reshape(batch.size, -1)
            along_x, along_y = (np.abs(flat @ _ON_LINES) @ _BY_AXIS).T
            coarse = np.maximum(along_x, along_y) > rough * 2**halvings * (flat @ _MEAN)
            coarse &= halvings < _MOST_HALVINGS
            area[coarse] = 0
            large, small, target = (batch[name].copy() for name in ("large", "small", "target"))
            yield Samples(large, small, target, x, y, values * area)
            axes.append(np.where(coarse, along_x > along_y, -1))
        axis = np.concatenate(axes)
        if axis.max() < 0:
            return
        pieces = _halve(pieces, axis)


def _halve(pieces: NDArray[Any], axis: NDArray[np.intp]) -> NDArray[Any]:
    """Both halves of each piece along y (`axis` 0) or x (1); those with −1 are dropped."""
    halves, along = np.repeat(pieces[axis >= 0], 2), np.repeat(axis[axis >= 0], 2)
    each, ranges = np.arange(halves.size), halves["ranges"]
    ranges[each, along, each % 2] = ranges[each, along].mean(axis=1)
    return halves


def _nodes(pieces: NDArray[Any]) -> tuple[Array, Array, Array]:
    (y_low, y_high), (x_low, x_high) = pieces["ranges"].transpose(1, 2, 0)[..., None]
    y = np.exp(y_low + (y_high - y_low) * _NODES)
    bottom, top, floor, ceiling = (
        pieces[name][:, None] for name in ("bottom", "top", "floor", "ceiling")
    )
    shallow, deep = _depths(y, bottom, top, floor, ceiling)
    lowest = top - deep
    width = np.log1p(np.maximum(deep - shallow, 0) / lowest)
    x = lowest[..., None] * np.exp(width[..., None] * (x_low + (x_high - x_low) * _NODES)[:, None])
    area = width * ((y_high - y_low) * (x_high - x_low)) * _WEIGHTS
    return x, y[..., None], area[..., None] * _WEIGHTS
