"""The true process rates of a run's spectra: the collision integrals over the paper's regions."""

import math

import attrs
import numpy as np

import sbrp_core as sbrp

_WIDTH = 0.1  # of a cell, in ln(mass)
_CLOSEST = 16.0  # cells crowd to within exp(−16) of x*, where the lightest droplets find partners
_TIMES_AT_ONCE = 256


def integrate_rates(
    spectra: sbrp.Spectra, kernel: sbrp.CollisionKernel, threshold: float
) -> sbrp.ProcessRates:
    """The rate of each process, [time], from two Gauss nodes in each of many narrow cells."""
    separation = sbrp.drop_mass(threshold)
    cuts = _cuts(spectra.edges, kernel.jumps, separation)
    centre, width = np.repeat((cuts[1:] + cuts[:-1]) / 2, 2), np.repeat(np.diff(cuts), 2)
    masses = centre + width * np.resize([-1, 1], centre.size) / math.sqrt(12)
    table = kernel.table(masses)
    count = np.count_nonzero(centre < separation)
    cloud, rain = slice(count), slice(count, None)
    share = _share_in_omega_2(masses[cloud], centre[cloud], width[cloud], separation)
    omega_1, omega_2 = table[cloud, cloud] * (1 - share), table[cloud, cloud] * share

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
        return np.maximum(attrs.astuple(rates), 0)

    starts = range(0, len(spectra), _TIMES_AT_ONCE)
    rates = np.hstack([rates_of(spectra[start : start + _TIMES_AT_ONCE]) for start in starts])
    return sbrp.ProcessRates(**dict(zip(attrs.fields_dict(sbrp.ProcessRates), rates, strict=True)))


def _cuts(edges: sbrp.Array, jumps: tuple[float, ...], separation: float) -> sbrp.Array:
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


def _share_in_omega_2(
    masses: sbrp.Array, centre: sbrp.Array, width: sbrp.Array, separation: float
) -> sbrp.Array:
    """The weight of each pair of cloud nodes in x + y > x*.

    In the cell pairs that the line halves, these weights are exact for a bilinear integrand.
    """
    wider = np.maximum.outer(width, width)
    beyond = (np.add.outer(centre, centre) - separation) / wider
    halved = 0.5 + (np.add.outer(masses, masses) - separation) / wider
    return np.where(np.abs(beyond) < 0.5, halved, beyond > 0)
