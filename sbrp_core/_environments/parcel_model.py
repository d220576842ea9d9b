"""A parcel's air, its moving sizes and a method, joined into an `Evolution`."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple, final

import numpy as np

from sbrp_core._base.errors import InputError, PluginError
from sbrp_core._base.quantities import Array
from sbrp_core._environments import _kohler_loop
from sbrp_core._environments.moving_sizes import MASS_PER_CUBE, Sizes, haze
from sbrp_core._environments.parcel_drops import Drops, Step
from sbrp_core._model.evolution import Evolution, equal_steps
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.microphysics import speeds
from sbrp_core._physics import moist_air
from sbrp_core._physics.fall_speed import GRAVITY
from sbrp_core._physics.kohler import kelvin_length
from sbrp_core._physics.moist_air import HEAT_CAPACITY, LATENT_HEAT, MASS_RATIO
from sbrp_core._records.parcel_history import YOUNG_CLOUD, Ascent
from sbrp_core._tracing.vectors import vector_level

if TYPE_CHECKING:
    from sbrp_core._environments.parcel import Parcel

COLDEST, WARMEST = 233.15, 330.0  # K
_LONGEST_RISE = 5.0  # m, over which the supersaturation is linear in time and water
_VARYING_STEP = 1.0  # s, over which an updraught that is a function is taken as steady
_HAZE = 1e-6  # kg/kg; less liquid would take days to collide
_RADII = np.geomspace(1e-6, 1e-2, 120)


class Air(NamedTuple):
    """The beginning of a state. Amounts are per kg of dry air."""

    time: Any
    height: Any
    pressure: Any
    water: Any
    """Vapour and liquid."""
    heat: Any
    """cₚT + gz − L × liquid, which only entrainment changes."""
    liquid: Any
    supplied_water: Any = 0.0
    supplied_energy: Any = 0.0
    peak: Any = -1.0
    """The greatest supersaturation so far, while the cloud was young."""
    rate: Any = 0.0
    """Of condensation, in the last step."""
    step: Any = 0.1
    """The next that the moving sizes will try, in s."""

    @property
    def temperature(self) -> Any:
        return (self.heat - GRAVITY * self.height + LATENT_HEAT * self.liquid) / HEAT_CAPACITY

    @property
    def density(self) -> Any:
        """Of the dry air."""
        moist = 1 + (self.water - self.liquid) / MASS_RATIO
        return self.pressure / (moist_air.DRY_AIR_CONSTANT * self.temperature * moist)

    def supersaturation(self, condensed: float = 0.0) -> Any:
        vapour = self.water - self.liquid - condensed
        saturated = moist_air.saturation_pressure(self.temperature + moist_air.HEATING * condensed)
        return self.pressure * vapour / (MASS_RATIO + vapour) / saturated - 1


class Forcing(NamedTuple):
    """The air during a step, as `_kohler_loop` takes it. Water is a sum of r³."""

    seconds: float
    supersaturation: float
    source: float
    """Its rise in a second, if nothing condensed."""
    sink: float
    """Its fall for a unit of water that does."""
    water: float
    growth_coefficient: float
    kelvin_length: float
    kinetic_length: float
    tolerance: float


@final
class ParcelModel:
    """One method in one parcel. A state is the `Air`, the method's own, and then the `Sizes`."""

    def __init__(self, parcel: "Parcel", kernel: CollisionKernel, drops: Drops, sizes: int) -> None:
        self._parcel, self._drops, self._level = parcel, drops, vector_level()
        self._ventilation = moist_air.ventilation(_RADII, speeds(parcel, kernel, _RADII))
        temperature, pressure = parcel.temperature, parcel.pressure
        vapour = _mixing_ratio(parcel.humidity, temperature, pressure)
        air = Air(0.0, 0.0, pressure, vapour, HEAT_CAPACITY * temperature, 0.0)
        rows = haze(parcel.aerosol, sizes, parcel.humidity, kelvin_length(temperature))
        rows[1] /= air.density
        liquid = MASS_PER_CUBE * (rows[1] @ Sizes(*rows).cubes())
        heat = air.heat - LATENT_HEAT * liquid
        air = air._replace(water=vapour + liquid, heat=heat, liquid=liquid)
        air = air._replace(peak=air.supersaturation())
        self._start = np.concatenate([air, 0 * drops.water, rows.ravel()])

    def _split(self, states: Array) -> tuple[Array, Array, Sizes]:
        """Views of a state, or of stacked states."""
        first = len(Air._fields)
        last = first + len(self._drops.water)
        rows = states[..., last:].reshape(*states.shape[:-1], len(Sizes._fields), -1)
        return states[..., :first], states[..., first:last], Sizes(*rows.swapaxes(0, -2))

    def _moved(self, air: Air, seconds: float, rise: float) -> tuple[Air, float]:
        """The air after it rises and entrains but nothing condenses, and the share that is old."""
        parcel, temperature, vapour = self._parcel, air.temperature, air.water - air.liquid
        # Hydrostatic, at the parcel's own density halfway up.
        cooling = (GRAVITY * rise - LATENT_HEAT * air.rate * seconds) / (2 * HEAT_CAPACITY)
        weight = GRAVITY * air.density * (1 + vapour) * temperature / (temperature - cooling)
        pressure = air.pressure * math.exp(-weight * rise / air.pressure)
        moved = Air(air.time + seconds, air.height + rise, pressure, *air[3:])
        if not parcel.entrainment:
            return moved, 1.0
        new = -math.expm1(-parcel.entrainment * abs(rise))
        water = new * (
            _mixing_ratio(parcel.ambient_humidity, temperature, air.pressure) - air.water
        )
        heat = new * LATENT_HEAT * air.liquid
        return moved._replace(
            water=air.water + water,
            heat=air.heat + heat,
            liquid=(1 - new) * air.liquid,
            supplied_water=air.supplied_water + water,
            supplied_energy=air.supplied_energy + heat + LATENT_HEAT * water,
        ), 1 - new

    def _colliding(self, air: Air) -> bool:
        return bool(self._parcel.collisions and air.liquid > _HAZE)

    def _step(self, before: Air, own: Array, sizes: Sizes, seconds: float, rise: float) -> Air:
        drops, (air, old) = self._drops, self._moved(before, seconds, rise)
        if old < 1:
            for amounts in (own[drops.amounts], sizes.number, sizes.given):
                amounts *= old
        expected = air.rate * seconds
        temperature = (before.temperature + air.temperature + moist_air.HEATING * expected) / 2
        if not COLDEST < temperature < WARMEST:
            raise InputError(
                f"After {air.time:.0f} s the parcel is at {air.height:.0f} m and {temperature:.0f} "
                "K, where there is no warm rain. Shorten the duration, or weaken the updraught."
            )
        start, end = float(before.supersaturation()), float(air.supersaturation(expected))
        sink = (end - air.supersaturation(expected + 1e-9)) / 1e-9
        density, held, kelvin = air.density, float(drops.water @ own), kelvin_length(temperature)
        forcing = Forcing(
            seconds,
            start,
            (end + sink * expected - start) / seconds,
            sink * MASS_PER_CUBE,
            air.liquid / MASS_PER_CUBE,
            float(moist_air.growth_coefficient(temperature, air.pressure)),
            kelvin,
            moist_air.kinetic_length(temperature, air.pressure),
            self._parcel.tolerance,
        )
        uptake = drops.uptake(own, density) if held else 0.0
        ventilation = np.interp(sizes.dry + sizes.wet, _RADII, self._ventilation)
        others = held / MASS_PER_CUBE, uptake / MASS_PER_CUBE
        gain, peak, step = _kohler_loop.grow(
            sizes, ventilation, forcing, *others, air.step, self._level
        )
        if not step:
            raise PluginError(
                f"The parcel's drops could not be grown at {before.time:g} s. Shorten its dt, or "
                "raise its tolerance."
            )
        # It rises again once rain has swept up the droplets.
        peak = max(peak, air.peak) if air.liquid < YOUNG_CLOUD else air.peak
        settled = end > 0 and start > 0 and (start < peak / 2 or air.liquid > YOUNG_CLOUD)
        colliding, cubes = self._colliding(before), sizes.cubes()
        drops.step(sizes, own, Step(seconds, density, kelvin, gain, settled, colliding, cubes))
        liquid = float(MASS_PER_CUBE * (sizes.number @ cubes) + drops.water @ own)
        rate = (liquid - air.liquid) / seconds
        return Air(*air[:5], liquid, air.supplied_water, air.supplied_energy, peak, rate, step)

    def _advance(self, state: Array, span: float) -> Array:
        stored, own, sizes = self._split(state)
        parcel, air = self._parcel, Air(*stored.tolist())
        end, left = air.time + span, span
        while left > 0:
            speed = parcel._speed(air.time)
            longest = _LONGEST_RISE / (abs(speed) + 1e-30)
            if own.any() or self._colliding(air):
                slower = max(YOUNG_CLOUD / (air.liquid + _HAZE), 1)  # collisions, in a thin cloud
                longest = min(longest, parcel.dt * slower, self._drops.dt)
            if varying := callable(parcel.updraught):
                longest = min(longest, parcel.dt, _VARYING_STEP)
            seconds = equal_steps(left, longest)[1]
            if varying:  # Simpson's rule
                middle, last = (parcel._speed(air.time + part * seconds) for part in (0.5, 1))
                speed = (speed + 4 * middle + last) / 6
            air, left = self._step(air, own, sizes, seconds, speed * seconds), left - seconds
        stored[:] = air._replace(time=end)
        return state

    def _describe(self, states: Array) -> Any:
        stored, own, sizes = self._split(states)
        air, cubes = Air(*stored.T.copy()), sizes.cubes()
        density, temperature = air.density, air.temperature
        droplets = sizes.number * sizes.activated(cubes, kelvin_length(temperature)[:, None])
        number, water = (each * density[:, None] for each in self._drops.binned(cubes, droplets))
        counted = droplets * (cubes > self._drops.edges[0] ** 3)
        return Ascent(
            self._drops.describe(own, number, water, density),
            {
                "height": air.height,
                "pressure": air.pressure,
                "temperature": temperature,
                "air_density": density,
                "supersaturation": air.supersaturation(),
                "greatest_supersaturation": air.peak,
                "activated_number": (droplets.sum(axis=1) + sizes.given.sum(axis=1)) * density,
                "vapour": (air.water - air.liquid) * density,
                "haze_water": MASS_PER_CUBE * np.vecdot(sizes.number - counted, cubes) * density,
                "entrained_water": air.supplied_water,
                "entrained_energy": air.supplied_energy,
            },
        )

    def evolution(self) -> Evolution:
        """The run."""
        return Evolution(
            start=self._start,
            advance=self._advance,
            describe=self._describe,
            dt=min(self._parcel.dt, self._drops.dt),
        )


def _mixing_ratio(humidity: float, temperature: float, pressure: float) -> float:
    vapour = humidity * float(moist_air.saturation_pressure(temperature))
    return MASS_RATIO * vapour / (pressure - vapour)
