"""A kernel's law of breakup as tables, from which the compiled loop draws."""

from collections.abc import Callable
from typing import final

import attrs
import numpy as np
from numpy.typing import NDArray

import sbrp_core as sbrp
from sbrp_core.numerics import Collisions
from sbrp_sdm._steps import FRAGMENT_SHIFT, SHIFTS
from sbrp_sdm._table import KernelTable, class_maxima

# A breakup often leaves a drop with nearly all the water, and what it lacks matters.
_NEARLY_WHOLE = 1 - 2.0 ** -np.arange(1, 10)
_HEAVIEST = 1e3  # kg
_PAIRS_AT_ONCE = 256
_RARELY, _NEVER = 0.01, 1e-7  # chances of breaking


@final
@attrs.frozen(eq=False)
class BreakupTable:
    """The chances at a `KernelTable`'s nodes, and the fragments at every other one of its cells."""

    breaking: NDArray[np.float32]
    """One minus the coalescence efficiency, [node, node]."""
    bursting: sbrp.Array
    """The frequency in 1/s at which a drop bursts, [node]."""
    fragile: sbrp.Array
    """1 for a class whose drops often break with some partner, else 0."""
    row: NDArray[np.intp]
    """The row of the next three for [larger, smaller], or for [drop, last] if it bursts alone."""
    ratios: NDArray[np.float32]
    """The rising mass of fragments over that of their parents, [row, size]."""
    shares: NDArray[np.float32]
    """The share of the water up to each size."""
    numbers: NDArray[np.float32]
    """The number of fragments up to each size."""


def tabulate_breakup(kernel: sbrp.CollisionKernel, table: KernelTable) -> BreakupTable | None:
    if (law := kernel.breakup) is None:
        return None
    nodes, cells = table.nodes, table.first_node
    large, small = np.tril_indices(nodes.size)
    breaking = np.zeros_like(table.values)
    breaking[large, small] = 1 - Collisions(law, kernel, nodes[large], nodes[small]).efficiency()
    breaking[small, large] = breaking[large, small]
    breaking[breaking < _NEVER] = 0
    bursting = Collisions(law, kernel, nodes, nodes).bursts(np.array([_HEAVIEST]))[1, :, 0] / nodes

    corners, classes = (cells[:: 1 << (shift - SHIFTS[0])] for shift in (FRAGMENT_SHIFT, SHIFTS[1]))
    masses, sizes = nodes[corners], np.append(nodes[classes], _HEAVIEST)
    # A pair draws from any corner of its cell.
    cell = np.pad(class_maxima(class_maxima(breaking, corners).T, corners) > 0, 1)
    large, small = np.nonzero(
        np.tril(cell[1:, 1:] | cell[1:, :-1] | cell[:-1, 1:] | cell[:-1, :-1])
    )
    parts = np.array_split(np.arange(large.size), large.size // _PAIRS_AT_ONCE + 1)
    fragments = np.empty((3, large.size + masses.size, sizes.size + _NEARLY_WHOLE.size), np.float32)
    for part in parts:
        x, y = masses[large[part]], masses[small[part]]
        fragments[:, part] = _fragments(Collisions(law, kernel, x, y).fragments, x + y, sizes)
    alone = Collisions(law, kernel, masses, masses)
    fragments[:, large.size :] = _fragments(alone.bursts, masses, sizes)
    row = np.zeros((masses.size, masses.size + 1), np.intp)
    row[large, small] = row[small, large] = np.arange(large.size)
    row[:, -1] = large.size + np.arange(masses.size)
    fragile = class_maxima(breaking, classes).max(axis=1) > _RARELY
    return BreakupTable(breaking, bursting, 1.0 * fragile, row, *fragments)


def _fragments(
    up_to: Callable[[sbrp.Array], sbrp.Array], parents: sbrp.Array, sizes: sbrp.Array
) -> tuple[sbrp.Array, ...]:
    parents = parents[:, None]
    cuts = np.sort(np.hstack([0 * parents + sizes, parents * _NEARLY_WHOLE]))
    number, water = np.maximum(np.diff(up_to(cuts), prepend=0), 0)
    ratios = (
        np.clip(water / (number + 1e-300), np.hstack([cuts[:, :1], cuts[:, :-1]]), cuts) / parents
    )
    shares = water / (water.sum(axis=1, keepdims=True) + 1e-300)
    ratios[~shares.any(axis=1)] = 1  # beside the smallest drop that bursts
    return ratios, shares.cumsum(axis=1), (shares / ratios).cumsum(axis=1)
