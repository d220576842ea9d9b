"""The shape of a spectrum inside its bins.

A bin is known by its number and its water. Inside it the spectrum is the power law that has both:
never negative, second-order accurate, and with moments in closed form between any two sizes.
Arrays hold bins on their last axis; `edges` are radii.
"""

from typing import final

import numpy as np

from sbrp_core._base.quantities import Array
from sbrp_core._physics.drops import drop_mass

# The steepest shape puts a bin's mean mass within 0.25 % of its width from an edge.
_STEEPEST = 200.0
_ON_EDGE = 1e-13  # relative; an edge that a solver meant to put on a radius is this close to it


def _log_sinhc(z: Array) -> Array:
    """ln(sinh z / z), without overflow."""
    twice = np.maximum(2 * np.abs(z), 1e-300)
    result: Array = twice / 2 + np.log(-np.expm1(-twice) / twice)
    return result


def _log_mass_ratio(radius: Array, other: Array) -> Array:
    """With all its digits, which a narrow and steep bin needs."""
    return 3 * np.log1p((radius - other) / other)


def _layout(edges: Array) -> tuple[Array, Array]:
    """The centre and half-width of each bin in ln(mass)."""
    lower, upper = edges[:-1], edges[1:]
    return np.log(drop_mass(np.sqrt(lower * upper))), _log_mass_ratio(upper, lower) / 2


def mean_over_centre(change: Array, width: Array) -> Array:
    """A bin's mean drop mass over that at its centre, if ln(dm/dln x) gains `change` across its
    `width` in ln x."""
    return np.exp(_log_sinhc(change / 2) - _log_sinhc((change - width) / 2))


def _slope(edges: Array, number: Array, water: Array) -> Array:
    """The power of x in dm/dln x that gives each bin its mean mass."""
    centre, half = _layout(edges)
    filled = (number > 0) & (water > 0)
    log_mean = np.log(np.where(filled, water, np.exp(centre))) - np.log(np.where(filled, number, 1))
    reach = 1 - 1 / _STEEPEST
    offset = np.clip((log_mean - centre) / half, -reach, reach)
    # The offset is nearly Langevin's function of z, so start from a rational inverse of that.
    z = offset * (3 - offset**2) / (1 - offset**2)
    for _ in range(5):
        miss = (_log_sinhc(z + half / 2) - _log_sinhc(z - half / 2)) / half - offset
        size = np.maximum(np.abs(z), 1e-2)
        derivative = 1 / size**2 - 1 / np.sinh(np.minimum(size, 30)) ** 2
        z = np.clip(z - miss / derivative, -2 * _STEEPEST, 2 * _STEEPEST)
    slope: Array = z / half + 0.5
    return slope


def moments_between(edges: Array, number: Array, water: Array, cuts: Array, order: float) -> Array:
    """The mass moment of this order between each two neighbouring `cuts` (radii, 0 to inf)."""
    limits = np.clip(cuts, edges[0], edges[-1])
    pieces = np.union1d(edges[(edges > limits[0]) & (edges < limits[-1])], limits)
    moments = np.zeros((*water.shape[:-1], cuts.size - 1))
    if pieces.size < 2:
        return moments
    source = np.searchsorted(edges, pieces[:-1], side="right") - 1
    centre, half = (values[source] for values in _layout(edges))
    piece_half = _layout(pieces)[1]
    lower, upper = edges[source], edges[source + 1]
    offset = (_log_mass_ratio(pieces[:-1], lower) + _log_mass_ratio(pieces[1:], upper)) / 2
    slope = _slope(edges, number, water)[..., source]
    # Scale the bin's own number or water, so that whole bins return exactly what they hold.
    held, held_order = (number, 0) if order == 0 else (water, 1)
    power = slope + order - 1
    share = (piece_half / half) * np.exp(
        (order - held_order) * centre
        + power * offset
        + _log_sinhc(power * piece_half)
        - _log_sinhc((slope + held_order - 1) * half)
    )
    target = np.searchsorted(limits, pieces[:-1], side="right") - 1
    reached, starts = np.unique(target, return_index=True)
    moments[..., reached] = np.add.reduceat(held[..., source] * share, starts, axis=-1)
    return moments


@final
class BinShapes:
    """The shapes in all bins, found once for moments of many orders."""

    def __init__(self, edges: Array, number: Array, water: Array) -> None:
        self._held = {0.0: number, 1.0: water}
        self._centre, self._half = _layout(edges)
        self._tilt = _slope(edges, number, water) * self._half
        self._of_water = _log_sinhc(self._tilt)

    def moments(self, order: float) -> Array:
        """The mass moment of each whole bin."""
        if order in self._held:
            return self._held[order]
        spread = _log_sinhc(self._tilt + (order - 1) * self._half) - self._of_water
        return self._held[1] * np.exp((order - 1) * self._centre + spread)


def split(edges: Array, number: Array, water: Array, radius: float) -> tuple[Array, ...]:
    """Number and water below `radius`, which is within the bins, then those above it."""
    below = int(np.searchsorted(edges, radius * (1 + _ON_EDGE))) - 1
    above = int(np.searchsorted(edges, radius * (1 - _ON_EDGE)))
    lower, upper = [], []
    for order, held in enumerate((number, water)):
        lower.append(held[..., :below].sum(axis=-1))
        upper.append(held[..., above:].sum(axis=-1))
        if below < above:  # the radius cuts a bin
            cut = (edges[below : above + 1], number[..., below:above], water[..., below:above])
            parts = moments_between(*cut, np.array([0, radius, np.inf]), order)
            lower[-1] += parts[..., 0]
            upper[-1] += parts[..., 1]
    return (*lower, *upper)


def mass_density(edges: Array, number: Array, water: Array, radii: Array) -> Array:
    """dm/dln r at these radii; zero outside the bins."""
    inside = np.clip(radii, edges[0], edges[-1])
    source = np.minimum(np.searchsorted(edges, inside, side="right") - 1, edges.size - 2)
    centre, half = (values[source] for values in _layout(edges))
    slope = _slope(edges, number, water)[..., source]
    shape = np.exp(slope * (np.log(drop_mass(inside)) - centre) - _log_sinhc(slope * half))
    return np.where(inside == radii, 3 * water[..., source] * shape / (2 * half), 0.0)
