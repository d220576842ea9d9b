"""The points at which plugins are evaluated for their fingerprints.

Saved runs hold the values at these points, so the points are part of the result format.
"""

import contextlib
from collections.abc import Callable

import numpy as np

from sbrp_core._base.quantities import Array

_PIECE = 4


def spread_points(count: int, *ranges: tuple[float, float]) -> Array:
    """A Kronecker sequence, even in the logarithm of each range: [range, point]."""
    steps = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19][: len(ranges)])
    shares = np.outer(steps, np.arange(1, count + 1)) % 1
    low, high = np.transpose(ranges)[..., None]
    return np.asarray(low * (high / low) ** shares)


def where_defined(function: Callable[..., Array], points: Array, outputs: int = 1) -> Array:
    """`function(*points)` as [output, point], with NaN near the points that it refuses."""
    values = np.full((outputs, points.shape[1]), np.nan)
    try:
        values[:] = function(*points.copy())
    except Exception:
        for first in range(0, points.shape[1], _PIECE):
            piece = slice(first, first + _PIECE)
            with contextlib.suppress(Exception):
                values[:, piece] = function(*points[:, piece].copy())
    return values
