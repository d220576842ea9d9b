"""Sedimentation and mixing between a column's layers, for any method's state.

Arrays are [element, layer] or [layer]. All of it is NumPy that `trace` can follow.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from sbrp_core._base.quantities import Array
from sbrp_core._environments.layers import Surroundings
from sbrp_core._tracing.program import compiled
from sbrp_core._tracing.traced import Traced, above, below

_TRACE = 1e-200  # smaller fluxes are left out, or they would decay into slow denormal numbers


def shifted(rows: Array, air: Surroundings) -> Array:
    """The rows after the layers have changed places, with zeros in the one that enters."""
    return np.where(air.shift > 0, below(rows), np.where(air.shift < 0, above(rows), rows))


def _quickest(ahead: Array, behind: Array, courant: Array) -> Array:
    """Third order, with no new extremum: Leonard's QUICKEST with the ULTIMATE limiter."""
    rest = 1 - courant
    third_order = rest * (ahead + behind + rest * ahead + courant * behind) * (1 / 6)
    room = behind * (rest / np.maximum(courant, 1e-2))
    least, most = np.minimum(ahead, room), np.maximum(ahead, room)
    return np.clip(third_order, np.minimum(most, 0), np.maximum(least, 0))


def _van_leer(ahead: Array, behind: Array, courant: Array) -> Array:
    """Second order. A sharper limiter, on each moment alone, would make their ratios noisy."""
    share = abs(ahead) / (abs(ahead) + abs(behind) + _TRACE)
    return np.where(np.where(behind > 0, ahead, -ahead) > 0, (1 - courant) * share * behind, 0)


@functools.cache
def _with_fluxes(limited: Callable[[Array, Array, Array], Array]) -> Callable[..., Any]:
    @compiled
    def step(held: Array, speed: Array, per_speed: Array, per_share: Array) -> tuple[Array, Array]:
        """What each layer then holds, and what has left it. `per_share` is 1 over the share of the
        layer that is above the ground."""
        courant = np.minimum(speed * per_speed, 1)
        upwind = np.where(courant * held > _TRACE, courant * held, 0)
        ahead, behind = below(upwind * per_share) - upwind, upwind - above(upwind)
        flux = np.clip(upwind + limited(ahead, behind, courant), 0, held)
        return (held - flux) + above(flux), flux

    return step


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


def fall(
    drops: Array, speeds: Array, air: Surroundings, seconds: Array, *, moments: bool
) -> tuple[Array, Array]:
    """The drops after a step in which none crosses a whole layer, and those that have landed."""
    per_speed = seconds * air.per_thickness
    step = _with_fluxes(_van_leer if moments else _quickest)
    later, flux = step(drops, speeds, per_speed, 1 / air.above_ground)
    ground = drops, flux, speeds, per_speed, air.updraught, air.above_ground
    if isinstance(drops, Traced):  # which cannot pick a layer
        kept, landed = _land(*ground)
        return np.where(air.lowest, kept, later), landed
    kept, landed = _land(*(values[..., :2] for values in ground))
    later[:, 0] = kept[:, 0]
    return later, landed[:, :1]


@compiled
def _mix(held: Array, exchange: Array, share: Array) -> tuple[Array]:
    downward = exchange * (share * above(held) - held)
    return (held + downward - below(downward),)


def mix(drops: Array, diffusivity: Array, air: Surroundings, parts: int) -> Array:
    """The drops, per kg, after `parts` explicit steps of diffusion. None leave the column."""
    exchange = diffusivity * air.seconds / parts * air.open_top
    exchange = exchange * air.per_thickness * above(air.per_thickness)
    for _ in range(parts):
        (drops,) = _mix(drops, exchange, air.above_ground)
    return drops
