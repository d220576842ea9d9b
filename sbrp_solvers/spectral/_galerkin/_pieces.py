"""The plane of pairs of masses, cut into pieces on which the collision integrals are smooth.

In a piece the larger drop x stays in one cell, the smaller drop y in one, and x + y in one. The
sums that leave a raindrop's cell come from a strip only y wide, which x itself cannot resolve, so
x is measured by its depth below the top of its range.
"""

import math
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
_MOST_HALVINGS = 8
_BATCH = 256  # pieces at a time, so that a kernel's temporaries stay in the cache

_PIECE = np.dtype(
    [(name, np.intp) for name in ("large", "small", "target")]
    + [(name, float) for name in ("top", "bottom", "floor", "ceiling", "share")]
    + [(name, float, 2) for name in ("y", "x")]
)
"""The three cells; the range of x and of x + y; and, once halved, the piece's share of the
original, with its range of ln y and its part of the original range of ln x."""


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
    """K dln x dln y."""


def cut(edges: Array, cuts: Array) -> NDArray[Any]:
    """The pieces for cells between the masses `edges`, with x and y also parted at `cuts`."""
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
    bends = [it for edge in (floor, ceiling) for it in (edge - bottom, edge - top, edge / 2)]
    limits = np.sort(np.clip([low, high, *bends], low, high), axis=0)
    shallow, deep = _depths((limits[1:] + limits[:-1]) / 2, bottom, top, floor, ceiling)
    span, source = np.nonzero((limits[1:] > limits[:-1] * (1 + 1e-12)) & (deep > shallow))

    pieces = np.empty(source.size, _PIECE)
    pieces["large"], pieces["small"] = cell[large[source]], cell[small[source]]
    pieces["target"], pieces["share"], pieces["x"] = target[source], 1, (0, 1)
    pieces["bottom"], pieces["top"] = bottom[source], top[source]
    pieces["floor"], pieces["ceiling"] = floor[source], ceiling[source]
    pieces["y"] = np.log([limits[span, source], limits[span + 1, source]]).T
    return pieces


def _depths(y: Array, bottom: Array, top: Array, floor: Array, ceiling: Array) -> tuple[Array, ...]:
    """The least and greatest ``top - x``."""
    deep = np.minimum(top - np.maximum(bottom, y), (top - floor) + y)
    return np.maximum((top - ceiling) + y, 0), deep


def sample(pieces: NDArray[Any], kernel: sbrp.CollisionKernel, rough: float) -> Iterator[Samples]:
    """Sample the kernel, halving pieces while its unresolved part exceeds the share `rough`."""
    for halvings in range(_MOST_HALVINGS + 1):
        halves = []
        for batch in np.array_split(pieces, math.ceil(pieces.size / _BATCH)):
            x, y, area = _nodes(batch)
            values = kernel(x, y)
            along_x = np.abs(values @ _ROUGHNESS.T).sum(axis=2) @ _WEIGHTS
            along_y = np.abs(_ROUGHNESS @ values).sum(axis=1) @ _WEIGHTS
            unresolved = np.maximum(along_x, along_y) * batch["share"]
            keep = (unresolved <= rough * values.max(axis=(1, 2))) | (halvings == _MOST_HALVINGS)
            if keep.any():
                cells = (batch[name][keep] for name in ("large", "small", "target"))
                yield Samples(*cells, x[keep], y[keep], (values * area)[keep])
            halves += _halve(batch[~keep & (along_x > along_y)], "x")
            halves += _halve(batch[~keep & (along_x <= along_y)], "y")
        pieces = np.concatenate(halves)
        if not pieces.size:
            return


def _halve(pieces: NDArray[Any], axis: str) -> list[NDArray[Any]]:
    pieces["share"] /= 2
    lower, upper = pieces, pieces.copy()
    lower[axis][:, 1] = upper[axis][:, 0] = pieces[axis].mean(axis=1)
    return [lower, upper]


def _nodes(pieces: NDArray[Any]) -> tuple[Array, Array, Array]:
    y_span, x_span = np.diff(pieces["y"]), np.diff(pieces["x"])
    y = np.exp(pieces["y"][:, :1] + y_span * _NODES)
    bottom, top, floor, ceiling = (
        pieces[name][:, None] for name in ("bottom", "top", "floor", "ceiling")
    )
    shallow, deep = _depths(y, bottom, top, floor, ceiling)
    lowest = top - deep
    width = np.log1p(np.maximum(deep - shallow, 0) / lowest)
    x = lowest[..., None] * np.exp(
        width[..., None] * (pieces["x"][:, :1] + x_span * _NODES)[:, None]
    )
    return x, y[..., None], (width * y_span * x_span * _WEIGHTS)[..., None] * _WEIGHTS
