"""What happens to a column's layers in one step, for any method's state.

Arrays are [element, layer] or [layer]. All of it is NumPy that `trace` can follow.
"""

import numpy as np

from sbrp_core._model.drops import Array
from sbrp_core._model.microphysics import Microphysics
from sbrp_core._model.tracing.program import compiled
from sbrp_core._model.tracing.traced import Traced, above, below
from sbrp_core.numerics._layers import Surroundings

_TRACE = 1e-200  # smaller fluxes are left out, or they would decay into slow denormal numbers


def anywhere(values: Array) -> bool:
    """Whether a process may be at work. A trace must assume so."""
    return isinstance(values, Traced) or bool(values.any())


def shifted(rows: Array, air: Surroundings) -> Array:
    """The rows after the layers have changed places, with zeros in the one that enters."""
    return np.where(air.shift > 0, below(rows), np.where(air.shift < 0, above(rows), rows))


def growth_in_step(water: Array, uptake: Array, excess: Array, air: Surroundings) -> Array:
    """The gain in r², 2 G S Δt, with the supersaturation S at the end of the step.

    `excess` is the vapour above saturation. Like the water and its uptake, it is per m³. Newton's
    method finds S, with the water that drops of one size would take up.
    """
    per_excess = 2 * air.growth_coefficient * air.seconds / (air.saturation * air.density)
    per_surface = uptake / (1.5 * water + 1e-100)
    growth: Array = per_excess * excess / (1 + per_excess * uptake)
    for _ in range(2):
        radius = np.sqrt(np.maximum(1 + per_surface * growth, 1e-100))
        residual = growth - per_excess * (excess - water * (radius**3 - 1))
        growth = growth - residual / (1 + per_excess * uptake * radius)
    return growth


@compiled
def _fall(
    held: Array, speed: Array, per_speed: Array, updraught: Array, share: Array, lowest: Array
) -> tuple[Array, Array]:
    """Third-order upwind fluxes that make no new extremum (QUICKEST with the ULTIMATE limiter).

    `share` is how much of each layer is above the ground.
    """
    courant = np.minimum(speed * per_speed, 1)
    out = np.maximum(courant - updraught * per_speed, 0)  # against the ground
    upwind = np.where(courant * held > _TRACE, courant * held, 0)
    ahead, behind = below(upwind / share) - upwind, upwind - above(upwind)
    third_order = (1 - courant) * ((2 - courant) * ahead + (1 + courant) * behind) * (1 / 6)
    room = behind * ((1 - courant) / np.maximum(courant, 1e-2))
    least, most = np.minimum(ahead, room), np.maximum(ahead, room)
    correction = np.clip(third_order, np.minimum(most, 0), np.maximum(least, 0))
    flux = np.clip(upwind + correction, 0, held)
    arriving = above(flux)
    # A thin first layer lets through some of what arrives during the step.
    passing = arriving * (1 - share / np.maximum(above(out), share))
    landed = lowest * (held * np.minimum(out / share, 1) + passing)
    return np.maximum((held + arriving) - np.where(lowest, landed, flux), 0), landed


def fall(drops: Array, physics: Microphysics, air: Surroundings, parts: int) -> tuple[Array, Array]:
    """The drops, per kg, after falling in `parts` steps, and the water that reached the ground."""
    per_speed, fallen = air.seconds / parts * air.per_thickness, 0 * air.seconds
    for _ in range(parts):
        speeds = physics.fall_speeds(drops * air.density)
        drops, landed = _fall(drops, speeds, per_speed, air.updraught, air.above_ground, air.lowest)
        fallen = fallen + physics.water @ landed
        if physics.repair:
            drops = physics.repair(drops * air.density) / air.density
    return drops, fallen


def mix(drops: Array, diffusivity: Array, air: Surroundings, parts: int) -> Array:
    """The drops, per kg, after `parts` explicit steps of diffusion. None leave the column."""
    exchange = diffusivity * air.seconds / parts * air.open_top
    exchange = exchange * air.per_thickness * above(air.per_thickness)
    for _ in range(parts):
        downward = exchange * (air.above_ground * above(drops) - drops)
        drops = drops + downward - below(downward)
    return drops
