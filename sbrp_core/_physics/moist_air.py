"""Water vapour, and how fast a drop grows or evaporates in it: r dr/dt = G f S."""

from typing import Any

import numpy as np

from sbrp_core._base.quantities import Array
from sbrp_core._physics.drops import WATER_DENSITY
from sbrp_core._physics.fall_speed import GRAVITY

DRY_AIR_CONSTANT = 287.05  # J/(kg K)
VAPOUR_CONSTANT = 461.52  # J/(kg K)
MASS_RATIO = DRY_AIR_CONSTANT / VAPOUR_CONSTANT  # of a molecule of water to one of air
FREEZING = 273.15  # K
HEAT_CAPACITY = 1005.0  # J/(kg K), of air at constant pressure
LATENT_HEAT = 2.47706e6  # J/kg, at 10 °C; the heat budget holds it constant
HEATING = LATENT_HEAT / HEAT_CAPACITY  # K for each kg/kg that condenses
_THERMAL_ACCOMMODATION = 0.96  # that of vapour is 1
_TETENS = 17.2693882, 35.86

# The air in which drops are ventilated: 20 °C and 900 hPa. f varies little with either.
_VISCOSITY = (
    1.818e-5 * DRY_AIR_CONSTANT * 293.15 / 9e4
)  # m2/s: Beard's (1976) Pa s over the density
_DIFFUSIVITY = 2.7245e-5  # m2/s


def saturation_mixing_ratio(temperature: Array, pressure: Array) -> Array:
    """In kg/kg, by Tetens's formula as the KiD model writes it."""
    growth = np.exp(_TETENS[0] * (temperature - FREEZING) / (temperature - _TETENS[1]))
    ratio: Array = 3.8 / (pressure / 100 / growth - 6.109)
    return ratio


def saturation_slope(temperature: Array, saturation: Array) -> Array:
    """The derivative in temperature of the saturation mixing ratio, given that ratio."""
    logarithmic = _TETENS[0] * (FREEZING - _TETENS[1]) / (temperature - _TETENS[1]) ** 2
    return saturation * (1 + 6.109 / 3.8 * saturation) * logarithmic


def exner(pressure: Array) -> Array:
    """Temperature over potential temperature."""
    ratio: Array = (pressure / 1e5) ** (DRY_AIR_CONSTANT / HEAT_CAPACITY)
    return ratio


def saturation_pressure(temperature: Any) -> Any:
    """In Pa, over plane water (Bolton 1980)."""
    celsius = temperature - FREEZING
    return 611.2 * np.exp(17.67 * celsius / (celsius + 243.5))


def supersaturation_coefficients(temperature: Any, pressure: Any) -> tuple[Any, Any]:
    """α and γ in dS/dt = α w − γ d(water)/dt, for an updraught w and water in kg/m³."""
    thermal = VAPOUR_CONSTANT * temperature
    alpha = GRAVITY * (HEATING / thermal - 1 / DRY_AIR_CONSTANT) / temperature
    by_heat = MASS_RATIO * LATENT_HEAT * HEATING / (temperature * pressure)
    return alpha, thermal / saturation_pressure(temperature) + by_heat


def _diffusion(temperature: Any, pressure: Any) -> tuple[Any, Any, Any, Any]:
    """The air's diffusivity and conductivity, and how much each resists a drop's growth."""
    celsius = temperature - FREEZING
    vapour_pressure = saturation_pressure(temperature)
    diffusivity = 2.11e-5 * (temperature / FREEZING) ** 1.94 * 101325 / pressure
    conductivity = 4.2e-3 * (1.0456 + 0.017 * temperature)
    latent_heat = LATENT_HEAT - 2368 * (celsius - 10)  # the line through its values at 10 and 20 °C
    thermal = VAPOUR_CONSTANT * temperature
    by_vapour = thermal / (diffusivity * vapour_pressure)
    by_heat = latent_heat * (latent_heat / thermal - 1) / (conductivity * temperature)
    return diffusivity, conductivity, by_vapour, by_heat


def growth_coefficient(temperature: Any, pressure: Any) -> Array:
    """Mason's G in m²/s, limited by the diffusion of vapour and of latent heat."""
    _, _, by_vapour, by_heat = _diffusion(temperature, pressure)
    coefficient: Array = 1 / (WATER_DENSITY * (by_vapour + by_heat))
    return coefficient


def kinetic_length(temperature: float, pressure: float) -> float:
    """ℓ in m, where the molecules' free path leaves a small drop only G r / (r + ℓ)."""
    diffusivity, conductivity, by_vapour, by_heat = _diffusion(temperature, pressure)
    dry, moist = DRY_AIR_CONSTANT * temperature, VAPOUR_CONSTANT * temperature
    of_vapour = diffusivity * (2 * np.pi / moist) ** 0.5
    of_heat = conductivity * (2 * np.pi * dry) ** 0.5 / (pressure * HEAT_CAPACITY)
    weighted = by_vapour * of_vapour + by_heat * of_heat / _THERMAL_ACCOMMODATION
    return float(weighted / (by_vapour + by_heat))


def ventilation(radii: Array, speeds: Array) -> Array:
    """Beard and Pruppacher's factor f for drops that fall at these speeds."""
    x = np.cbrt(_VISCOSITY / _DIFFUSIVITY) * np.sqrt(2 * radii * speeds / _VISCOSITY)
    factor: Array = np.where(x < 1.4, 1 + 0.108 * x**2, 0.78 + 0.308 * x)
    return factor
