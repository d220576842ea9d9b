"""Drops in still air: what kernels, columns and rain rates have in common."""

from sbrp_core._model.fall_speed import (
    GRAVITY,
    BeardFallSpeed,
    air_at,
    pressure_option,
    temperature_option,
)

__all__ = ["GRAVITY", "BeardFallSpeed", "air_at", "pressure_option", "temperature_option"]
