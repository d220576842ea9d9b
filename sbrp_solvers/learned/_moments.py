"""A closure's variables, which are sums over the spectrum, and their values where a host has none.

Drop masses are in units of the separation mass x*. The scaled moment of order p is
x* ∫ (x/x*)ᵖ n dx, which is in kg/m³ whatever p, and so within the range of single precision.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, TypeAlias, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_core.numerics import name_nodes, routine, unchecked_state
from sbrp_solvers.fitting._ordinary import SMALL_DROPLET, marshall_palmer

Rows: TypeAlias = Any
"""A list or an array of rows, each over cells. `m` is the scaled moments, in a state's order."""

TRACE = 1e-15  # kg/m3; a class with less water is empty
TINY = 1e-37  # keeps 0/0 out of an empty class, in single precision too
LIGHTEST, HEAVIEST = 0.0125**3, 125.0**3  # mean masses, over the separation mass
USUAL_DISPERSION = 0.2  # where nothing else says

_FEWEST_DROPLETS = 2e7  # per m3, in a cloud whose sizes must be assumed
_RAIN_SHAPE = 3  # μ + 1 of the gamma distribution in diameter from which rain starts


@final
@attrs.frozen(slots=False)
class Variables:
    """The orders in drop mass of the moments of cloud and of rain. Each class starts 0, 1, 2."""

    cloud: tuple[int, ...]
    rain: tuple[int, ...]
    threshold: float = 40e-6

    @property
    def orders(self) -> dict[str, tuple[int, ...]]:
        return {"cloud": self.cloud, "rain": self.rain}

    @functools.cached_property
    def extra(self) -> tuple[sbrp.Moment, ...]:
        classes: Any = self.orders.items()
        return tuple(sbrp.Moment(name, order) for name, orders in classes for order in orders[2:])

    @functools.cached_property
    def unit(self) -> float:
        """The separation mass in kg."""
        return float(sbrp.drop_mass(self.threshold))

    @functools.cached_property
    def row_orders(self) -> Array:
        return np.array(joined(self.cloud, self.rain), dtype=float)

    @functools.cached_property
    def in_si(self) -> Array:
        """The factors that take scaled moments to SI."""
        return np.asarray(self.unit ** (self.row_orders - 1))

    def classes(self, m: Rows) -> tuple[list[Any], list[Any]]:
        """The moments of the cloud and of the rain, from the lowest order up."""
        first_of_rain = len(self.cloud) + 2
        return [*m[:2], *m[4:first_of_rain]], [*m[2:4], *m[first_of_rain:]]

    def scaled(self, rows: Rows) -> list[Any]:
        """From a state's rows."""
        return times(rows, 1 / self.in_si)

    def state(self, m: Rows, air_density: Any) -> sbrp.BulkState:
        rows = times(m, self.in_si)
        return unchecked_state(*rows[:4], air_density, dict(zip(self.extra, rows[4:], strict=True)))

    def of(self, spectrum: sbrp.Spectrum) -> Array:
        """The scaled moments of a spectrum."""
        state = sbrp.BulkState.from_spectrum(spectrum, self.threshold, extra=self.extra)
        return np.array(self.scaled(state.rows))

    def of_gamma_distributions(self, water: Rows, mass: Rows, dispersion: Any) -> list[list[Any]]:
        """The moments from order 2 up of cloud and of rain with this water and mean mass.

        The droplets' distribution is in mass, as a column's new ones, and the rain's in diameter.
        """
        variance = 9 * dispersion**2  # of the mass, over its mean squared: 1 / (ν + 1)
        cloud = [water[0]]
        for order in range(1, int(self.cloud[-1])):
            cloud.append(cloud[-1] * (mass[0] * (1 + order * variance)))
        rain = [water[1] * mass[1] ** (order - 1) * _widening(order) for order in self.rain[2:]]
        return [[cloud[int(order) - 1] for order in self.cloud[2:]], rain]

    @routine("completed")
    def complete(self, m: Rows, droplets: Any, dispersion: Any) -> Rows:
        """Give water that has no number, or no higher moments, those of an ordinary cloud or rain.
        The other class makes up negative water. Advection leaves such cells at a cloud's edge, so
        the sizes that are assumed shrink with the water, and seed no drizzle."""
        cloud, rain = self.classes(m)
        pairs = (m[1], m[3]), (m[3], m[1])  # without TINY, a clear cell's gradient would double
        water = [np.maximum(own + np.minimum(other + TINY, 0), 0) for own, other in pairs]
        ordinary = droplets * self.unit, marshall_palmer(water[1]) * self.unit
        fewest = _FEWEST_DROPLETS * self.unit, 0.1 * ordinary[1] + TINY
        limits = (SMALL_DROPLET / self.unit, 1.0), (1.0, HEAVIEST)
        number, mass = [], []
        for k, (moments, (small, large)) in enumerate(zip((cloud, rain), limits, strict=True)):
            implied = water[k] * (water[k] / (np.maximum(moments[2], water[k] * small) + TINY))
            missing = moments[0] * large < water[k]
            number.append(np.where(missing, np.minimum(implied, ordinary[k]), moments[0]))
            mass.append(np.minimum(water[k] / np.maximum(number[k], fewest[k]), large))
        assumed = self.of_gamma_distributions(water, mass, dispersion)
        for k, (moments, orders) in enumerate(((cloud, self.cloud), (rain, self.rain))):
            each = zip(moments[2:], orders[2:], assumed[k], strict=True)
            moments[:] = number[k], water[k], *[
                np.where(moments[2] > 0, np.maximum(own, water[k] * mass[k] ** (order - 1)), usual)
                for own, order, usual in each
            ]  # fmt: skip
        name_nodes({"water": water, "number": number, "mass": mass})
        return joined(cloud, rain)


EIGHT_MOMENTS = Variables((0, 1, 2, 3, 6), (0, 1, 2))
"""Those of ``multimoment``."""


def _widening(order: float) -> float:
    """A moment of the rain that starts a run, over that of equal drops."""
    own, third = (math.gamma(_RAIN_SHAPE + 3 * k) / math.gamma(_RAIN_SHAPE) for k in (order, 1))
    return float(own / third**order)


def joined(cloud: Sequence[Any], rain: Sequence[Any]) -> list[Any]:
    """The inverse of `Variables.classes`."""
    return [*cloud[:2], *rain[:2], *cloud[2:], *rain[2:]]


def times(rows: Rows, factors: Array) -> list[Any]:
    return [row * factor for row, factor in zip(rows, factors.tolist(), strict=True)]


def log_ratios(moments: Rows) -> list[Any]:
    """ln of each moment over the one before; zero in an empty class. The ratio cannot overflow."""
    return [np.log((b + TINY) / (a + TINY + 1e-35 * b)) for a, b in itertools.pairwise(moments)]


def log_masses(moments: Rows, orders: Sequence[int]) -> list[Any]:
    """ln of the mean mass between each two neighbouring orders. In a spectrum they rise."""
    return times(log_ratios(moments), 1 / np.diff(orders))


def with_water_of(m: Rows, others: Rows) -> list[Any]:
    """The other moments with the water of `m`, whose traces the budget counts."""
    return [others[0], m[1], others[2], m[3], *others[4:]]
