"""The closure's eight moments: their scaling, their shape and their repair.

Drop masses are in units of the separation mass x*. The scaled moment of order p is
x* ∫ (x/x*)ᵖ n dx, which is in kg/m³ whatever p, and so within the range of single precision.
"""

import itertools
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_core.numerics import unchecked_state

Moments: TypeAlias = Sequence[Array] | Array
"""Scaled moments of one class, or all eight in SI as a state's `rows`."""

ORDERS = {"cloud": (0, 1, 2, 3, 6), "rain": (0, 1, 2)}
EXTRA_MOMENTS = (*(sbrp.Moment("cloud", order) for order in (2, 3, 6)), sbrp.Moment("rain", 2))
ROWS = 4 + len(EXTRA_MOMENTS)

# A class with less water than this, in kg/m3, is empty.
TRACE = 1e-15
TINY = 1e-37  # keeps 0/0 out of an empty class, in single precision too
_SMALLEST, _LARGEST = 0.0125, 125.0  # radii of a mean mass, over the separation radius
_MARGIN = 1e-3  # keeps the moments off those of a single size, where the bounds are 0/0
_NARROWEST = 0.02  # in a width, below which its logarithm levels off


def state_of(rows: Any, air_density: Any) -> sbrp.BulkState:
    return unchecked_state(*rows[:4], air_density, dict(zip(EXTRA_MOMENTS, rows[4:], strict=True)))


def in_row_order(cloud: Moments, rain: Moments) -> list[Array]:
    return [*cloud[:2], *rain[:2], *cloud[2:], *rain[2:]]


def _rescaled(cloud: Moments, rain: Moments, unit: float) -> tuple[list[Array], list[Array]]:
    first, second = [
        [moment * unit ** (order - 1) for moment, order in zip(moments, orders, strict=True)]
        for moments, orders in zip((cloud, rain), ORDERS.values(), strict=True)
    ]
    return first, second


def scaled(rows: Moments, threshold: float) -> tuple[list[Array], list[Array]]:
    """The scaled moments of the cloud and of the rain."""
    cloud, rain = [*rows[:2], *rows[4:7]], [*rows[2:4], rows[7]]
    return _rescaled(cloud, rain, 1 / float(sbrp.drop_mass(threshold)))


def in_si(cloud: Moments, rain: Moments, threshold: float) -> list[Array]:
    """The inverse of `scaled`."""
    return in_row_order(*_rescaled(cloud, rain, float(sbrp.drop_mass(threshold))))


def log_ratios(moments: Moments) -> list[Array]:
    """ln of each moment over the one before; zero in an empty class."""
    return [np.log((b + TINY) / (a + TINY)) for a, b in itertools.pairwise(moments)]


def shape(category: str, moments: Moments) -> Array:
    """A class's mean mass, its width, and the changes of width toward its tail, as logarithms."""
    gaps = np.diff(ORDERS[category]).tolist()
    masses = [ratio * (1 / gap) for ratio, gap in zip(log_ratios(moments), gaps, strict=True)]
    widths = [np.log(np.maximum(b - a, 0) + _NARROWEST) for a, b in itertools.pairwise(masses)]
    return np.stack([masses[0], widths[0], *(b - a for a, b in itertools.pairwise(widths))])


def realizable_cloud(moments: Moments) -> list[Array]:
    """Moments of droplets below x*, with the same water: Hausdorff's conditions.

    From the lowest order up, each moment is held between the least and the most that any spectrum
    with the lower moments can have.
    """
    number, water, second, third, sixth = moments
    water, lightest = np.where(water > TRACE, water, 0), _SMALLEST**3
    number = np.clip(number, water * (1 + 4 * _MARGIN), water * (1 / lightest))
    m1 = np.maximum(water / (number + TINY), lightest)
    second = np.clip(second, water * m1 * (1 + _MARGIN), water * (1 - _MARGIN))
    m2 = np.maximum(second / (water + TINY), m1 * (1 + _MARGIN))
    third = np.clip(
        third, second * m2 * (1 + _MARGIN), second - (1 - m2) ** 2 * water * m1 / (1 - m1)
    )
    m3 = np.maximum(third / (second + TINY), m2)
    # The least is that of two sizes, the Gauss rule, whose moments obey a recurrence.
    total, product = m2 * (m3 - m1) / (m2 - m1), m1 * m2 * (m3 - m2) / (m2 - m1)
    least, ratio = third, m3
    for _ in range(3):
        ratio = total - product / ratio
        least = least * ratio
    # The most is that of three sizes: zero, x*, and one between.
    between = m2 * (1 - m3) / (1 - m2)
    most = third - (second - third) * between * (1 + between * (1 + between))
    return [number, water, second, third, np.maximum(np.minimum(sixth, most), least)]


def realizable_rain(moments: Moments) -> list[Array]:
    """Moments of drops above x*, with the same water."""
    number, water, second = moments
    water, heaviest = np.where(water > TRACE, water, 0), _LARGEST**3
    number = np.clip(number, water * (1 / heaviest), water * (1 - _MARGIN))
    least = water * (water / (number + TINY))
    return [number, water, np.clip(second, least, water * heaviest)]


def realizable(rows: Moments, threshold: float) -> list[Array]:
    """The rows after both repairs. A class with only a trace of water is emptied."""
    cloud, rain = scaled(rows, threshold)
    return in_si(realizable_cloud(cloud), realizable_rain(rain), threshold)
