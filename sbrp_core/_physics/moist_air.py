"""Water vapour, and how fast a drop grows or evaporates in it: r dr/dt = G f S."""

import numpy as np

from sbrp_core._base.quantities import Array
from sbrp_core._physics.drops import WATER_DENSITY

DRY_AIR_CONSTANT = 287.05  # J/(kg K)
_VAPOUR_CONSTANT = 461.52  # J/(kg K)
_FREEZING = 273.15  # K
HEAT_CAPACITY = 1005.0  # J/(kg K), of air at constant pressure
LATENT_HEAT = 2.47706e6  # J/kg, at 10 °C; the heat budget holds it constant
HEATING = LATENT_HEAT / HEAT_CAPACITY  # K for each kg/kg that condenses
_TETENS = 17.2693882, 35.86

# The air in which drops are ventilated: 20 °C and 900 hPa. f varies little with either.
_VISCOSITY = (
    1.818e-5 * DRY_AIR_CONSTANT * 293.15 / 9e4
)  # m2/s: Beard's (1976) Pa s over the density
_DIFFUSIVITY = 2.7245e-5  # m2/s


def saturation_mixing_ratio(temperature: Array, pressure: Array) -> Array:
    """In kg/kg, by Tetens's formula as the KiD model writes it."""
    growth = np.exp(_TETENS[0] * (temperature - _FREEZING) / (temperature - _TETENS[1]))
    ratio: Array = 3.8 / (pressure / 100 / growth - 6.109)
    return ratio


def saturation_slope(temperature: Array, saturation: Array) -> Array:
    """The derivative in temperature of the saturation mixing ratio, given that ratio."""
    logarithmic = _TETENS[0] * (_FREEZING - _TETENS[1]) / (temperature - _TETENS[1]) ** 2
    return saturation * (1 + 6.109 / 3.8 * saturation) * logarithmic


def exner(pressure: Array) -> Array:
    """Temperature over potential temperature."""
    ratio: Array = (pressure / 1e5) ** (DRY_AIR_CONSTANT / HEAT_CAPACITY)
    return ratio


def growth_coefficient(temperature: Array, pressure: Array) -> Array:
    """Mason's G in m²/s, limited by the diffusion of vapour and of latent heat."""
    celsius = temperature - _FREEZING
    vapour_pressure = 611.2 * np.exp(17.67 * celsius / (celsius + 243.5))  # Bolton (1980)
    diffusivity = 2.11e-5 * (temperature / _FREEZING) ** 1.94 * 101325 / pressure
    conductivity = 4.2e-3 * (1.0456 + 0.017 * temperature)
    latent_heat = LATENT_HEAT - 2368 * (celsius - 10)  # the line through its values at 10 and 20 °C
    thermal = _VAPOUR_CONSTANT * temperature
    by_vapour = thermal / (diffusivity * vapour_pressure)
    by_heat = latent_heat * (latent_heat / thermal - 1) / (conductivity * temperature)
    coefficient: Array = 1 / (WATER_DENSITY * (by_vapour + by_heat))
    return coefficient


def ventilation(radii: Array, speeds: Array) -> Array:
    """Beard and Pruppacher's factor f for drops that fall at these speeds."""
    x = np.cbrt(_VISCOSITY / _DIFFUSIVITY) * np.sqrt(2 * radii * speeds / _VISCOSITY)
    factor: Array = np.where(x < 1.4, 1 + 0.108 * x**2, 0.78 + 0.308 * x)
    return factor
