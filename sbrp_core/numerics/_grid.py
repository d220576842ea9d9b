"""The geometric mass grid of the classical bin methods."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, final

import attrs
import numpy as np

from sbrp_core._base.errors import InputError
from sbrp_core._base.options import option
from sbrp_core._base.quantities import Array
from sbrp_core._model.evolution import equal_steps
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.microphysics import Microphysics, speeds
from sbrp_core._model.solver import SpectrumSolver
from sbrp_core._physics import unit_checks
from sbrp_core._physics.drops import drop_mass, drop_radius
from sbrp_core._physics.moist_air import ventilation
from sbrp_core._spectra import bins
from sbrp_core._spectra.binned import Spectra
from sbrp_core._spectra.spectrum import Spectrum
from sbrp_core._tracing.program import compiled
from sbrp_core._tracing.traced import above, below
from sbrp_core._tracing.vectors import vector_level
from sbrp_core.numerics import _growth
from sbrp_core.numerics._projection import project

MAX_BINS = 4096
"""The most bins that a solver may take: their table of pairs alone fills 128 MiB."""

_PAIRS_IN_A_BATCH = 10**7  # a fraction of a second, even for a slow loop
_WET = 2e-3  # kg/m3
_DRY = 1e-11  # kg/m3; in a column, less water than this would take centuries to collide
_STEEPEST_CHANGE = 20.0  # in ln(water) across one bin; beside an empty bin it would be endless


@compiled
def _number(water: Array, mass: Array, width: Array, first: Array, last: Array) -> tuple[Array]:
    """The drops in bins of this width in ln(mass), whose neighbours give them their slopes."""
    logarithm = np.log(np.maximum(water, 1e-300))
    right = np.clip(above(logarithm) - logarithm, -_STEEPEST_CHANGE, _STEEPEST_CHANGE)
    left, right = np.where(first, right, below(right)), np.where(last, below(right), right)
    # Van Leer's monotonised central slope: no new peaks beside a gap.
    least, most = np.minimum(left, right), np.maximum(left, right)
    change = 2 * np.clip((left + right) / 4, np.minimum(most, 0), np.maximum(least, 0))
    return (water / (mass * bins.mean_over_centre(change, width)),)


@final
@attrs.frozen
class Grid:
    """`bins` nodes from the radius `smallest`, whose mass doubles every `bins_per_doubling`."""

    smallest: float
    bins_per_doubling: float
    bins: int

    def __attrs_post_init__(self) -> None:
        if self.bins > MAX_BINS:
            raise InputError(
                f"This grid has {self.bins} bins, whose pairs would need "
                f"{8 * self.bins**2 / 2**30:.3g} GiB a table; the limit is {MAX_BINS} bins. "
                "Lower bins_per_doubling or narrow the range."
            )
        if self.bins < 3:
            raise InputError("A grid needs three bins or more. Put largest well above smallest.")
        if math.log2(self.smallest) + self.bins / (3 * self.bins_per_doubling) > 10:
            raise InputError("This grid reaches drops of over a kilometre. Give it fewer bins.")

    @property
    def masses(self) -> Array:
        """The mass in kg at each node, the geometric centre of its bin."""
        return drop_mass(self.smallest) * np.exp2(np.arange(self.bins) / self.bins_per_doubling)

    @property
    def edges(self) -> Array:
        """The radii in m that bound the bins."""
        halfway = np.arange(self.bins + 1) - 0.5
        return self.smallest * np.exp2(halfway / (3 * self.bins_per_doubling))

    def water_state(self, cloud: Spectrum) -> Array:
        """The state of a one-moment method: the water in each bin, then the overflow."""
        _, water, overflow = project(cloud, self.edges)
        return np.append(water, overflow)

    def spectra(self, states: Array) -> Spectra:
        """Spectra from such states, [time, bin + 1]. A bin's neighbours give it its slope."""
        water = states[..., :-1]
        index, width = np.arange(self.bins), math.log(2) / self.bins_per_doubling
        number, wet = np.zeros(water.shape), water.any(axis=-1)  # much of a column is clear
        (number[wet],) = _number(water[wet], self.masses, width, index == 0, index == self.bins - 1)
        return Spectra(self.edges, number, water, states[..., -1])

    def microphysics(
        self,
        column: Any,
        kernel: CollisionKernel,
        threshold: float,
        collide: Callable[[Array, int, float], object],
        dt: float,
    ) -> Microphysics:
        """All that a column needs of a one-moment method, given its collisions.

        ``collide(states, steps, seconds)`` takes steps of `water_state`s, [layer, bin + 1], in
        place. They are at most `dt` long; but where drops fall, layers with less than 2 g/m³ take
        steps as much longer as their collisions are slower. Overflow falls with the last bin, and
        does not evaporate.
        """
        masses = self.masses
        radii = drop_radius(masses)
        fall_speeds = speeds(column, kernel, radii)
        ventilated = ventilation(radii, fall_speeds)
        in_cloud = np.clip(math.log2(threshold) - np.log2(self.edges[:-1]), 0, None)
        in_cloud = np.minimum(3 * self.bins_per_doubling * in_cloud, 1)
        uptake = np.append(1.5 * ventilated / radii**2, 0)
        surfaces, level = radii**2, vector_level()

        def collide_where_wet(states: Array, seconds: Array, _density: Array) -> Array:
            water, span = states.sum(axis=0), float(seconds[0])
            share = np.minimum(water / _WET, 1) if column.falling else 1.0
            counts = np.where(water > _DRY, np.ceil(share * (span / dt * (1 - 1e-12))), 0)
            order, first = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)], 0
            layers = states.T[order]
            for count, alike in itertools.groupby(counts[order].tolist()):
                end = first + len(list(alike))
                for steps, length in step_batches(span, span / count, self.bins):
                    collide(layers[first:end], steps, length)
                first = end
            states.T[order] = layers
            return states

        def grow(states: Array, growth: Array, broadening: Array) -> Array:
            gain, spread = (np.full(states.shape[1], each, float) for each in (growth, broadening))
            _growth.grow(states[:-1], surfaces, masses, ventilated, in_cloud, gain, spread, level)
            return states

        return Microphysics(
            state_of=self.water_state,
            describe=lambda states, _density: self.spectra(np.moveaxis(states, 0, -1)),
            water=np.ones(self.bins + 1),
            number=np.append(1 / masses, 0),
            in_cloud=np.append(in_cloud, 0),
            collide=collide_where_wet,
            fall_speeds=np.append(fall_speeds, fall_speeds[-1]),
            uptake=lambda states: uptake @ states,
            grow=grow,
            substep=dt,
        )


@attrs.frozen(kw_only=True)
class GridSolver(SpectrumSolver):
    """A solver on a geometric `grid`, with the options that describe it."""

    bins_per_doubling: int = option(4, doc="bins in which the mass doubles", at_least=1)
    smallest: float = option(0.589e-6, unit="m", doc="radius of the first node", at_least=1e-10)
    largest: float = option(10e-3, unit="m", doc="radius that the grid reaches", above=0)
    bins: int | None = option(None, doc="number of bins, in place of largest", at_least=3)

    def __attrs_post_init__(self) -> None:
        unit_checks.check_radius(self.smallest, "smallest")
        _ = self.grid  # an impossible grid is refused when it is asked for, not when it is run

    @property
    def grid(self) -> Grid:
        """The grid that the options describe."""
        doublings = 3 * math.log2(self.largest / self.smallest)
        count = self.bins or math.ceil(doublings * self.bins_per_doubling) + 1
        return Grid(self.smallest, self.bins_per_doubling, count)


def step_batches(seconds: float, dt: float, bins: int) -> Iterator[tuple[int, float]]:
    """`equal_steps` as (count, length) in batches. Python sees a Ctrl-C between two of them."""
    count, length = equal_steps(seconds, dt)
    batch = max(2 * _PAIRS_IN_A_BATCH // bins**2, 1)
    for done in range(0, count, batch):
        yield min(batch, count - done), length
