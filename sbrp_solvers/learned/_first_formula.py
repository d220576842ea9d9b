"""The formula of ``multimoment``'s files of version 1, which are run and exported but not fitted.

Its moments are always those of some spectrum, which makes false drizzle under advection.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, final

import attrs
import numpy as np

from sbrp_core import Array
from sbrp_core.numerics import exponential_step, name_nodes, routine, unchecked_state
from sbrp_solvers.learned._formula import LEAST_LEFT, MOST_GAIN, Formula
from sbrp_solvers.learned._moments import (
    EIGHT_MOMENTS,
    HEAVIEST,
    LIGHTEST,
    TINY,
    TRACE,
    Rows,
    joined,
    log_masses,
    log_ratios,
    with_water_of,
)

_INPUT_BOUND = 2.0  # in half-widths of the fitted range
_MOST_GROWTH = 60.0  # in the logarithm of a moment, which then cannot overflow
_MOST_NARROWING = 0.1  # in ln(M₁M₃/M₂²), in one step of evaporation
_MARGIN = 1e-3  # keeps the moments off those of a single size, where the bounds are 0/0
_NARROWEST = 0.02  # in a width, below which its logarithm levels off

# The cloud's moments from order 1 up as moments of r², whose power is 3/2 of the order in mass.
_POWERS = [1.5 * order for order in EIGHT_MOMENTS.cloud[1:]]
_WHOLE_POWERS = range(1, 10)


def _interpolation(powers: Sequence[float]) -> Array:
    """The matrix that takes the cloud's `log_ratios` to ln(M/N) at these powers of r².

    The basis is rational, since ln M straightens toward high powers, where polynomials swing.
    """
    known, wanted = (
        k[:, None] * np.vander(12 / (k + 12), 4) for k in map(np.array, (_POWERS, powers))
    )
    matrix: Array = wanted @ np.linalg.solve(known, np.tri(4))
    return matrix.round(10)


_AT_WHOLE_POWERS = _interpolation(_WHOLE_POWERS)
_ONE_POWER_LOWER = _interpolation([power - 1 for power in _POWERS]) - np.tri(4)


def _estimated_rates(category: str, moments: Rows) -> Array:
    """ln of the mean of 1/r² under each order from 1 up, which a network then corrects."""
    ratios = np.stack(log_ratios(moments))
    found: Array = _ONE_POWER_LOWER @ ratios if category == "cloud" else ratios * (-2 / 3)
    return found


def _log_growth(cloud: Rows, gain: Array, broadening: Array) -> tuple[list[Array], Array]:
    """ln of the factor on each order from 1 up as r² gains a Gaussian amount, and its variance.

    The binomial theorem gives that exactly for whole powers of r², at any length of step.
    """
    # No droplet's r² is above 1, though a trace of water without a number may imply that.
    before: list[Any] = [
        1.0,
        *np.exp(np.minimum(_AT_WHOLE_POWERS @ np.stack(log_ratios(cloud)), 0)),
    ]
    variance = broadening * gain * (before[1] + gain * 0.5)
    gaussian: list[Any] = [1.0, gain]
    for power in _WHOLE_POWERS[1:]:
        gaussian.append(gain * gaussian[-1] + (power - 1) * variance * gaussian[-2])
    whole = [0 * gain]
    for k in _WHOLE_POWERS:
        added = sum(math.comb(k, j) * gaussian[j] * before[k - j] for j in range(1, k + 1))
        whole.append(np.log(1 + added / (before[k] + TINY)))

    def halfway(k: int) -> Array:  # on the cubic through four neighbours
        return (9 * (whole[k] + whole[k + 1]) - (whole[k - 1] + whole[k + 2])) * (1 / 16)

    return [halfway(int(k)) if k % 1 else whole[int(k)] for k in _POWERS], variance


def _realizable_cloud(moments: Rows) -> list[Array]:
    """Rows of droplets below x*, with the same water: Hausdorff's conditions.

    From the lowest order up, each moment is held between the least and the most that any spectrum
    with the lower moments can have.
    """
    number, water, second, third, sixth = moments
    water, lightest = np.where(water > TRACE, water, 0), LIGHTEST
    number = np.clip(number, water * (1 + 4 * _MARGIN), water * (1 / lightest))
    m1 = np.maximum(water / (number + TINY), lightest)
    second = np.clip(second, 0, water * (1 - _MARGIN))
    width = np.maximum(second / (water + TINY) - m1, m1 * _MARGIN)  # exact where it is least
    second, m2 = np.maximum(second, water * m1 * (1 + _MARGIN)), m1 + width
    third = np.clip(
        third, second * m2 * (1 + _MARGIN), second - (1 - m2) ** 2 * water * m1 / (1 - m1)
    )
    m3 = np.maximum(third / (second + TINY), m2)
    # The least is that of two sizes, the Gauss rule, whose moments obey a recurrence.
    total, product = m2 * (m3 - m1) / width, m1 * m2 * (m3 - m2) / width
    least, ratio = third, m3
    for _ in range(3):
        ratio = total - product / ratio
        least = least * ratio
    # The most is that of three sizes: zero, x*, and one between.
    between = m2 * (1 - m3) / (1 - m2)
    most = third - (second - third) * between * (1 + between * (1 + between))
    name_nodes(locals())
    return [number, water, second, third, np.maximum(np.minimum(sixth, most), least)]


def _realizable_rain(moments: Rows) -> list[Array]:
    """Rows of drops above x*, with the same water."""
    number, water, second = moments
    water, heaviest = np.where(water > TRACE, water, 0), HEAVIEST
    number = np.clip(number, water * (1 / heaviest), water * (1 - _MARGIN))
    least = water * (water / (number + TINY))
    return [number, water, np.clip(second, least, water * heaviest)]


@final
@attrs.frozen(eq=False, repr=False)
class FirstFormula(Formula):
    """For the `EIGHT_MOMENTS` alone."""

    longest_growth = 5.0  # at 10 s, new droplets can take shapes that were not fitted

    def outputs(self) -> dict[str, int]:
        collisions = {"cloud_collisions": 6, "accretion": 6, "rain_collisions": 2}
        growth = {"cloud_growth": 4, "cloud_edges": 3, "rain_growth": 3}
        return {**collisions, "cloud_falling": 5, "rain_falling": 3, **growth}

    def shape(self, category: str, moments: Rows) -> Rows:
        masses = log_masses(moments, self.variables.orders[category])
        widths = [np.log(np.maximum(b - a, 0) + _NARROWEST) for a, b in itertools.pairwise(masses)]
        return [masses[0], widths[0], *(b - a for a, b in itertools.pairwise(widths))]

    def bounded(self, position: Rows) -> Rows:
        return position / np.sqrt(1 + position * position * _INPUT_BOUND**-2)

    def activation(self, sums: Rows) -> Rows:
        return sums + np.sqrt(1 + sums * sums)

    def link(self, outputs: Rows) -> Rows:
        return np.exp(outputs)

    def _speed_unit(self, cloud: Rows) -> Any:
        return np.exp(log_ratios(cloud)[0] * (2 / 3))  # Stokes's law

    @routine("possible")
    def limit(self, m: Rows) -> Rows:
        """The nearest moments of some spectrum. A class with only a trace of water is emptied."""
        cloud, rain = self.variables.classes(m)
        return joined(_realizable_cloud(cloud), _realizable_rain(rain))

    def repair(self, m: Rows, droplets: Any, dispersion: Any) -> Rows:
        return self._limit_skewness(self.variables.complete(m, droplets, dispersion))

    @routine("repaired")
    def _limit_skewness(self, m: Rows) -> Rows:
        """A third moment that is too large would have the sixth raised by orders of magnitude, and
        so seed drizzle. Hoelder's inequality first lowers it to what the sixth allows."""
        number, water, second, third, _ = _realizable_cloud(self.variables.classes(m)[0])
        mass = water / (number + TINY)
        variance = np.maximum(second - water * mass, 0)
        deviation = np.sqrt(variance)
        skew = deviation * np.sqrt(deviation * np.sqrt(np.maximum(m[6], 0)))
        third = np.minimum(third, mass * (second + 2 * variance) + skew)
        name_nodes(locals())
        return with_water_of(m, self.limit([*m[:5], third, *m[6:]]))

    @routine("later")
    def _collision_stage(self, m: Rows, stage: Rows, options: Rows, dt: Any) -> Rows:
        """The moments after dt, at the loss frequencies and the gains of a stage."""
        extra = self.variables.extra
        start, seen = (
            unchecked_state(*rows[:4], None, dict(zip(extra, rows[4:], strict=True)))
            for rows in (m, stage)
        )
        return exponential_step(start, seen, *self.rates(stage, options), dt).rows

    @routine("later")
    def collide(self, m: Rows, options: Rows, dt: Any) -> Rows:
        """A step of collisions, by the midpoint method. It stays positive and conserves water."""
        first = self.limit(m)
        start = with_water_of(m, first)
        half = self.limit(self._collision_stage(start, first, options, dt * 0.5))
        later = self._collision_stage(start, half, options, dt)
        return with_water_of(later, self.limit(later))

    def _growth_rates(self, category: str, m: Rows, options: Rows) -> tuple[Rows, Rows]:
        """The mean of f/r² under each order from 1 up, and the network's coefficients."""
        moments = self.variables.classes(m)[category == "rain"]
        found = self.coefficients(f"{category}_growth", m, options)
        return np.stack(found[: len(moments) - 1]) * np.exp(
            _estimated_rates(category, moments)
        ), found

    def uptake(self, m: Rows, options: Rows) -> Any:
        cloud, rain = (self._growth_rates(name, m, options)[0][0] for name in ("cloud", "rain"))
        return (cloud * m[1] + rain * m[3]) * (1.5 / self.threshold**2)

    def grow(self, m: Rows, options: Rows, growth: Any, broadening: Any) -> Rows:
        cloud, rain = self.variables.classes(m)
        growth = growth * self.threshold**-2
        gain, loss = np.clip(growth, 0, MOST_GAIN), np.minimum(growth, 0)
        cloud_rates, corrections = self._growth_rates("cloud", m, options)
        rain_rates, (*_, rain_edge) = self._growth_rates("rain", m, options)
        edge, edge_slope, vanishing = self.coefficients("cloud_edges", m, options)
        log_factors, variance = _log_growth(cloud, gain, broadening)

        # Drops that cross the separation radius carry the same amount of every scaled moment.
        upward = -np.expm1(-(edge * gain + 0.5 * edge_slope * variance)) * cloud[-1]
        downward = -np.expm1(rain_edge * loss) * rain[0]
        droplets = [np.maximum(moment - upward, 0) for moment in cloud]
        drops = [np.maximum(moment - downward, 0) for moment in rain]

        # ln of the share that evaporation leaves. Were it to narrow the spectrum, the repair would
        # raise the high moments, and so make drizzle of evaporating droplets.
        left = [
            np.log(np.maximum(1 + cloud_rates[k] * loss, LEAST_LEFT)) * power
            for k, power in enumerate(_POWERS)
        ]
        left[0] = np.maximum(left[0], np.minimum(2 * left[1] - left[2], 0) - _MOST_NARROWING)
        unnarrowed = np.minimum(2 * left[0] - left[1], 0)
        droplets[0] = droplets[0] * np.exp(
            np.maximum(vanishing * cloud_rates[0] * loss, unnarrowed)
        )
        for k, log_factor in enumerate(log_factors):
            change = np.minimum(corrections[k] * log_factor + left[k], _MOST_GROWTH)
            droplets[k + 1] = droplets[k + 1] * np.exp(change)
        for k, order in enumerate(self.variables.rain[1:]):
            stretch = np.clip(1 + rain_rates[k] * growth, LEAST_LEFT, 1e6)  # nor overflow
            drops[k + 1] = drops[k + 1] * stretch ** (1.5 * order)
        name_nodes(locals())
        later = joined([own + downward for own in droplets], [own + upward for own in drops])
        return self.limit(later)
