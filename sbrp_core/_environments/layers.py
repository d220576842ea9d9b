"""Layers of equal air mass that move with the air, and what surrounds each at each step.

A column of n levels has n + 1 layers. The first reaches below the ground and the last above the
top, by one layer in all. When the air has moved by a whole layer, one leaves and another enters.
"""

import math
from typing import TYPE_CHECKING, NamedTuple, final

import numpy as np

from sbrp_core._base.errors import InputError
from sbrp_core._base.quantities import Array
from sbrp_core._environments.sounding import profile, velocities
from sbrp_core._physics import moist_air

if TYPE_CHECKING:
    from sbrp_core._environments.column import Column

MOST_LEVELS = 10_000
_TABLE = 4097  # heights at which the profiles are tabulated


class Surroundings(NamedTuple):
    """What a step needs to know of each layer."""

    seconds: Array
    density: Array
    saturation: Array
    """The saturation mixing ratio."""
    growth_coefficient: Array
    per_thickness: Array
    """1 over a whole layer's thickness in m."""
    above_ground: Array
    """The share of the layer that is."""
    lowest: Array
    """1 in the first layer, else 0."""
    open_top: Array
    """The share of the next layer up that is in the column."""
    updraught: Array
    """At the ground."""
    shift: Array
    """1 if each layer takes the place of the next one up before this step, −1 for down."""
    entering: Array
    """1 in the place that a new layer then takes."""
    leaving: Array
    """1 in the layer that then leaves."""
    boundary_vapour: Array
    """The mixing ratio of a layer that enters."""
    boundary_potential_temperature: Array
    pressure: Array
    """Given only where it is needed."""
    dormant: Array
    """The share of the nuclei that a law of activation leaves at this updraught."""


def level_count(column: "Column") -> int:
    levels = math.ceil(column.top / column.layer * (1 - 1e-12))
    if not 2 <= levels <= MOST_LEVELS:
        raise InputError(
            f"This column would have {levels:.7g} levels, and needs from 2 to {MOST_LEVELS}. "
            f"Change its layer, which is {column.layer:g} m."
        )
    return levels


def share_above_ground(lift: Array) -> Array:
    """That of the first layer, after the air has risen by `lift` layers. It is never zero."""
    return np.maximum(lift - np.ceil(lift) + 1, 1e-12)


@final
class Layers:
    """The geometry and the air of one column."""

    def __init__(self, column: "Column") -> None:
        self._column = column
        self.levels = level_count(column)
        heights = np.linspace(0, column.top, _TABLE)
        density = profile(column, "density", heights)
        mass = np.append(0, np.cumsum((density[1:] + density[:-1]) / 2 * np.diff(heights)))
        air = profile(column, "temperature", heights), profile(column, "pressure", heights)
        self.air_mass = float(mass[-1] / self.levels)
        """Of each layer, in kg/m²."""
        self._positions = mass / self.air_mass
        self._table = density, column.saturation(heights), moist_air.growth_coefficient(*air)
        self.bounds = np.interp(np.arange(self.levels + 1), self._positions, heights)
        """The heights that bound the levels, which are the layers at the start."""
        self.thinnest = self.air_mass / float(density.max())
        self.centres = np.interp(np.arange(self.levels + 1) + 0.5, self._positions, heights)
        """The layers' heights at the start."""
        self.density = np.interp(self.centres, heights, density)
        """Their densities."""
        self._boundary_vapour = profile(column, "vapour", heights[[0, -1]])
        self._air = air
        self._boundary_heat = (air[0] / moist_air.exner(air[1]))[[0, -1]]

    def surroundings(self, time: float, lift: float, steps: int, dt: float) -> tuple[Array, float]:
        """The `Surroundings` of successive steps, [step, field, layer], and the later lift."""
        velocity = velocities(self._column, time + dt / 2 * np.arange(2 * steps + 1))
        mean = (velocity[:-2:2] + 4 * velocity[1::2] + velocity[2::2]) / 6  # Simpson's rule
        rises = mean * dt * self._table[0][0] / self.air_mass
        if np.abs(rises).max() >= 1:
            raise InputError(
                f"At {np.abs(mean).max():.3g} m/s the air crosses a layer within a step of {dt:.3g}"
                " s. Shorten the column's dt, or check that the updraught is in m/s."
            )
        if steps > 1 and not rises.any():
            still = self.surroundings(time, lift, 1, dt)[0]
            return np.broadcast_to(still, (steps, *still.shape[1:])), lift
        lifts = np.cumsum([lift, *rises])[:, None]
        share, shift = share_above_ground(lifts[1:]), np.diff(np.ceil(lifts), axis=0)
        index = np.arange(self.levels + 1)
        lowest, highest = index == 0, index == self.levels
        density, saturation, coefficient = (
            np.interp(index + share - 0.5, self._positions, values) for values in self._table
        )
        temperature, pressure, dormant = np.zeros((3, 1))
        if self._column.heating or self._column._law:
            temperature, pressure = (
                np.interp(index + share - 0.5, self._positions, values) for values in self._air
            )
            updraught = mean[:, None] * self._table[0][0] / density
            dormant = self._column._dormant(updraught, temperature, pressure)
        end = np.where(shift > 0, 0, 1)  # through which air enters
        fields = Surroundings(
            seconds=np.array(dt),
            density=density,
            saturation=saturation,
            growth_coefficient=coefficient,
            per_thickness=density / self.air_mass,
            above_ground=np.where(lowest, share, 1),
            lowest=1.0 * lowest,
            open_top=np.clip(self.levels - index - share, 0, 1),
            updraught=mean[:, None],
            shift=shift,
            entering=np.where(shift > 0, lowest, highest) * abs(shift),
            leaving=np.where(shift > 0, highest, lowest) * abs(shift),
            boundary_vapour=self._boundary_vapour[end],
            boundary_potential_temperature=self._boundary_heat[end],
            pressure=pressure,
            dormant=dormant,
        )
        stacked = np.empty((steps, len(fields), index.size))
        for row, values in enumerate(fields):
            stacked[:, row] = values
        return stacked, float(lifts[-1, 0])
