"""A fixed grid and a method's microphysics, joined into an `Evolution`."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, final

import attrs
import numpy as np

from sbrp_core._base.errors import InputError, PluginError
from sbrp_core._base.quantities import Array
from sbrp_core._environments import transport
from sbrp_core._environments.advection import Advection, courant_number
from sbrp_core._environments.environment import activated
from sbrp_core._environments.sounding import PROFILES, profile
from sbrp_core._environments.threads import Together, team
from sbrp_core._model.bulk import BulkState, Moment, state_from_rows
from sbrp_core._model.evolution import Evolution, equal_steps
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.microphysics import Microphysics, MoistAir
from sbrp_core._model.profiles import Profiles
from sbrp_core._physics import moist_air
from sbrp_core._spectra.binned import Spectra
from sbrp_core._tracing.program import Program, try_trace

_FIRST_HOURS = np.arange(0.0, 7201, 50)  # in which a fast flow shortens the default step
_DEFAULT_COURANT = 0.8
_BLOCK_BYTES = 2**20  # of the columns whose processes are computed at once
_MOST_BYTES = 2**28  # of a state, of which a run holds several
_TRACE = 1e-20  # kg/m3
_SECOND_MOMENTS = Moment("cloud", 2), Moment("rain", 2)


class Mesh(NamedTuple):
    """Equal cells, and the air's motion."""

    x_bounds: Array
    height_bounds: Array
    stream_function: Callable[[float], Array]
    """At the cells' corners at a time, [x, height]."""
    periodic: bool
    longest_step: float
    """By default, in s."""


class Carried(NamedTuple):
    """The rows that follow the method's elements: the air's density times each of these."""

    vapour: Any
    nuclei: Any
    """The share of the droplets that is yet to activate."""
    potential_temperature: Any


class Totals(NamedTuple):
    """The end of a state. Amounts are means over a square metre of ground."""

    time: Any
    surface_rain: Any
    fallen: Any
    settled: Any
    supplied_water: Any
    supplied_energy: Any


class _Air(NamedTuple):
    """What does not change in each cell during a step."""

    seconds: Any
    density: Any
    pressure: Any
    exner: Any
    regeneration: Any
    """The share of the depleted nuclei that returns."""
    dormant: Any = 0.0
    """The share of all nuclei that a law of activation leaves at the cell's updraught."""


class _Shaft(NamedTuple):
    """The `Surroundings` in which amounts per m³ fall."""

    seconds: Any
    per_thickness: Any
    lowest: Any
    above_ground: Any
    updraught: Any
    density: float = 1.0


@final
class FlowModel:
    """One method on a fixed grid, with a thread for each of `physics`.

    A state is its fields, [row, x, level] per m³, flattened, and then its `Totals`.
    """

    def __init__(
        self,
        flow: Any,
        mesh: Mesh,
        kernel: CollisionKernel,
        physics: Sequence[Microphysics],
        drops: Any = 0.0,
        spin_up: float = 0.0,
        regeneration: float | None = None,
        relaxation: Any = 0.0,
    ) -> None:
        self._flow, self._mesh, self._physics = flow, mesh, physics
        self._spin_up, self._regeneration, self._relaxation = spin_up, regeneration, relaxation
        own, bounds = physics[0], mesh.height_bounds
        self._elements = elements = len(own.water)
        self._rows = Carried(*range(elements, elements + len(Carried._fields)))
        self._shape = rows, columns, levels = elements + 3, len(mesh.x_bounds) - 1, len(bounds) - 1
        if (size := 8 * math.prod(self._shape)) > _MOST_BYTES:
            raise InputError(
                f"{columns} × {levels} cells of {rows} numbers would fill {size / 2**20:.0f} MiB; "
                f"the limit is {_MOST_BYTES // 2**20} MiB. Enlarge layer, or take fewer bins."
            )
        self._dx, self._dz = float(mesh.x_bounds[1]), float(bounds[1])
        self._temperature, self._pressure, vapour, self._density = (
            profile(flow, name, (bounds[1:] + bounds[:-1]) / 2) for name in PROFILES
        )
        self._exner = moist_air.exner(self._pressure)
        self._per_cell = np.broadcast_to(self._density, (columns, levels))
        self._most, self._by_law = flow._most_droplets, bool(flow._law)
        self._dormant: Any = 0.0
        self._last: tuple[Array, float, Advection] | None = None
        self.dt = min(self._longest_step(), own.dt or math.inf)
        self._falls = transport.fall_count(flow, kernel, self.dt / self._dz)
        self._new = own.state_of(activated(flow))[:, None] if flow.growth else np.zeros(0)

        start = np.zeros((rows, 1, levels))
        start[:elements, 0] = drops
        nuclei = np.maximum(1 - own.number @ start[:elements, 0] / self._most, 0)
        carried = Carried(vapour, nuclei, self._temperature / self._exner)
        start[elements:, 0] = self._density * np.array(carried)
        self._start = np.broadcast_to(start, self._shape)
        start = start.copy()
        start[:elements], start[self._rows.nuclei] = 0, self._density
        self._outside = np.broadcast_to(start, self._shape)
        # Every block spans the domain, so that threads have equal work. The blocks of bins do not
        # depend on the threads, so neither does any rounding.
        count = len(physics) if own.traceable else 2 * math.ceil(size / (2 * _BLOCK_BYTES))
        cells = np.arange(columns * levels).reshape(columns, levels)
        self._blocks = [cells[first::count].ravel() for first in range(min(count, columns))]
        self._presence = own.water + 1e-100  # sums the water, and is zero only in empty cells
        self._programs: dict[tuple[str, bool], Program | None] = {}
        self._log: list[tuple[float, float, float]] = []  # of the steps not yet described

    def _fluxes(self, stream: Array, seconds: float) -> list[Array]:
        """The air that crosses each side and each floor, over a cell's volume.

        As differences of one value at each corner, they add up to nothing in every cell.
        """
        corners = stream * (seconds / (self._dx * self._dz))
        return [corners[:, :-1] - corners[:, 1:], corners[1:] - corners[:-1]]

    def _check(self, fluxes: list[Array], seconds: float, time: float) -> None:
        courant, sides = courant_number(fluxes, self._per_cell), fluxes[0]
        if self._mesh.periodic and np.abs(sides[0] - sides[-1]).max() > 1e-12 * courant:
            raise PluginError(
                f"The wind of {self._flow.name!r} differs between its two sides at {time:g} s. "
                "Make its stream_function periodic in x, or set periodic = False in the class."
            )
        if courant > 1:
            raise InputError(
                f"At {time:g} s the air crosses {courant:.3g} cells in a step of {seconds:.3g} s. "
                f"Make dt {0.95 * seconds / courant:.2g} s or less, or enlarge the cells."
            )

    def _longest_step(self) -> float:
        """The step that was asked for, if the first hours allow it; or else one that they do."""
        streams = map(self._mesh.stream_function, _FIRST_HOURS.tolist())
        rates = [courant_number(self._fluxes(each, 1.0), self._per_cell) for each in streams]
        longest = min(self._mesh.longest_step, _DEFAULT_COURANT / (max(rates) + 1e-30))
        seconds, time = self._flow.dt or longest, float(_FIRST_HOURS[np.argmax(rates)])
        self._advection(time, seconds)
        return seconds

    def _advection(self, time: float, seconds: float) -> Advection:
        stream, last = self._mesh.stream_function(time), self._last
        if not (last and last[1] == seconds and np.array_equal(last[0], stream)):
            fluxes = self._fluxes(stream, seconds)
            self._check(fluxes, seconds, time)
            periodic = self._mesh.periodic, False
            advection = Advection(fluxes, self._per_cell, periodic, self._flow.advection)
            if self._by_law:
                rising = (fluxes[1][:, 1:] + fluxes[1][:, :-1]) * self._dz / (2 * seconds)
                air = rising / self._density, self._temperature, self._pressure
                self._dormant = self._flow._dormant(*air).ravel()
            last = self._last = stream, seconds, advection
        return last[2]

    def _changed(self, physics: Microphysics, rows: Any, air: Any, raining: bool) -> list[Any]:
        """The drops and each of the `Carried` rows after the processes within cells."""
        flow, drops, air = self._flow, rows[: self._elements], _Air(*air)
        vapour, nuclei, heat = rows[self._elements :]
        if physics.repair:
            drops = physics.repair(drops)
        if flow.growth:
            nuclei, temperature = nuclei / air.density, heat * air.exner / air.density
            if self._regeneration:  # those that are inside drops were not depleted
                held = np.minimum(physics.number @ drops / self._most, 1)
                nuclei = np.maximum(nuclei - air.regeneration * held, 0)
            heating = moist_air.HEATING * flow.heating
            given = air.seconds, air.density, vapour / air.density, temperature, air.pressure
            moist = MoistAir.at(*given, heating)
            forming = self._new, flow.dispersion, moist, air.dormant if self._by_law else None
            drops, nuclei, gain = physics.condense(drops, nuclei, *forming)
            vapour, nuclei = vapour - gain, nuclei * air.density
            heat = heat + heating * gain / air.exner
        if raining and flow.collisions:
            drops = physics.collide(drops, air.seconds, air.density)
        return [drops, vapour, nuclei, heat]

    def _fallen(self, physics: Microphysics, drops: Any, air: Any, _raining: bool) -> list[Any]:
        """The drops of whole columns after they fall, and what `transport.fall` says has landed."""
        (seconds, lowest), none = air, 0 * air[0]
        shaft = _Shaft(seconds, none + 1 / self._dz, lowest, none + 1, none)
        return list(transport.fall(physics, drops, shaft, self._falls))

    def _traced(self, process: Any, rows: Array, air: Array, raining: bool) -> Array | None:
        """Its results, stacked; or None if they need NumPy, whose checks can also explain a NaN."""
        physics, count, key = self._physics[0], len(rows), (process.__name__, raining)
        if physics.traceable and key not in self._programs:
            self._programs[key] = try_trace(
                lambda given: np.vstack(process(physics, given[:count], given[count:], raining)),
                count + len(air),
            )
        if not (program := self._programs.get(key)):
            return None
        inputs = np.empty((count + len(air), *rows.shape[1:]))
        inputs[:count], inputs[count:] = rows, air
        later = program(inputs)
        return later if math.isfinite(later.sum()) else None

    def _step_block(
        self,
        physics: Microphysics,
        fields: Array,
        block: int,
        air: Array,
        active: Any,
        raining: bool,
    ) -> Array:
        """Step its `active` cells in place, and give what landed below each column, [2, x]."""
        elements, cells, own = self._elements, fields.reshape(len(fields), -1), self._blocks[block]
        if (chosen := own[active[own]]).size:
            given = cells.take(chosen, axis=1), air.take(chosen, axis=1), raining
            if (later := self._traced(self._changed, *given)) is None:
                drops, *carried = self._changed(physics, *given)
                cells[:elements, chosen], cells[elements:, chosen] = drops, carried
            else:
                cells[:, chosen] = later
        columns = fields[:elements, block :: len(self._blocks)]
        if not (raining and self._falls and chosen.size):
            return np.zeros((2, columns.shape[1]))
        shaft = np.zeros((2, 1, columns.shape[2]))
        shaft[0], shaft[1, 0, 0] = air[0, 0], 1
        if (later := self._traced(self._fallen, columns, shaft, raining)) is None:
            drops, landed = self._fallen(physics, columns, shaft[:, 0], raining)
        else:
            drops, landed = later[:elements], later[elements:]
        if drops is not columns:
            columns[:] = drops
        return np.asarray(landed[..., 0])

    def _move_air(self, fields: Array, advection: Advection, air: _Air) -> tuple[float, float, Any]:
        """Step the `Carried` rows. Gives supplied water and energy, and the saturated cells."""
        moved = slice(self._elements, None if self._flow.heating else -1)
        vapour, nuclei, heat = fields[self._elements :].reshape(len(self._rows), -1)
        before = heat.copy()
        water = advection(fields[moved], self._outside[moved])[0]
        if np.any(self._relaxation):
            both = [self._rows.vapour, self._rows.potential_temperature]
            share = np.expm1(-self._relaxation * air.seconds[0])
            change = share * (fields[both] - self._start[both])
            fields[both] += change
            water += change[0].sum()
        if self._regeneration and self._flow.growth:
            nuclei += air.regeneration * (air.density - nuclei)
        energy = moist_air.HEAT_CAPACITY * ((heat - before) @ air.exner + moist_air.HEATING * water)
        saturation = moist_air.saturation_mixing_ratio(heat * air.exner / air.density, air.pressure)
        return water, energy, vapour > saturation * air.density

    def _step(self, fields: Array, totals: Totals, air: Array, together: Together) -> Totals:
        members, blocks = len(self._physics), len(self._blocks)
        seconds, per_area = float(air[0, 0]), self._dz / self._shape[1]
        middle = totals.time + seconds / 2
        advection, raining = self._advection(middle, seconds), middle > self._spin_up
        _Air(*air).dormant[:] = self._dormant
        gained, landed = np.empty(self._elements), np.empty((2, self._shape[1]))

        def advect(member: int) -> tuple[Any, Array]:
            moved = None if member else self._move_air(fields, advection, _Air(*air))
            own = slice(member, self._elements, members)
            gained[own] = advection(drops := fields[own], self._outside[own])
            return moved, self._presence[own] @ drops.reshape(len(drops), air.shape[1])

        def step_blocks(member: int) -> None:
            for block in range(member, blocks, members):
                # Advection would otherwise spread traces, and the work that they cost, everywhere.
                own = self._blocks[block]
                fields.reshape(len(fields), -1)[: self._elements, own[traces[own]]] = 0
                given = fields, block, air, active, raining
                landed[:, block::blocks] = self._step_block(self._physics[member], *given)

        found = together(advect)
        (water, energy, saturated), held = found[0][0], sum(part for _, part in found)
        active = saturated | (held > _TRACE)
        traces = ~active & (held > 0)
        together(step_blocks)
        water += self._physics[0].water @ gained
        rain, settled = (per_area * landed.sum(axis=1)).tolist()
        return Totals(
            time=totals.time + seconds,
            surface_rain=rain / seconds,
            fallen=totals.fallen + rain,
            settled=totals.settled + settled,
            supplied_water=totals.supplied_water + per_area * water,
            supplied_energy=totals.supplied_energy + per_area * energy,
        )

    def _split(self, states: Array) -> tuple[Array, Totals]:
        """Views of the fields and the totals of a state, or of stacked states."""
        count = len(Totals._fields)
        fields = states[..., :-count].reshape(*states.shape[:-1], *self._shape)
        return fields, Totals(*states[..., -count:].T)

    @functools.cached_property
    def _rain_weights(self) -> tuple[slice, Array]:
        physics = self._physics[0]
        weights = physics.water * (1 - physics.in_cloud) * self._dz / self._shape[1]
        rows = slice(int(np.argmax(weights != 0)), self._elements)
        return rows, weights[rows]

    def _scores(self, fields: Array, totals: Totals) -> tuple[float, float, float]:
        rows, weights = self._rain_weights
        path = (weights @ fields[rows].reshape(len(weights), -1)).sum()
        return totals.time, totals.surface_rain, path

    def _advance(self, state: Array, span: float) -> Array:
        (fields, totals), (count, seconds) = self._split(state), equal_steps(span, self.dt)
        end = totals.time + span
        share = -math.expm1(-seconds / (self._regeneration or math.inf))
        levels = _Air(seconds, self._density, self._pressure, self._exner, share)
        air = np.tile(np.array(np.broadcast_arrays(*levels), dtype=float), self._shape[1])
        with team(len(self._physics)) as together:
            for _ in range(count):
                totals = self._step(fields, totals, air, together)
                self._log.append(self._scores(fields, totals))
        state[-len(totals) :] = totals._replace(time=end)
        return state

    def _profiles(self, states: Array, drops: Spectra | BulkState, x: Any) -> Profiles:
        """`x` picks from the last axis of fields [time, level, x]."""
        fields, totals = self._split(states)
        steps = np.array([self._scores(*self._split(states[0])), *self._log])
        self._log.clear()
        heat = fields[:, self._rows.potential_temperature] * (self._exner / self._density)
        return Profiles(
            drops=drops,
            height_bounds=self._mesh.height_bounds,
            air_density=self._density,
            vapour=fields[:, self._rows.vapour].swapaxes(1, 2)[..., x].copy(),
            surface_rain=totals.surface_rain.copy(),
            accumulated_rain=totals.fallen.copy(),
            supplied_water=totals.supplied_water.copy(),
            settled_droplets=totals.settled.copy(),
            temperature=heat.swapaxes(1, 2)[..., x].copy(),
            steps=steps,
        )

    def _evolution(self, describe: Callable[[Array], Profiles]) -> Evolution:
        start = np.append(self._start, np.zeros(len(Totals._fields)))
        dt = min(self.dt / max(self._falls, 1), self._physics[0].substep or math.inf)
        return Evolution(start=start, advance=self._advance, describe=describe, dt=dt)

    def _drops(self, states: Array) -> Array:
        """A view, [element, time, level, x]."""
        return self._split(states)[0][:, : self._elements].transpose(1, 0, 3, 2)

    def as_column(self) -> Evolution:
        """The run of a grid one cell wide, which keeps every spectrum."""

        def describe(states: Array) -> Profiles:
            drops = self._drops(states)[..., 0].copy()
            density = np.broadcast_to(self._density, drops.shape[1:])
            return self._profiles(states, self._physics[0].describe(drops, density), 0)

        return self._evolution(describe)

    def as_flow(self, probes: Array) -> Evolution:
        """The run. Of a solver's spectra it keeps the mean, and those at `probes`, [probe, 2]."""
        physics, mesh = self._physics[0], self._mesh
        x, level = np.minimum(probes // [self._dx, self._dz], np.array(self._shape[1:]) - 1).T

        def describe(states: Array) -> Profiles:
            drops, totals = self._drops(states), self._split(states)[1]
            density = np.broadcast_to(self._density[:, None], drops.shape[1:])
            mean = physics.describe(drops.mean(axis=(2, 3)), density[:, 0, 0])
            flow: dict[str, Any] = {
                "x_bounds": mesh.x_bounds,
                "stream_function": np.array([mesh.stream_function(t).T for t in totals.time]),
                "supplied_energy": totals.supplied_energy.copy(),
                "probe_spectra": None,
            }
            if isinstance(mean, Spectra):
                flow["spectra"], bulk = mean, _bulk_fields(physics, drops, density)
                if len(probes):
                    at = ..., level.astype(int), x.astype(int)
                    flow["probe_spectra"] = physics.describe(drops[at], density[at])
            else:
                bulk = physics.describe(drops.copy(), density)
            return attrs.evolve(self._profiles(states, bulk, slice(None)), flow=flow)

        return self._evolution(describe)


def _bulk_fields(physics: Microphysics, drops: Array, density: Array) -> Any:
    """A solver's number and water in each class. Bins give their second moments too."""
    number, water = physics.number, physics.water
    shares = physics.in_cloud, 1 - physics.in_cloud
    weights = [share * weight for share in shares for weight in (number, water)]
    extra = _SECOND_MOMENTS if (number * water).any() else ()
    weights += [share * water**2 / np.where(number, number, np.inf) for share in shares if extra]
    rows = [np.tensordot(weights, each.swapaxes(1, 2), 1) for each in drops.swapaxes(0, 1)]
    return state_from_rows(np.ascontiguousarray(np.transpose(rows, (1, 0, 3, 2))), density, extra)
