"""Drops in still air: what kernels, columns and rain rates have in common."""

from sbrp_core._physics.fall_speed import (
    GRAVITY,
    BeardFallSpeed,
    air_at,
    fall_speed_of,
    pressure_option,
    temperature_option,
)
from sbrp_core._physics.moist_air import growth_coefficient, saturation_mixing_ratio, ventilation

__all__ = [
    "GRAVITY",
    "BeardFallSpeed",
    "air_at",
    "fall_speed_of",
    "growth_coefficient",
    "pressure_option",
    "saturation_mixing_ratio",
    "temperature_option",
    "ventilation",
]
