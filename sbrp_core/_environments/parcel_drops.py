"""How each kind of method collides a parcel's droplets, and what it then holds of them.

A method's own state and the `Sizes` are per kg of dry air, and are changed in place.
"""

import abc
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, final

import attrs
import numpy as np

from sbrp_core._base.quantities import Array
from sbrp_core._environments.moving_sizes import DROPLET_RADIUS, MASS_PER_CUBE, Sizes, wet_of
from sbrp_core._model.bulk import BulkState
from sbrp_core._model.microphysics import Microphysics
from sbrp_core._model.particles import Particles
from sbrp_core._physics.drops import drop_mass
from sbrp_core._spectra.binned import Binned, Spectra
from sbrp_core._tracing.program import try_trace

_EDGES = np.geomspace(0.25e-6, 2e-3, 160)  # m, on which moments are taken of the moving sizes


class Step(NamedTuple):
    """What has just happened to the parcel."""

    seconds: float
    density: float
    kelvin: float
    growth: float
    """In r², of the method's own drops."""
    settled: bool
    """Whether activation is over."""
    colliding: bool
    cubes: Array
    """The `Sizes.cubes`, which a method keeps up to date."""


class Drops(abc.ABC):
    """A method in a parcel."""

    edges: Array
    """The radii within which activated sizes count as the method's drops."""
    water: Array
    """The water in a unit of each element of its state."""
    dt: float = math.inf
    """The longest step in s that it can take."""
    amounts: slice = slice(None)
    """The elements that entrainment dilutes."""

    @abc.abstractmethod
    def step(self, sizes: Sizes, own: Array, step: Step) -> None:
        """All that follows the growth of the moving sizes."""

    @abc.abstractmethod
    def describe(
        self, own: Array, number: Array, water: Array, density: Array
    ) -> Spectra | BulkState:
        """Its states, [time, element], with the moving sizes in its bins, [time, bin], per m³."""

    def uptake(self, own: Array, density: float) -> float:  # noqa: ARG002
        """The water that its own drops take up as r² grows."""
        return 0.0

    @final
    def binned(self, cubes: Array, number: Array) -> tuple[Array, Array]:
        """The number and water of sizes [time, size] between the `edges`, [time, bin]."""
        bins = self.edges.size
        place = np.searchsorted(self.edges[:-1] ** 3, cubes) + bins * np.arange(len(cubes))[:, None]
        sums: Any = (
            np.bincount(place.ravel(), amount.ravel(), len(cubes) * bins).reshape(-1, bins)[:, 1:]
            for amount in (number, number * cubes)
        )
        return next(sums), MASS_PER_CUBE * next(sums)


@final
class AsParticles(Drops):
    """The moving sizes are the method's particles. It holds the overflow, and counts the steps."""

    amounts = slice(1)

    def __init__(self, particles: Particles) -> None:
        self._particles = particles
        self.edges, self.water = particles.edges, np.array([1.0, 0.0])

    def step(self, sizes: Sizes, own: Array, step: Step) -> None:
        cubes = step.cubes
        droplets = sizes.activated(cubes, step.kelvin) & (cubes > self.edges[0] ** 3)
        if not droplets.any():
            sizes.given[0] = 0
        if not step.colliding:
            return
        chosen = np.flatnonzero(droplets | (sizes.number == 0))
        number, dry = sizes.number[chosen], sizes.dry[chosen]
        drops = np.array(
            [number * step.density, MASS_PER_CUBE * cubes[chosen], dry**3, sizes.solute[chosen]]
        )
        own += self._particles.collide(drops, step.seconds, int(own[1])) / step.density, 1
        sizes.number[chosen] = drops[0] / step.density
        sizes.given[0] += number.sum() - sizes.number[chosen].sum()
        sizes.dry[chosen], sizes.solute[chosen] = (dry := np.cbrt(drops[2])), drops[3]
        cubes[chosen] = drops[1] / MASS_PER_CUBE
        sizes.wet[chosen] = wet_of(cubes[chosen], dry)

    def describe(self, own: Array, number: Array, water: Array, density: Array) -> Spectra:
        return Spectra(self.edges, number, water, own[:, 0] * density)


@final
class AsState(Drops):
    """The method holds drops in the state of its `Microphysics`, and then the number evaporated.

    A scheme takes the droplets once activation is over, and so do bins that are to broaden them.
    Otherwise bins take only what collisions make, and the rest stay on their moving sizes.
    """

    def __init__(self, physics: Microphysics, dispersion: float) -> None:
        self._physics, self.dt = physics, physics.dt or math.inf
        self.water = np.append(physics.water, 0)
        empty = physics.describe(np.zeros((len(physics.water), 1)), np.ones(1))
        self.edges = empty.edges if isinstance(empty, Spectra) else _EDGES
        # Elements that hold both number and water are bins of one mass.
        self._bins = np.flatnonzero(physics.water * physics.number)
        self._masses = physics.water[self._bins] / physics.number[self._bins]
        self._takes_all = bool(dispersion) or not self._bins.size
        self._uptake = self._traced(lambda states: physics.uptake(states)[None], 0)
        self._grow = self._traced(lambda states, gain: physics.broaden(states, gain, dispersion), 1)
        self._collide = self._traced(physics.collide, 2)

    def _traced(self, process: Callable[..., Any], values: int) -> Callable[..., Array]:
        """The process for one cell: a state per m³, and then this many single values."""
        count = len(self._physics.water)

        def of_rows(rows: Any) -> Any:
            return process(rows[:count], *rows[count:])

        program = functools.cache(
            lambda: try_trace(of_rows, count + values) if self._physics.traceable else None
        )

        def in_cell(state: Array, *others: float) -> Array:
            rows = np.append(state, others)[:, None]
            if (traced := program()) and np.isfinite(found := traced(rows)).all():
                return found[:, 0]
            return np.asarray(of_rows(rows)[:, 0])  # whose checks can explain a NaN

        return in_cell

    def uptake(self, own: Array, density: float) -> float:
        return float(self._uptake(own[:-1] * density)[0]) / density

    def step(self, sizes: Sizes, own: Array, step: Step) -> None:
        physics, state = self._physics, own[:-1] * step.density
        if state.any():
            before, state = physics.number @ state, self._grow(state, step.growth)
            if step.growth < 0:
                own[-1] += np.maximum(before - physics.number @ state, 0) / step.density
                left = (physics.number * physics.in_cloud) @ state / step.density
                # Once nearly all droplets are gone, their nuclei are haze again.
                if left < 0.01 * own[-1] and (given := sizes.given.sum()):
                    sizes.number[:] += sizes.given * min((own[-1] + left) / given, 1)
                    sizes.given[:], own[-1] = 0, 0
        if self._takes_all and step.settled:
            state = state + self._taken(sizes, step.cubes, step.density)
        if step.colliding and not self._takes_all:
            state = self._collided_with(sizes, state, step)
        elif step.colliding and state.any():
            state = self._collide(state, step.seconds, step.density)
        own[:-1] = state / step.density

    def _taken(self, sizes: Sizes, cubes: Array, density: float) -> Any:
        """The state of the sizes that are droplets, which they leave."""
        number = np.where(cubes > max(DROPLET_RADIUS, 2 * self.edges[0]) ** 3, sizes.number, 0)
        if not number.any():
            return 0.0
        sizes.number[:] -= number
        sizes.given[:] += number
        if self._bins.size:
            return self._on_nodes(number * density, *self._between_nodes(cubes))
        return self._state_of(*(row[0] for row in self.binned(cubes[None], number[None] * density)))

    def _state_of(self, number: Array, water: Array) -> Array:
        masses = drop_mass(self.edges)
        number = np.clip(number, water / masses[1:], water / masses[:-1])
        return self._physics.state_of(Binned(self.edges, number, water))

    def _between_nodes(self, cubes: Array) -> tuple[Any, Array]:
        """The node below each size, and the share of its drops that the next one takes."""
        place = np.interp(MASS_PER_CUBE * cubes, self._masses, np.arange(self._masses.size))
        lower = np.minimum(place.astype(np.intp), self._masses.size - 2)
        return lower, place - lower

    def _on_nodes(self, number: Array, lower: Any, share: Array) -> Array:
        """The state of these drops, with their number and their water."""
        state, nodes, upper = np.zeros(len(self._physics.water)), self._bins.size, number * share
        drops = np.bincount(lower, number - upper, nodes) + np.bincount(lower + 1, upper, nodes)
        state[self._bins] = drops / self._physics.number[self._bins]
        return state

    def _collided_with(self, sizes: Sizes, state: Array, step: Step) -> Array:
        """Collide all droplets on the grid. Moving sizes bear their share of each bin's loss."""
        cubes = step.cubes
        on_grid = MASS_PER_CUBE * cubes > self._masses[0]
        chosen = np.flatnonzero(sizes.activated(cubes, step.kelvin) & on_grid)
        number, nodes = sizes.number[chosen] * step.density, self._between_nodes(cubes[chosen])
        before = state + self._on_nodes(number, *nodes)
        after = self._collide(before, step.seconds, step.density)
        kept = np.divide(after, before, out=np.ones_like(after), where=after < before)[self._bins]
        kept = np.minimum(kept[:-1], kept[1:])[nodes[0]]
        sizes.given[chosen] += sizes.number[chosen] * (1 - kept)
        sizes.number[chosen] *= kept
        return np.maximum(after - self._on_nodes(number * kept, *nodes), 0)

    def describe(
        self, own: Array, number: Array, water: Array, density: Array
    ) -> Spectra | BulkState:
        states = own[:, :-1].T * density
        held = self._physics.describe(states, density)
        if isinstance(held, Spectra):
            return attrs.evolve(held, number=held.number + number, water=held.water + water)
        for time in np.flatnonzero(water.any(axis=1)):
            states[:, time] += self._state_of(number[time], water[time])
        return self._physics.describe(states, density)
