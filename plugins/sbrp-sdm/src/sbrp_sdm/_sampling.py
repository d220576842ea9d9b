"""Particles that stand for a spectrum."""

from typing import final

import attrs
import numpy as np

import sbrp_core as sbrp

SMALLEST, LARGEST = 1e-9, 0.1  # m; the radii that a particle may have

_CELLS = 8192
_NUMBER_BELOW = 1e-6  # the share of the drops that the first cell gathers
_WATER_ABOVE = 1e-12  # and the share of the water that the last one does


@final
@attrs.frozen(eq=False)
class Population:
    """The whole number of `drops` in a volume, ranked from the heaviest, which has rank 0."""

    drops: int
    ranks: sbrp.Array
    """The bounds of narrow cells of mass, from 0 to `drops`."""
    masses: sbrp.Array
    """The falling masses at those bounds, in kg."""
    water: sbrp.Array
    """The water in kg of all drops before each bound."""

    @classmethod
    def of(cls, cloud: sbrp.Spectrum, drops: int) -> "Population":
        radii = _radii_around(cloud)
        number, water = (_in_cells(cloud, radii, order)[::-1] for order in (0, 1))
        scale = drops / number.sum()
        ranks, water = (scale * np.append(0, np.cumsum(amount)) for amount in (number, water))
        return cls(drops, ranks, sbrp.drop_mass(radii[::-1]), water)

    def draw(self, generator: np.random.Generator) -> sbrp.Array:
        """The mass of every drop, each drawn independently."""
        return np.interp(self.drops * generator.random(self.drops), self.ranks, self.masses)

    def equal_groups(self, particles: int) -> sbrp.Array:
        """The ranks that bound groups of equal size, to within a drop."""
        size, left_over = divmod(self.drops, particles)
        index = np.arange(particles + 1)
        return (size * index + left_over * index // particles).astype(float)

    def tail_groups(self, particles: int) -> sbrp.Array:
        """The ranks that bound groups which are small where drops are heavy and rare."""
        number, water = np.diff(self.ranks), np.diff(self.water)
        # Fourth roots reach far into the tails. The third moment marks the drops that will become
        # rain, and the water keeps a cloud resolved beside raindrops that dwarf it.
        bulk, tail = water**0.25, (water * self.masses[1:] ** 2) ** 0.25
        weight = bulk / bulk.sum() + 2 * tail / tail.sum()
        # A cell can use no more particles than it has drops, so the others take what it leaves.
        filled = (weight > 0) & (number > 0)
        order = np.argsort(number[filled] / weight[filled])
        drops, weights = number[filled][order], weight[filled][order]
        left = particles - (np.cumsum(drops) - drops)
        density = (left / np.cumsum(weights[::-1])[::-1]).max()
        before = np.append(0, np.cumsum(np.minimum(density * weight, number)))
        index = np.arange(particles + 1)
        ranks = np.rint(np.interp(index, before, self.ranks))
        ranks[[0, -1]] = 0, self.drops
        spare = np.clip(np.maximum.accumulate(ranks - index), 0, self.drops - particles)
        result: sbrp.Array = index + spare  # no group is empty
        return result

    def mean_masses(self, groups: sbrp.Array) -> sbrp.Array:
        means = np.diff(np.interp(groups, self.ranks, self.water)) / np.diff(groups)
        limits = np.interp(groups, self.ranks, self.masses)
        return np.clip(means, limits[1:], limits[:-1])


def _in_cells(cloud: sbrp.Spectrum, radii: sbrp.Array, order: int) -> sbrp.Array:
    """The first and last cells also take all that lies beyond them."""
    return cloud.moments_between(np.concatenate([[0], radii[1:-1], [np.inf]]), order)


def _radii_around(cloud: sbrp.Spectrum) -> sbrp.Array:
    """Cells that span the cloud closely, however narrow it is."""
    low, high = SMALLEST, LARGEST
    for _ in range(3):
        radii = np.geomspace(low, high, 257)
        below = np.cumsum(_in_cells(cloud, radii, 0))
        above = np.cumsum(_in_cells(cloud, radii, 1)[::-1])
        low = radii[np.searchsorted(below, _NUMBER_BELOW * below[-1])]
        high = max(radii[-1 - np.searchsorted(above, _WATER_ABOVE * above[-1])], low)
    return np.geomspace(low, high, _CELLS + 1)
