"""Distributions of fragments in diameter, and the drop that takes the rest of the water."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

import sbrp_core as sbrp
from sbrp_core import Array

Cumulative: TypeAlias = tuple[Array, Array]
"""The number and the water of the drops up to some size."""

_MASS_PER_CUBE = float(sbrp.drop_mass(0.5))  # kg/m3, of the diameter
_NARROWEST = 1e-9  # as a share of the diameter
_FARTHEST = 30.0  # deviations; the normal distribution underflows beyond 37


class Lognormal(NamedTuple):
    """Drops whose ln(D/m) has this mean and deviation."""

    number: Array | float
    mean: Array | float
    deviation: Array | float

    def up_to(self, diameter: Array, largest: Array) -> Cumulative:
        """Amounts in proportion to the number, and to the sum of D³."""
        from scipy.special import ndtr

        width = np.maximum(self.deviation, _NARROWEST)
        mean = np.minimum(self.mean, np.log(largest) + (_FARTHEST - 3 * width).clip(0) * width)
        z = (np.minimum(np.log(diameter), np.log(largest)) - mean) / width
        # Only drops of over a centimetre have so wide a distribution, whose third moment overflows.
        return ndtr(z), np.exp(np.minimum(3 * mean + 4.5 * width**2, 600)) * ndtr(z - 3 * width)


class Normal(NamedTuple):
    """Drops whose diameter has this mean and deviation, but is above zero."""

    number: Array | float
    mean: Array | float
    deviation: Array | float

    def up_to(self, diameter: Array, largest: Array) -> Cumulative:
        """Amounts in proportion to the number, and to the sum of D³."""
        from scipy.special import ndtr

        mean = np.minimum(self.mean, largest)
        width = np.maximum(self.deviation, _NARROWEST * mean)

        def below(end: Array | float) -> Cumulative:
            z = (end - mean) / width
            share, density = ndtr(z), np.exp(-0.5 * z * z) * (width / math.sqrt(2 * math.pi))
            edge = end * (end + mean) + (mean**2 + 2 * width**2)
            return share, (mean**3 + 3 * mean * width**2) * share - edge * density

        (number, cubes), (negative, negative_cubes) = below(np.minimum(diameter, largest)), below(0)
        return number - negative, cubes - negative_cubes


Mode: TypeAlias = Lognormal | Normal


def with_remainder(modes: Sequence[Mode], total: Array, mass: Array) -> Cumulative:
    """The drops up to `mass` of these modes, and of one more that makes their water `total`.

    Each mode is cut off at the `total`, and keeps its number. If the modes outweigh the `total`,
    their numbers are scaled to it, and there is no further drop.
    """
    diameter, largest = 2 * sbrp.drop_radius(mass), 2 * sbrp.drop_radius(total)
    number = water = held = np.zeros(())
    for mode in modes:
        if np.any(mode.number):
            share, cubes = mode.up_to(largest, largest)
            scale = mode.number / share
            held = held + scale * _MASS_PER_CUBE * cubes
            share, cubes = mode.up_to(diameter, largest)
            number, water = number + scale * share, water + scale * _MASS_PER_CUBE * cubes
    fitting, remainder = total / np.maximum(held, total), total - held
    last = (mass >= remainder) & (remainder > 0)
    return fitting * number + last, fitting * water + last * remainder
