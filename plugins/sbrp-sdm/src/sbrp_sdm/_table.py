"""The kernel as a table, so that the compiled loop never calls Python."""

from typing import final

import attrs
import numpy as np
from numpy.typing import NDArray

import sbrp_core as sbrp
from sbrp_sdm._steps import SHIFTS

_BESIDE_JUMP = 1e-9  # relative


@final
@attrs.frozen(eq=False)
class KernelTable:
    """K at `nodes`, to interpolate, and its upper bounds between coarse classes of mass."""

    nodes: sbrp.Array
    """Masses in kg: the bounds of the cells, and one on either side of each jump in the kernel."""
    values: NDArray[np.float32]
    """K in m³/s, [node, node]."""
    first_node: NDArray[np.intp]
    """The node at which each cell begins."""
    bounds: sbrp.Array
    """The largest K, [class, class]."""


def tabulate_kernel(kernel: sbrp.CollisionKernel, lightest: float, heaviest: float) -> KernelTable:
    """A table of whole classes that covers these masses."""
    cell_shift, class_shift = SHIFTS
    cells_in_class = 1 << (class_shift - cell_shift)
    first, last = np.array([lightest, heaviest]).view(np.int64) >> class_shift
    leading_bits = np.arange(first * cells_in_class, (last + 1) * cells_in_class + 1)
    cells = (leading_bits << cell_shift).view(float)
    sides = np.outer(sbrp.drop_mass(np.array(kernel.jumps)), [1 - _BESIDE_JUMP, 1 + _BESIDE_JUMP])
    nodes = np.union1d(cells, sides[(sides > cells[0]) & (sides < cells[-1])])
    first_node = np.searchsorted(nodes, cells)
    values = kernel.table(nodes).astype(np.float32)
    corners = first_node[::cells_in_class]
    bounds = class_maxima(class_maxima(values, corners).T, corners)
    return KernelTable(nodes, values, first_node, np.ascontiguousarray(bounds, dtype=float))


def class_maxima(values: NDArray[np.float32], corners: NDArray[np.intp]) -> NDArray[np.float32]:
    """Over the rows from each corner to the next, both included."""
    maxima: NDArray[np.float32] = np.maximum.reduceat(values, corners[:-1])
    return np.maximum(maxima, values[corners[1:]])
