"""The right-hand side of the collection equation as a quadratic form in the coefficients.

For a test function ψ, d/dt ∫ ψ n dx = ∬ K n(x) n(y) [ψ(x + y) − ψ(x) − ψ(y)] dx dy over y < x.
Each term is what a *source* cell does to a *target* cell through its collisions with a *partner*.
"""

from typing import final

import attrs
import numpy as np
from numpy.typing import NDArray

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_solvers.spectral._galerkin._cells import TERMS, Cells
from sbrp_solvers.spectral._galerkin._compiled import add_integrals
from sbrp_solvers.spectral._galerkin._pieces import cut, sample


@final
@attrs.frozen(eq=False)
class Table:
    """The form's blocks, in one route for each source and target."""

    routes: NDArray[np.intp]
    """Source, target, first partner, last partner + 1 and the block of partner 0, [route, 5]."""
    blocks: Array
    """[block, partner's term × source's term × target's term]."""

    @property
    def nbytes(self) -> int:
        return self.blocks.nbytes


def tabulate(cells: Cells, kernel: sbrp.CollisionKernel, cuts: Array, rough: float) -> Table:
    """Integrate the kernel, which may also jump at the masses `cuts`, over all pairs of cells."""
    pieces = cut(cells.masses, cuts)
    large, small, target = pieces["large"], pieces["small"], pieces["target"]
    first = np.full((len(cells), len(cells) + 1), len(cells))
    end = np.zeros_like(first)
    np.minimum.at(first, (large, target), small)
    np.maximum.at(end, (large, target), small + 1)
    np.fill_diagonal(first, 0)
    np.fill_diagonal(end, len(cells))
    used = end > first
    sizes = (end - first)[used]
    origin = np.zeros_like(first)
    origin[used] = np.cumsum(sizes) - end[used]

    blocks = _aligned_zeros(sizes.sum() * TERMS**3).reshape(-1, TERMS**3)
    for samples in sample(pieces, kernel, rough):
        add_integrals(blocks, origin, cells, samples)
    routes = np.column_stack([*np.nonzero(used), first[used], end[used], origin[used]])
    return Table(routes, blocks)


def _aligned_zeros(size: int) -> Array:
    """Zeros that begin on a cache line, so that no vector load straddles two."""
    room = np.zeros(size + 7)
    skip = -room.ctypes.data % 64 // 8
    return room[skip : skip + size]
