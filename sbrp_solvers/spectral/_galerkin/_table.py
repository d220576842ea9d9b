"""The right side of the collection equation as a quadratic form in the coefficients.

For a test function ψ, d/dt ∫ ψ n dx = ∬ K n(x) n(y) [ψ(x + y) − ψ(x) − ψ(y)] dx dy over y < x.
Each term is what a *source* cell does to a *target* cell through its collisions with a *partner*.
"""

from typing import final

import attrs
import numpy as np
from numpy.typing import NDArray

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_solvers.spectral._galerkin._cells import TERMS, Cells, powers
from sbrp_solvers.spectral._galerkin._pieces import Samples, cut, sample

_BLOCK = TERMS**3


@final
@attrs.frozen(eq=False)
class Table:
    """The form's blocks, in one route for each source and target."""

    routes: NDArray[np.intp]
    """Source, target, first partner, last partner + 1 and first block, [route, 5]."""
    blocks: Array
    """[block, partner's term, source's term × target's term]."""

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
    offset = np.zeros_like(first)
    offset[used] = np.cumsum(sizes) - sizes

    blocks = _aligned_zeros(sizes.sum() * _BLOCK)
    for samples in sample(pieces, kernel, rough):
        for source, receiver, partner, block in _integrals(cells, samples):
            index = (offset - first)[source, receiver] + partner
            np.add.at(blocks, (index[:, None] * _BLOCK + np.arange(_BLOCK)).ravel(), block.ravel())
    routes = np.column_stack([*np.nonzero(used), first[used], end[used], offset[used]])
    return Table(routes, blocks.reshape(-1, TERMS, TERMS**2))


def _aligned_zeros(size: int) -> Array:
    """Zeros that begin on a cache line, so that no vector load straddles two."""
    room = np.zeros(size + 7)
    skip = -room.ctypes.data % 64 // 8
    return room[skip : skip + size]


def _integrals(cells: Cells, samples: Samples) -> list[tuple[NDArray[np.intp], ...]]:
    """Source, target, partner and block for the loss of each drop, and for their product."""
    large, small, x, y = samples.large, samples.small, samples.x, samples.y
    above = samples.target == len(cells)
    target = samples.target - above  # the last cell's first ψ serves the overflow, which is water

    def local(mass: Array, cell: NDArray[np.intp]) -> Array:
        return (mass - cells.middle[cell, None, None]) / cells.half[cell, None, None]

    z, z_sum = local(x, large), local(x + y, target)
    large_powers = powers(z)
    widths = (cells.width[large] * cells.width[small])[:, None, None]
    collisions = large_powers * (samples.weight / (widths * (x * y) ** 2))[..., None]
    small_tests = powers(local(y, small)[..., 0]) @ cells.basis[small].mT

    # Where the product stays in the larger drop's cell, loss and gain all but cancel. Their
    # difference is taken by hand, and stands as the loss.
    stays = samples.target == large
    change = -large_powers
    step, before, after = (y / cells.half[large, None, None])[stays], z[stays], z_sum[stays]
    change[stays] = step[..., None] * np.stack(
        [0 * before, 0 * before + 1, before + after, before * (before + after) + after**2], axis=-1
    )
    gain_basis = cells.basis[target]
    gain_basis[above, 1:] = 0

    def integrate(tests: Array, basis: Array, chosen: NDArray[np.bool] | slice) -> Array:
        over_x = (collisions[chosen].mT @ tests[chosen]).reshape(-1, y.shape[1], TERMS**2)
        over_y = (small_tests[chosen].mT @ over_x).reshape(-1, TERMS**2, TERMS)
        tested = (over_y @ basis[chosen].mT).reshape(-1, TERMS, TERMS, TERMS)
        block: Array = cells.basis[large[chosen], None] @ tested
        return block

    partners = collisions.sum(axis=2) @ cells.basis[large].mT
    products = (small_tests[..., None] * small_tests[..., None, :]).reshape(*y.shape[:2], -1)
    moves = ~stays
    return [
        (small, small, large, -partners.mT @ products),
        (large, large, small, integrate(change, cells.basis[large], slice(None))),
        (
            large[moves],
            samples.target[moves],
            small[moves],
            integrate(powers(z_sum), gain_basis, moves),
        ),
    ]
