"""Sedimentation and mixing between a column's layers, for any method's state.

Arrays are [element, layer] or [layer]. A scheme's part is NumPy that `trace` can follow.
"""

import math
from typing import Any

import numpy as np

from sbrp_core._base.quantities import Array
from sbrp_core._environments import _falling_loop
from sbrp_core._environments.layers import Surroundings
from sbrp_core._model.microphysics import Microphysics, speeds
from sbrp_core._tracing.program import compiled
from sbrp_core._tracing.traced import Traced, above, below
from sbrp_core._tracing.vectors import vector_level

_RADII = np.geomspace(1e-6, 1e-2, 50)
_TRACE = 1e-200  # smaller fluxes are left out, or they would decay into slow denormal numbers


def shifted(rows: Array, air: Surroundings) -> Array:
    """The rows after the layers have changed places, with zeros in the one that enters."""
    return np.where(air.shift > 0, below(rows), np.where(air.shift < 0, above(rows), rows))


def _van_leer(ahead: Array, behind: Array, courant: Array) -> Array:
    """Second order. A sharper limiter, on each moment alone, would make their ratios noisy."""
    share = abs(ahead) / (abs(ahead) + abs(behind) + _TRACE)
    return np.where(np.where(behind > 0, ahead, -ahead) > 0, (1 - courant) * share * behind, 0)


@compiled
def sedimentation_step(
    held: Array, speed: Array, per_speed: Array, per_share: Array
) -> tuple[Array, Array]:
    """What each layer then holds, and what has left it. `per_share` is 1 over the share of the
    layer that is above the ground."""
    courant = np.minimum(speed * per_speed, 1)
    upwind = np.where(courant * held > _TRACE, courant * held, 0)
    ahead, behind = below(upwind * per_share) - upwind, upwind - above(upwind)
    flux = np.clip(upwind + _van_leer(ahead, behind, courant), 0, held)
    return (held - flux) + above(flux), flux


def _land(
    held: Array, flux: Array, speed: Array, per_speed: Array, updraught: Array, share: Array
) -> tuple[Array, Array]:
    """What the first layer keeps, and what reaches the ground, which cuts through it."""
    courant = np.maximum(np.minimum(speed * per_speed, 1) - updraught * per_speed, 0)
    arriving = above(flux)
    # A thin layer lets through some of what arrives during the step.
    passing = arriving * (1 - share / np.maximum(above(courant), share))
    leaving = held * np.minimum(courant / share, 1)
    return np.maximum((held - leaving) + (arriving - passing), 0), leaving + passing


def _fall_once(drops: Array, speeds: Array, air: Any, seconds: Array) -> tuple[Array, Array]:
    """The drops after a step in which none crosses a whole layer, and those that have landed."""
    per_speed = seconds * air.per_thickness
    later, flux = sedimentation_step(drops, speeds, per_speed, 1 / air.above_ground)
    kept, landed = _land(drops, flux, speeds, per_speed, air.updraught, air.above_ground)
    return np.where(air.lowest, kept, later), landed


def fall_count(environment: Any, kernel: object, per_speed: float) -> int:
    """The count of substeps in which no drop crosses a layer, given the step over its thickness."""
    fastest = float(speeds(environment, kernel, _RADII).max())
    return math.ceil(fastest * per_speed) if environment.falling else 0


def fall(physics: Microphysics, drops: Array, air: Any, substeps: int) -> tuple[Array, Array]:
    """The drops after a step, and in the first layer the water and the cloud water that landed.

    `drops` are [element, layer] or [element, column, layer], and may be overwritten. Times the
    density in `air`, which are `Surroundings`, they are per m³. Speeds that depend on them are
    found anew in each of `substeps`.
    """
    weights = np.array([physics.water, physics.water * physics.in_cloud])

    def by_cell(function: Any, states: Any) -> Any:
        if isinstance(states, Traced):
            return function(states)
        return function(states.reshape(len(states), -1)).reshape(-1, *states.shape[1:])

    if not callable(physics.fall_speeds):
        drops = drops if drops.strides[-1] == 8 else drops.copy()
        fixed = np.ascontiguousarray(physics.fall_speeds, dtype=float)
        columns, per_speed = (
            drops[:, None] if drops.ndim == 2 else drops,
            air.seconds * air.per_thickness,
        )
        ground = air.above_ground[0], air.updraught[0]
        landed = weights @ _falling_loop.fall(columns, fixed, per_speed, *ground, vector_level())
        return drops, air.lowest * landed.reshape(2, *drops.shape[1:-1], 1)
    reached: Any = 0
    for _ in range(substeps):
        own = by_cell(physics.fall_speeds, drops * air.density)
        drops, landed = _fall_once(drops, own, air, air.seconds / substeps)
        reached = reached + air.lowest * by_cell(lambda states: weights @ states, landed)
        if physics.repair:
            drops = by_cell(physics.repair, drops * air.density) / air.density
    return drops, reached


@compiled
def _mix(held: Array, exchange: Array, share: Array) -> tuple[Array]:
    downward = exchange * (share * above(held) - held)
    return (held + downward - below(downward),)


def mix(drops: Array, diffusivity: Array, air: Surroundings, substeps: int) -> Array:
    """The drops, per kg, after `substeps` explicit steps of diffusion. None leave the column."""
    exchange = diffusivity * air.seconds / substeps * air.open_top
    exchange = exchange * air.per_thickness * above(air.per_thickness)
    for _ in range(substeps):
        (drops,) = _mix(drops, exchange, air.above_ground)
    return drops
