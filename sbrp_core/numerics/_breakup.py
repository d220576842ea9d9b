"""Breakup for any solver that holds the water of each bin of a geometric grid."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias, final

import attrs
import numpy as np
from numpy.typing import NDArray

from sbrp_core._base.errors import InputError
from sbrp_core._base.quantities import Array
from sbrp_core._model.breakup import ANY_MASS, Breakup, Collisions
from sbrp_core._model.fingerprint import Fingerprint
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._tracing.vectors import vector_level
from sbrp_core.numerics._breakup_loop import BreakupLoop
from sbrp_core.numerics._grid import Grid

Collide: TypeAlias = Callable[[Array, int, float], object]
Indices: TypeAlias = NDArray[np.intp]

_MOST_STEPS = 10  # of coalescence, in one of breakup
_MOST_CHANGE = 0.2  # of the water in a step of breakup; less on grids finer than the default
_MOST_BYTES = 2**30
_ROUND_OFF = 1e-11  # of the water; a larger loss is a fault, and must show
_BLOCK = 2**15  # values at a time, so that a law's temporaries stay in the cache
_NEGLIGIBLE = 1e-6  # of a breakup's fragments, in both number and water


def with_breakup(
    grid: Grid, kernel: CollisionKernel, coalescence: Callable[[Array], Collide]
) -> Collide:
    """``collide(states, steps, seconds)`` as `Grid.microphysics` takes it, with any breakup.

    ``coalescence(table)`` returns such a function for drops that always merge, given the kernel
    for each pair of nodes.
    """
    if kernel.breakup is None:
        return coalescence(kernel.table(grid.masses))
    table, loop = _prepared(_Problem(grid, Fingerprint.of(kernel), kernel, kernel.breakup))
    coalesce, level = coalescence(table.copy()), vector_level()
    most = _MOST_CHANGE * min(4 / grid.bins_per_doubling, 1)

    def collide(states: Array, steps: int, dt: float) -> None:
        # Heun's method for breakup, with coalescence between the two halves of its step.
        rates = np.zeros((len(states), 2, grid.bins))
        frequency = loop.find_rates(states, rates, 0, min(steps, _MOST_STEPS) * dt, level)
        water = states.sum(axis=1)
        while steps:
            count = max(int(min(most / (frequency * dt + 1e-30), _MOST_STEPS, steps)), 1)
            seconds, steps = count * dt, steps - count
            loop.apply(states, rates, seconds / 2)
            coalesce(states, count, dt)
            frequency = loop.find_rates(states, rates, seconds / 2, seconds, level)
            loop.apply(states, rates, seconds / 2)
        # In an equilibrium every step rounds the same way, so round-off would add up.
        drift = water - states.sum(axis=1)
        rounded = np.flatnonzero(np.abs(drift) < _ROUND_OFF * water)
        states[rounded, states[rounded].argmax(axis=1)] += drift[rounded]

    return collide


@final
@attrs.frozen
class _Problem:
    grid: Grid
    fingerprint: Fingerprint
    kernel: CollisionKernel = attrs.field(eq=False)
    law: Breakup = attrs.field(eq=False)


@functools.lru_cache(maxsize=2)  # the tables cost several runs
def _prepared(problem: _Problem) -> tuple[Array, BreakupLoop]:
    """The kernel of coalescence, and the loop for all other collisions."""
    masses, kernel = problem.grid.masses, problem.kernel
    bins, table = len(masses), kernel.table(masses)
    large, small = np.tril_indices(bins)
    efficiency = Collisions(problem.law, kernel, masses[large], masses[small]).efficiency()
    breaking = table[large, small] * (1 - efficiency) / np.where(large == small, 2, 1)
    table[large, small] = table[small, large] = table[large, small] * efficiency
    if (size := 4 * bins * np.count_nonzero(breaking)) > _MOST_BYTES:
        raise InputError(
            f"The fragments of this grid's {bins} bins could fill {size / 2**30:.3g} GiB; the "
            "limit is 1 GiB. Lower bins_per_doubling, or raise smallest."
        )
    # A drop that bursts on its own is paired with an extra bin, which holds one drop of no mass.
    alone = Collisions(problem.law, kernel, masses, masses)
    bursting = np.flatnonzero(alone.bursts(np.array([ANY_MASS]))[1])
    parents = np.append(masses, 0)
    nodes = np.append(masses, ANY_MASS)
    kept = np.flatnonzero(breaking)

    def outcomes() -> Iterator[tuple[Array, ...]]:
        for pairs in np.array_split(kept, kept.size * bins // _BLOCK + 1):
            i, j = large[pairs], small[pairs]
            found = Collisions(problem.law, kernel, masses[i], masses[j]).fragments(nodes)
            yield _moved(i, j, breaking[pairs], _at_nodes(found, masses), parents)
        found = Collisions(problem.law, kernel, masses[bursting], masses[bursting]).bursts(nodes)
        frequency = found[1, :, -1] / masses[bursting]
        extra = np.full(bursting.size, bins)
        yield _moved(bursting, extra, frequency, _at_nodes(found, masses), parents)

    return table, BreakupLoop(masses, *map(np.concatenate, zip(*outcomes(), strict=True)))


def _at_nodes(cumulative: Array, masses: Array) -> Array:
    """The water, shared between neighbouring nodes so that the number of drops is kept too."""
    number, water = np.maximum(np.diff(cumulative, prepend=0), 0)
    lower, upper, between = masses[:-1], masses[1:], water[:, 1:-1]
    raised = np.clip((between - lower * number[:, 1:-1]) * (upper / (upper - lower)), 0, between)
    shared: Array = np.hstack([water[:, :1], raised]) + np.hstack([between - raised, water[:, -1:]])
    return shared


def _moved(
    large: Indices, small: Indices, rate: Array, water: Array, parents: Array
) -> tuple[Any, ...]:
    """The arguments of `BreakupLoop`. Only water that leaves its parents' bins counts as moved."""
    rows, total = np.arange(len(rate)), parents[large] + parents[small]
    water = np.pad(water * (total / water.sum(axis=1))[:, None], ((0, 0), (0, 1)))
    losses = []
    for parent in (large, small):
        stays = np.minimum(water[rows, parent], parents[parent])
        water[rows, parent] -= stays
        losses.append(rate * (parents[parent] - stays))
    shares = water[:, :-1] / (water.sum(axis=1, keepdims=True) + 1e-300)
    drops = shares / parents[:-1]
    matters = (shares > _NEGLIGIBLE) | (drops >= _NEGLIGIBLE * drops.sum(axis=1, keepdims=True))
    first, end = matters.argmax(axis=1), shares.shape[1] - matters[:, ::-1].argmax(axis=1)
    index = np.arange(shares.shape[1])
    band = shares[(index >= first[:, None]) & (index < end[:, None])]
    return large, small, *losses, first, end, band.astype(np.float32)
