"""A column and a method's microphysics, joined into an `Evolution`."""

import functools
import math
from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, final

import numpy as np

from sbrp_core._base.errors import PluginError, collected_warnings, warn
from sbrp_core._base.quantities import Array
from sbrp_core._environments import transport
from sbrp_core._environments.environment import activated
from sbrp_core._environments.layers import Layers, Surroundings, share_above_ground
from sbrp_core._environments.sounding import profile, velocities
from sbrp_core._model.evolution import Evolution, equal_steps
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.microphysics import Microphysics, MoistAir, anywhere
from sbrp_core._model.profiles import Profiles
from sbrp_core._physics import moist_air
from sbrp_core._spectra.spectrum import Spectrum
from sbrp_core._tracing.program import Program, Stepper, trace

if TYPE_CHECKING:
    from sbrp_core._environments.column import Column

CROSSING_SPEED = 5.0  # m/s; the fastest raindrops then fall in two steps
_FIRST_HOURS = np.arange(0.0, 7200, 20)  # in which a fast updraught shortens the default step
_MOST_EXCHANGE = 0.25  # of a layer with each neighbour, in one explicit step of mixing
_CELLS_IN_A_BATCH = 2**15  # layers times steps


class Rows(NamedTuple):
    """The rows of a state that follow the method's elements. Water is in kg per kg of air."""

    vapour: Any
    nuclei: Any
    """The share of the droplets that is yet to activate."""
    fallen: Any
    supplied: Any
    surface_rain: Any
    """The water that landed in the last step, in a second."""
    settled: Any
    """The part of `fallen` that was cloud droplets."""
    potential_temperature: Any
    """In K. It changes only with `heating`."""


@final
class ColumnModel:
    """One method in one column. `simulate` makes it; a fit may use its `program` directly.

    A state is [row, layer], per kg of air: the method's elements, and then those named in `rows`.
    """

    def __init__(self, column: "Column", kernel: CollisionKernel, physics: Microphysics) -> None:
        self._column, self._physics, self._layers = column, physics, Layers(column)
        thinnest, self._by_law = self._layers.thinnest, bool(column._law)
        updraught = np.abs(velocities(column, _FIRST_HOURS)).max() * self._layers.density[0]
        crossing = min(thinnest / CROSSING_SPEED, 0.8 * self._layers.air_mass / (updraught + 1e-9))
        self.dt = min(column.dt or crossing, physics.dt or math.inf)
        """The longest step in s."""
        self.air_mass = self._layers.air_mass
        """The air in a layer, in kg/m²."""
        self._falls = transport.fall_count(column, kernel, self.dt / thinnest)
        self._mixes = math.ceil(column.mixing * self.dt / thinnest**2 / _MOST_EXCHANGE)

        elements = len(physics.water)
        self.rows = Rows(*range(elements, elements + len(Rows._fields)))
        """The index of each row after the elements, by name."""
        drops = starting_drops(column, physics, self._layers.bounds) / self.air_mass
        drops, ones = np.pad(drops, [(0, 0), (0, 1)]), np.ones_like(self._layers.centres)
        vapour, temperature, pressure = (
            profile(column, name, self._layers.centres)
            for name in ("vapour", "temperature", "pressure")
        )
        held = physics.number @ drops * self._layers.density
        nuclei = np.maximum(1 - held / column._most_droplets, 0)
        rest = Rows(vapour, nuclei, 0.0, 0.0, 0.0, 0.0, temperature / moist_air.exner(pressure))
        self.start = np.vstack([drops, *np.broadcast_arrays(*rest)])
        """The state at time zero."""
        new = physics.state_of(activated(column)) if column.growth else np.zeros(len(drops))
        frequency = 1 / column.renewal if column.renewal else 0.0
        constants = np.outer([column.dispersion, column.mixing, frequency, *new], ones)
        if column._steady:  # the layers that are wholly filled relax at once
            constants[2] = 1e30 * (self._layers.centres - thinnest / 2.001 >= column.filled[0])
        self.parameters = np.vstack([constants, drops])
        """What a step needs beside the state and the forcing, [row, layer]."""

    @property
    def structure(self) -> Hashable:
        """Equal for columns that one `program` serves, given the same microphysics."""
        column = self._column
        switches = column.growth, column.collisions, bool(column.renewal), column.heating
        return *switches, column._steady, self._by_law, self._falls, self._mixes

    def program(self) -> Program:
        """A step, traced. Its state is `start` above `parameters`, and its forcing `forcing`."""
        rows = len(self.start) + len(self.parameters)
        return trace(
            lambda inputs: self._joint_step(inputs[:rows], inputs[rows:]),
            rows + len(Surroundings._fields),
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
        dispersion, diffusivity, relaxation = parameters[:3]
        new, initial = parameters[3 : 3 + elements], parameters[3 + elements :]
        drops = state[:elements]
        vapour, nuclei, fallen, supplied, _, settled, heat = Rows(*state[elements:])
        # Landed water, and the part of it that is cloud.
        weights = np.array([physics.water, physics.water * physics.in_cloud])
        landed = 0 * fallen

        if anywhere(air.shift):
            liquid, inflow = weights @ drops, air.entering * air.boundary_vapour
            landed, droplets = air.leaving * air.lowest * liquid
            settled = settled + droplets
            supplied = supplied + inflow - (air.leaving * (liquid[0] + vapour) - landed)
            drops = transport.shifted(drops, air)
            vapour = transport.shifted(vapour, air) + inflow
            nuclei = transport.shifted(nuclei, air) + air.entering
            if column.heating:
                heat = transport.shifted(heat, air)
                heat = heat + air.entering * air.boundary_potential_temperature

        drops = drops * air.density
        if column.growth:
            given = air.seconds, air.density, vapour
            moist = MoistAir(*given, air.saturation, air.growth_coefficient)
            if column.heating:
                exner = moist_air.exner(air.pressure)
                moist = MoistAir.at(*given, heat * exner, air.pressure)
            dormant = air.dormant if self._by_law else None
            drops, nuclei, condensed = physics.condense(
                drops, nuclei, new, dispersion, moist, dormant
            )
            vapour = vapour - condensed / air.density
            if column.heating:
                heat = heat + moist_air.HEATING * condensed / (air.density * exner)
        if column.collisions:
            drops = physics.collide(drops, air.seconds, air.density)
        drops = drops / air.density

        if self._falls:
            drops, reached = transport.fall(physics, drops, air, self._falls)
            landed, settled = landed + reached[0], settled + reached[1]
        if self._mixes:
            drops = transport.mix(drops, diffusivity, air, self._mixes)
        if column.renewal or column._steady:
            renewed = np.maximum(physics.in_cloud, column._steady)
            share = renewed[:, None] * np.expm1(-relaxation * air.seconds)
            change = share * (drops - initial)
            drops, supplied = drops + change, supplied + physics.water @ change
        rest = Rows(vapour, nuclei, fallen + landed, supplied, landed / air.seconds, settled, heat)
        return np.vstack([drops, *rest])

    def _step_below_clear_air(self, state: Array, forcing: Array) -> Array:
        """A step without the layers at the top in which nothing can happen."""
        air, elements = Surroundings(*forcing), len(self._physics.water)
        active = state[:elements].any(axis=0) | (state[self.rows.vapour] > air.saturation)
        if air.shift[0] or self._column.renewal or self._column.heating:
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

    def _steps(self, rows: Array, forcing: Array) -> Iterator[Array]:
        """The states after each step, a few at a time, [step, row, layer]."""
        if program := self._stepper.program:
            states = program.iterate(rows, forcing)
            if np.isfinite(states[-1]).all():
                yield states
                return
        for air in forcing:
            rows = self._stepper(rows, air[None])
            yield rows[None]

    def evolution(self) -> Evolution:
        """The run. Its state has one more row, which holds the time and the air's lift."""
        log: list[Array] = []  # of the steps since the last output that was described

        def advance(state: Array, seconds: float) -> Array:
            count, dt = equal_steps(seconds, self.dt)
            rows, (time, lift) = state[:-1], state[-1, :2]
            if self._physics.traceable:
                rows = np.vstack([rows, self.parameters])
            batch = max(_CELLS_IN_A_BATCH // state.shape[1], 1)
            for done in range(0, count, batch):
                steps = min(batch, count - done)
                air, lift = self._layers.surroundings(time + done * dt, lift, steps, dt)
                parts = []
                for states in self._steps(rows, air):
                    rows = states[-1]
                    parts.append(self._rain(states))
                rate, rain = np.concatenate(parts, axis=1)
                rain[:, -1] *= Surroundings(*air.swapaxes(0, 1)).open_top[:, -2]
                times = time + dt * np.arange(done + 1, done + steps + 1)
                log.append(np.column_stack([times, rate.sum(axis=1), rain.sum(axis=1)]))
            state[:-1], state[-1, :2] = rows[: len(self.start)], (time + seconds, lift)
            return state

        def describe(states: Array) -> Profiles:
            rate, rain = self._rain(states[:1])[:, 0]
            rain[-1] *= 1 - share_above_ground(states[0, -1, 1])
            steps = np.vstack([[states[0, -1, 0], rate.sum(), rain.sum()], *log])
            log.clear()
            return self._describe(states, steps * [1, self.air_mass, self.air_mass])

        return Evolution(
            start=np.vstack([self.start, np.zeros_like(self.start[0])]),
            advance=advance,
            describe=describe,
            dt=min(self.dt / max(self._falls, self._mixes, 1), self._physics.substep or math.inf),
        )

    def _rain(self, states: Array) -> Array:
        """The surface rain and the rain water of each layer, [2, step, layer]."""
        weights = self._physics.water * (1 - self._physics.in_cloud)
        return np.array([states[:, self.rows.surface_rain], weights @ states[:, : len(weights)]])

    def _describe(self, states: Array, steps: Array) -> Profiles:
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

        totals = Rows(*self.air_mass * states[:, elements:-1].sum(axis=-1).T)
        beyond = outside(self.start, 1.0) - outside(states, share[:, 0])
        heights = (bounds[1:] + bounds[:-1]) / 2
        temperature = np.tile(profile(self._column, "temperature", heights), (len(states), 1))
        if self._column.heating:
            heat = states[:, self.rows.potential_temperature]
            temperature = share * heat[:, :-1] + (1 - share) * heat[:, 1:]
            temperature *= moist_air.exner(profile(self._column, "pressure", heights))
        density = self.air_mass / np.diff(bounds)
        levels *= density
        return Profiles(
            drops=self._physics.describe(levels[:-1], np.broadcast_to(density, levels.shape[1:])),
            height_bounds=bounds,
            air_density=density,
            vapour=levels[-1].copy(),
            surface_rain=totals.surface_rain,
            accumulated_rain=totals.fallen,
            supplied_water=totals.supplied + self.air_mass * beyond,
            settled_droplets=totals.settled,
            temperature=temperature,
            steps=steps,
        )


def starting_drops(column: "Column", physics: Microphysics, bounds: Array) -> Array:
    """The drops above a square metre between each two heights, [element, level]."""
    drops = np.zeros((len(physics.water), len(bounds) - 1))
    bounds = np.clip(bounds, *column.filled)
    messages = {}
    # Round-off may leave a sliver of the next layer, in which a cloud has no water yet.
    for level in np.flatnonzero(np.diff(bounds) > 1e-9 * np.ptp(bounds)).tolist():
        lower, upper = bounds[level : level + 2].tolist()
        with collected_warnings() as messages[level]:
            spectrum = column.spectrum((lower + upper) / 2)
            if not isinstance(spectrum, Spectrum | None):
                raise PluginError(
                    f"Column {column.name!r} must return a spectrum or None from its "
                    f"spectrum, not {spectrum!r:.60}."
                )
            if spectrum:
                drops[:, level] = physics.state_of(spectrum) * (upper - lower)
    # The thin edge of a cloud may not fit a grid, and does not matter.
    for message in messages.get(int((physics.water @ drops).argmax()), []):
        warn(message)
    return drops
