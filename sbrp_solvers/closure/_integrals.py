"""Integrals of a spectrum over the paper's regions of drop pairs, eq. (8).

Without the kernel they give the closure's geometric parameters, and with it the true process rates.
"""

import math
from typing import final

import attrs
import numpy as np

import sbrp_core as sbrp

# Masses as fractions of x*, refined toward both ends and symmetric, so x* − y is a node when y is.
_NODES = 1 / (1 + np.exp(-np.linspace(-14, 14, 2049)))

_WIDTH = 0.1  # of a cell, in ln(mass)
_CLOSEST = 16.0  # cells shrink to exp(−16) x* near x*, where the lightest droplets' partners lie
_TIMES_AT_ONCE = 64  # bounds the memory


@final
@attrs.frozen(eq=False)
class GeometricValues:
    """The paper's processes over Ω1, the pairs that stay cloud. Ω2's are their negatives.

    Each is a number for a spectrum, or a series for a run's spectra; NaN where there is no cloud.
    """

    x_1nf: sbrp.Array
    """With `x_1np`, eq. (17)."""
    x_1np: sbrp.Array
    x_1mf: sbrp.Array
    """With `x_1mp`, eq. (30)."""
    x_1mp: sbrp.Array
    a: sbrp.Array
    """The fraction of droplet pairs whose product is a raindrop."""
    b: sbrp.Array
    """The fraction of the colliding cloud water that is in those pairs."""


def geometric_values(
    spectrum: sbrp.Spectrum | sbrp.Spectra, threshold: float = 40e-6
) -> GeometricValues:
    """The geometric values of a spectrum, or of each of a run's `spectra`."""
    threshold = sbrp.as_number(threshold, "threshold", "m", above=0)
    if isinstance(spectrum, sbrp.Spectra) and len(spectrum) > _TIMES_AT_ONCE:
        half = len(spectrum) // 2
        parts = (geometric_values(part, threshold) for part in (spectrum[:half], spectrum[half:]))
        return GeometricValues(*np.hstack([attrs.astuple(part) for part in parts]))
    radii = threshold * np.cbrt(np.concatenate([[0], _NODES, [1]]))
    number, water = (spectrum.moments_between(radii, order) for order in (0, 1))
    cloud_number, cloud_water = number.sum(axis=-1), water.sum(axis=-1)
    second_moment = spectrum.moments_between([0, threshold], 2)[..., 0]
    separation_mass = sbrp.drop_mass(threshold)
    with np.errstate(invalid="ignore", divide="ignore"):
        # At each node y, the fraction of droplets heavier than x* − y. Summing from the top keeps
        # the digits that 1 − P would lose.
        partners = np.cumsum(number[..., :0:-1], axis=-1) / cloud_number[..., None]
        a = _trapezoid(partners, number) / cloud_number
        b = _trapezoid(partners, water) / cloud_water
        x_1nf = 0.5 - cloud_water / cloud_number / separation_mass
        x_1mf = 0.5 - second_moment / cloud_water / separation_mass  # eq. (28)
    return GeometricValues(x_1nf, 0.5 - a - 2 * x_1nf, x_1mf, 0.5 - b - x_1nf - x_1mf, a, b)


def _trapezoid(at_nodes: sbrp.Array, between: sbrp.Array) -> sbrp.Array:
    """∫ f dm from f at the nodes and m between them, with Richardson extrapolation."""
    inner = between[..., 1:-1]
    fine = (at_nodes[..., 1:] + at_nodes[..., :-1]) * inner
    coarse = (at_nodes[..., 2::2] + at_nodes[..., :-2:2]) * (inner[..., ::2] + inner[..., 1::2])
    total = (4 * fine.sum(axis=-1) - coarse.sum(axis=-1)) / 6 + at_nodes[..., -1] * between[..., -1]
    return np.asarray(np.clip(total, 0, between.sum(axis=-1)))


def integrate_rates(
    spectra: sbrp.Spectra, kernel: sbrp.CollisionKernel, threshold: float
) -> sbrp.ProcessRates:
    """The rate of each process, [time], from two Gauss nodes in each of many narrow cells."""
    separation = sbrp.drop_mass(threshold)
    cuts = _cell_edges(spectra.edges, kernel.jumps, separation)
    centre, width = np.repeat((cuts[1:] + cuts[:-1]) / 2, 2), np.repeat(np.diff(cuts), 2)
    masses = centre + width * np.resize([-1, 1], centre.size) / math.sqrt(12)
    table = kernel.table(masses)
    count = np.count_nonzero(centre < separation)
    cloud, rain = slice(count), slice(count, None)
    weight = _weight_in_omega_2(masses[cloud], centre[cloud], width[cloud], separation)
    omega_1, omega_2 = table[cloud, cloud] * (1 - weight), table[cloud, cloud] * weight

    def rates_of(part: sbrp.Spectra) -> sbrp.Array:
        drops = _drops_at_nodes(part, cuts, masses)
        droplets, raindrops = drops[:, cloud], drops[:, rain]
        converted = droplets * (droplets @ omega_2)
        collected = droplets * (raindrops @ table[rain, cloud])
        rates = sbrp.ProcessRates(
            autoconversion=converted @ masses[cloud],
            accretion=collected @ masses[cloud],
            autoconversion_raindrops=converted.sum(axis=1) / 2,
            autoconversion_droplets=converted.sum(axis=1),
            accretion_droplets=collected.sum(axis=1),
            cloud_self_collection=np.vecdot(droplets, droplets @ omega_1) / 2,
            rain_self_collection=np.vecdot(raindrops, raindrops @ table[rain, rain]) / 2,
        )
        # Where a spectrum ends abruptly, a node's weight can be slightly negative.
        return np.maximum(np.broadcast_arrays(*attrs.astuple(rates)), 0)

    starts = range(0, len(spectra), _TIMES_AT_ONCE)
    rates = np.hstack([rates_of(spectra[start : start + _TIMES_AT_ONCE]) for start in starts])
    return sbrp.ProcessRates(**dict(zip(attrs.fields_dict(sbrp.ProcessRates), rates, strict=True)))


def _cell_edges(edges: sbrp.Array, jumps: tuple[float, ...], separation: float) -> sbrp.Array:
    """The masses between cells. With y, x* − y is one too, so x + y = x* halves cell pairs."""
    lowest, highest = sbrp.drop_mass(edges[[0, -1]]) / separation
    breaks = np.array([lowest, highest, *sbrp.drop_mass(jumps) / separation])
    breaks = breaks[(breaks >= lowest) & (breaks <= highest)]
    span = max(-math.log(lowest), _CLOSEST)
    light = 1 / (1 + np.exp(np.arange(0, span + _WIDTH, _WIDTH)))
    light = np.concatenate([light, np.minimum(breaks, 1 - breaks)[breaks < 1]])
    heavy = 1 - light[light > math.exp(-_CLOSEST)]
    rain = np.exp(np.arange(0, math.log(highest), _WIDTH))
    cuts = np.sort(np.concatenate([light, heavy, [1], rain, breaks[breaks > 1]]))
    distinct: sbrp.Array = cuts[np.diff(cuts, prepend=0) > 1e-10 * cuts]
    return separation * distinct


def _drops_at_nodes(spectra: sbrp.Spectra, cuts: sbrp.Array, masses: sbrp.Array) -> sbrp.Array:
    """The numbers at each cell's two nodes that hold its number and its water, [time, node]."""
    number, water = (spectra.moments_between(sbrp.drop_radius(cuts), order) for order in (0, 1))
    lighter, heavier = masses[::2], masses[1::2]
    upper = (water - number * lighter) / (heavier - lighter)
    return np.stack([number - upper, upper], axis=-1).reshape(len(spectra), -1)


def _weight_in_omega_2(
    masses: sbrp.Array, centre: sbrp.Array, width: sbrp.Array, separation: float
) -> sbrp.Array:
    """The weight of each pair of cloud nodes in x + y > x*.

    In the cell pairs that the line halves, these weights are exact for a bilinear integrand.
    """
    wider = np.maximum.outer(width, width)
    beyond = (np.add.outer(centre, centre) - separation) / wider
    halved = 0.5 + (np.add.outer(masses, masses) - separation) / wider
    return np.where(np.abs(beyond) < 0.5, halved, beyond > 0)
