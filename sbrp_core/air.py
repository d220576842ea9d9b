"""Drops in still air: what kernels, columns and rain rates have in common."""

from sbrp_core._physics.fall_speed import (
    GRAVITY,
    BeardFallSpeed,
    air_at,
    fall_speed_of,
    pressure_option,
    temperature_option,
)
from sbrp_core._physics.kohler import critical_supersaturation, kelvin_length
from sbrp_core._physics.moist_air import (
    growth_coefficient,
    saturation_mixing_ratio,
    supersaturation_coefficients,
    ventilation,
)

__all__ = [
    "GRAVITY",
    "BeardFallSpeed",
    "air_at",
    "critical_supersaturation",
    "fall_speed_of",
    "growth_coefficient",
    "kelvin_length",
    "pressure_option",
    "saturation_mixing_ratio",
    "supersaturation_coefficients",
    "temperature_option",
    "ventilation",
]
