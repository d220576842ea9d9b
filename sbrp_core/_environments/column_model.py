"""A column and a method's microphysics, joined into an `Evolution`."""

import functools
import math
from collections.abc import Hashable
from typing import Any, final

import numpy as np

from sbrp_core._base.errors import PluginError, collected_warnings, warn
from sbrp_core._base.quantities import Array
from sbrp_core._environments import transport as processes
from sbrp_core._environments.layers import Layers, Surroundings, share_above_ground
from sbrp_core._model.column import Column, activated, profile, speeds, velocities
from sbrp_core._model.evolution import Evolution, equal_steps
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.microphysics import Microphysics
from sbrp_core._model.profiles import Profiles
from sbrp_core._spectra.spectrum import Spectrum
from sbrp_core._tracing.program import Program, Stepper, trace

_DEFAULT_CROSSING_SPEED = 5.0  # m/s; the fastest raindrops then fall in two steps
_FIRST_HOURS = np.arange(0.0, 7200, 20)  # in which a fast updraught shortens the default step
_RADII = np.geomspace(1e-6, 1e-2, 50)
_NEGLIGIBLE = 1e-16  # kg/kg; a bin with less is held to one layer a step
_MOST_EXCHANGE = 0.25  # of a layer with each neighbour, in one explicit step of mixing
_CELLS_IN_A_BATCH = 2**15  # layers times steps


@final
class ColumnModel:
    """One method in one column. `simulate` makes it; a fit may use its `program` directly.

    A state is [row, layer], per kg of air: the method's elements, then vapour, the share of the
    droplets that is yet to activate, fallen rain, supplied water, and the rate of surface rain.
    """

    def __init__(self, column: Column, kernel: CollisionKernel, physics: Microphysics) -> None:
        self._column, self._physics, self._layers = column, physics, Layers(column)
        thinnest = self._layers.thinnest
        updraught = np.abs(velocities(column, _FIRST_HOURS)).max() * self._layers.density[0]
        crossing = min(
            thinnest / _DEFAULT_CROSSING_SPEED, 0.8 * self._layers.air_mass / (updraught + 1e-9)
        )
        self.dt = min(column.dt or crossing, physics.dt or math.inf)
        """The longest step in s."""
        self.air_mass = self._layers.air_mass
        """The air in a layer, in kg/m²."""
        fastest = speeds(column, kernel, _RADII).max()
        self._falls = math.ceil(column.falling * fastest * self.dt / thinnest)
        self._mixes = math.ceil(column.mixing * self.dt / thinnest**2 / _MOST_EXCHANGE)

        drops, ones = self._starting_drops(), np.ones_like(self._layers.centres)
        vapour = profile(column, "vapour", self._layers.centres)
        nuclei = np.maximum(1 - physics.number @ drops * self._layers.density / column.droplets, 0)
        self.start = np.vstack([drops, vapour, nuclei, np.zeros((3, ones.size))])
        """The state at time zero."""
        new = physics.state_of(activated(column)) if column.growth else np.zeros(len(drops))
        frequency = 1 / column.renewal if column.renewal else 0.0
        constants = [column.dispersion, column.mixing, frequency, *new]
        self.parameters = np.vstack([np.outer(constants, ones), drops])
        """What a step needs beside the state and the forcing, [row, layer]."""

    @property
    def structure(self) -> Hashable:
        """Equal for columns that one `program` serves, given the same microphysics."""
        column = self._column
        return column.growth, column.collisions, bool(column.renewal), self._falls, self._mixes

    def program(self) -> Program:
        """A step, traced. Its state is `start` above `parameters`, and its forcing `forcing`."""
        rows = len(self.start) + len(self.parameters)
        return trace(
            lambda it: self._joint_step(it[:rows], it[rows:]), rows + len(Surroundings._fields)
        )

    def _joint_step(self, rows: Any, forcing: Any) -> Any:
        state, parameters = rows[: len(self.start)], rows[len(self.start) :]
        return np.vstack([self._step(state, forcing, parameters), parameters])

    def forcing(self, seconds: float) -> Array:
        """The air around each layer in each step from time zero, [step, row, layer]."""
        return self._layers.surroundings(0.0, 0.0, *equal_steps(seconds, self.dt))[0]

    def _step(self, state: Array, forcing: Array, parameters: Array) -> Array:
        """The state one step later."""
        column, physics, air = self._column, self._physics, Surroundings(*forcing)
        elements = len(physics.water)
        dispersion, diffusivity, renewal = parameters[:3]
        new, initial = parameters[3 : 3 + elements], parameters[3 + elements :]
        drops, (vapour, nuclei, fallen, supplied, _) = state[:elements], state[elements:]
        landed = 0 * fallen

        if processes.anywhere(air.shift):
            liquid, inflow = physics.water @ drops, air.entering * air.boundary_vapour
            landed = air.leaving * air.lowest * liquid
            supplied = supplied + inflow - (air.leaving * (liquid + vapour) - landed)
            drops = processes.shifted(drops, air)
            vapour = processes.shifted(vapour, air) + inflow
            nuclei = processes.shifted(nuclei, air) + air.entering

        drops = drops * air.density
        if column.growth:
            before = physics.water @ drops
            excess = (vapour - air.saturation) * air.density
            # New droplets take no more than the vapour above saturation.
            share = np.minimum(np.maximum(excess, 0) / (physics.water @ new), nuclei)
            if processes.anywhere(share):
                drops = drops + share * new
            water, number = physics.water @ drops, physics.number @ drops
            uptake = physics.uptake(drops)
            growth = processes.growth_in_step(water, uptake, excess - (water - before), air)
            # Broadening takes up water too, which the mean growth gives up.
            kept = 1 - 2 * dispersion**2
            growth = np.where(growth > 0, kept * growth, growth)
            drops = physics.grow(drops, growth, 8 * dispersion**2 / kept)
            vapour = vapour - (physics.water @ drops - before) / air.density
            gone = np.maximum(number - physics.number @ drops, 0) / (physics.number @ new)
            nuclei = np.minimum(nuclei - share + gone, 1)
        if column.collisions:
            drops = physics.collide(drops, air.seconds, air.density)
        drops = drops / air.density

        if self._falls:
            drops, reached = self._fall(drops, air)
            landed = landed + air.lowest * reached
        if self._mixes:
            drops = processes.mix(drops, diffusivity, air, self._mixes)
        if column.renewal:
            change = (
                physics.in_cloud[:, None] * np.expm1(-renewal * air.seconds) * (drops - initial)
            )
            drops, supplied = drops + change, supplied + physics.water @ change
        return np.vstack([drops, vapour, nuclei, fallen + landed, supplied, landed / air.seconds])

    def _fall(self, drops: Array, air: Surroundings) -> tuple[Array, Array]:
        """The drops after falling, and in the first layer the water that reached the ground."""
        physics, reached = self._physics, 0 * air.seconds
        if not callable(physics.fall_speeds):  # then slow elements need only one step
            crossed = physics.fall_speeds * (air.seconds[0] / self._layers.thinnest)
            held = drops.max(axis=1)
            most = math.ceil(crossed[held > _NEGLIGIBLE].max(initial=1))
            end = int(np.flatnonzero(held).max(initial=-1)) + 1
            first = int((crossed > 1).argmax()) if most > 1 else end
            for rows, parts in ((slice(first), 1), (slice(first, end), most)):
                own, speeds = drops[rows], physics.fall_speeds[rows, None]
                for _ in range(parts if own.size else 0):
                    own, landed = processes.fall(
                        own, speeds, air, air.seconds / parts, moments=False
                    )
                    reached = reached + physics.water[rows] @ landed
                drops[rows] = own
            return drops, reached
        for _ in range(self._falls):
            speeds = physics.fall_speeds(drops * air.density)
            drops, landed = processes.fall(
                drops, speeds, air, air.seconds / self._falls, moments=True
            )
            reached = reached + physics.water @ landed
            if physics.repair:
                drops = physics.repair(drops * air.density) / air.density
        return drops, reached

    def _step_below_clear_air(self, state: Array, forcing: Array) -> Array:
        """A step without the layers at the top in which nothing can happen."""
        air, elements = Surroundings(*forcing), len(self._physics.water)
        active = state[:elements].any(axis=0) | (state[elements] > air.saturation)
        if air.shift[0] or self._column.renewal:
            active[-1] = True
        top = slice(np.flatnonzero(active).max(initial=0) + 2 + self._mixes)
        state[:, top] = self._step(state[:, top], forcing[:, top], self.parameters[:, top])
        return state

    @functools.cached_property
    def _stepper(self) -> Stepper:
        if not self._physics.traceable:
            return Stepper(self._step_below_clear_air, None)
        rows = len(self.start) + len(self.parameters), len(Surroundings._fields)
        return Stepper(self._joint_step, rows)

    def evolution(self) -> Evolution:
        """The run. Its state has one more row, which holds the time and the air's lift."""

        def advance(state: Array, seconds: float) -> Array:
            count, dt = equal_steps(seconds, self.dt)
            rows, (time, lift) = state[:-1], state[-1, :2]
            if self._physics.traceable:
                rows = np.vstack([rows, self.parameters])
            batch = max(_CELLS_IN_A_BATCH // state.shape[1], 1)
            for done in range(0, count, batch):
                steps = min(batch, count - done)
                air, lift = self._layers.surroundings(time + done * dt, lift, steps, dt)
                rows = self._stepper(rows, air)
            state[:-1], state[-1, :2] = rows[: len(self.start)], (time + seconds, lift)
            return state

        return Evolution(
            start=np.vstack([self.start, np.zeros_like(self.start[0])]),
            advance=advance,
            describe=self._describe,
            dt=min(self.dt / max(self._falls, self._mixes, 1), self._physics.substep or math.inf),
        )

    def _describe(self, states: Array) -> Profiles:
        """Each level takes its shares of the two layers that overlap it."""
        elements, bounds = len(self._physics.water), self._layers.bounds
        share = share_above_ground(states[:, -1, 1:2])
        held = np.moveaxis(states[:, : elements + 1], 1, 0)
        levels = share * held[..., :-1] + (1 - share) * held[..., 1:]
        # The first layer's drops are all above the ground. Its vapour is not.
        levels[:elements, :, :1] += (1 - share) * held[:elements, :, :1]

        def outside(state: Array, share: Any) -> Any:
            top = state[..., :elements, -1] @ self._physics.water + state[..., elements, -1]
            return share * top + (1 - share) * state[..., elements, 0]

        fallen, supplied, rate = np.moveaxis(states[:, elements + 2 : -1].sum(axis=-1), 1, 0)
        supplied += outside(self.start, 1.0) - outside(states, share[:, 0])
        density = self.air_mass / np.diff(bounds)
        levels *= density
        return Profiles(
            drops=self._physics.describe(levels[:-1], np.broadcast_to(density, levels.shape[1:])),
            height_bounds=bounds,
            air_density=density,
            vapour=levels[-1].copy(),
            surface_rain=self.air_mass * rate,
            accumulated_rain=self.air_mass * fallen,
            supplied_water=self.air_mass * supplied,
        )

    def _starting_drops(self) -> Array:
        drops = np.zeros((len(self._physics.water), self._layers.levels + 1))
        bounds = np.clip(self._layers.bounds, *self._column.filled)
        messages = {}
        # Round-off may leave a sliver of the next layer, in which a cloud has no water yet.
        for level in np.flatnonzero(np.diff(bounds) > 1e-9 * np.ptp(bounds)).tolist():
            lower, upper = bounds[level : level + 2].tolist()
            with collected_warnings() as messages[level]:
                spectrum = self._column.spectrum((lower + upper) / 2)
                if not isinstance(spectrum, Spectrum | None):
                    raise PluginError(
                        f"Column {self._column.name!r} must return a spectrum or None from its "
                        f"spectrum, not {spectrum!r:.60}."
                    )
                if spectrum:
                    drops[:, level] = self._physics.state_of(spectrum) * (upper - lower)
        # The thin edge of a cloud may not fit a grid, and does not matter.
        for message in messages.get(int((self._physics.water @ drops).argmax()), []):
            warn(message)
        return drops / self.air_mass
