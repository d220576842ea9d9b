"""The closure's equations, on scaled moments, as NumPy that can be traced.

Every collision rate is a product of two moments and a coefficient. A coefficient comes from a small
network that sees only the shapes of the classes that take part, and never their amounts.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_solvers.fitting._varied import VariedOption
from sbrp_solvers.learned._moments import (
    EXTRA_MOMENTS,
    ORDERS,
    Moments,
    in_row_order,
    log_ratios,
    shape,
)

_INPUT_BOUND = 2.0  # in half-widths of the fitted range
_LEAST_LEFT = 1e-3  # of r², after a step that would evaporate a class
_MOST_GROWTH = 60.0  # in the logarithm of a moment, which then cannot overflow
_MOST_NARROWING = 0.1  # in ln(M₁M₃/M₂²), in one step of evaporation


class Layout(NamedTuple):
    """The classes that a network sees, the units in its hidden layers, and its outputs."""

    classes: tuple[str, ...]
    hidden: tuple[int, ...]
    outputs: int

    def shapes(self, options: int) -> list[tuple[int, int]]:
        """Of its matrices, if it also sees this many options of the kernel."""
        inputs = sum(len(ORDERS[it]) - 1 for it in self.classes) + options
        sizes = [inputs, *self.hidden, self.outputs]
        return [(rows, columns + 1) for columns, rows in itertools.pairwise(sizes)]


LAYOUTS = {
    "cloud_collisions": Layout(("cloud",), (24, 24), 6),
    "accretion": Layout(("cloud", "rain"), (16, 16), 6),
    "rain_collisions": Layout(("rain",), (8, 8), 2),
    "cloud_falling": Layout(("cloud",), (8,), 5),
    "rain_falling": Layout(("rain",), (12, 8), 3),
    "cloud_growth": Layout(("cloud",), (8,), 4),
    "cloud_edges": Layout(("cloud",), (12,), 3),
    "rain_growth": Layout(("rain",), (8,), 3),
}


@final
@attrs.frozen(eq=False, repr=False)
class Network:
    """A multilayer perceptron. The last column of each matrix is its bias."""

    matrices: tuple[Array, ...]
    lowest: Array
    """The least that each output can be, so that it is bounded far from the fitted states."""
    highest: Array

    def __call__(self, inputs: Array) -> Array:
        return np.clip(self.unbounded(inputs), self.lowest[:, None], self.highest[:, None])

    def unbounded(self, inputs: Array) -> Array:
        ones, layer = np.ones_like(inputs[:1]), inputs
        for matrix in self.matrices[:-1]:
            layer = matrix @ np.concatenate([layer, ones])
            layer = layer + np.sqrt(1 + layer * layer)  # a smooth ramp that needs no exponential
        outputs: Array = self.matrices[-1] @ np.concatenate([layer, ones])
        return outputs


# The cloud's moments from order 1 up as moments of r², whose power is 3/2 of the order in mass.
_POWERS = [1.5 * order for order in ORDERS["cloud"][1:]]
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


def estimated_rates(category: str, moments: Moments) -> Array:
    """ln of the mean of 1/r² under each order from 1 up, which a network then corrects."""
    ratios = np.stack(log_ratios(moments))
    return _ONE_POWER_LOWER @ ratios if category == "cloud" else ratios * (-2 / 3)


def _log_growth(cloud: Moments, gain: Array, broadening: Array) -> tuple[list[Array], Array]:
    """ln of the factor on each order from 1 up as r² gains a Gaussian amount, and its variance.

    The binomial theorem gives that exactly for whole powers of r², at any length of step.
    """
    before: list[Any] = [1.0, *np.exp(_AT_WHOLE_POWERS @ np.stack(log_ratios(cloud)))]
    variance = broadening * gain * (before[1] + gain * 0.5)
    gaussian: list[Any] = [1.0, gain]
    for power in _WHOLE_POWERS[1:]:
        gaussian.append(gain * gaussian[-1] + (power - 1) * variance * gaussian[-2])
    whole = [0 * gain]
    for k in _WHOLE_POWERS:
        added = sum(math.comb(k, j) * gaussian[j] * before[k - j] for j in range(1, k + 1))
        whole.append(np.log(1 + added / (before[k] + 1e-37)))

    def halfway(k: int) -> Array:  # on the cubic through four neighbours
        return (9 * (whole[k] + whole[k + 1]) - (whole[k - 1] + whole[k + 2])) * (1 / 16)

    return [halfway(int(k)) if k % 1 else whole[int(k)] for k in _POWERS], variance


class Collisions(NamedTuple):
    """The named rates, and the gain and the loss of each extra moment, in SI."""

    rates: sbrp.ProcessRates
    extra: dict[sbrp.Moment, tuple[Array, Array]]


@final
@attrs.frozen(eq=False, repr=False)
class Formula:
    """Everything that the closure computes, from realizable scaled moments."""

    threshold: float
    networks: dict[str, Network]
    middle: dict[str, Array]
    """For each class, the middle of the fitted range of its `shape`."""
    half_width: dict[str, Array]
    varied: tuple[VariedOption, ...] = ()
    """The kernel's options that the networks also see. `at` gives them values."""
    _positions: tuple[Any, ...] = ()

    def at(self, values: Mapping[str, Any]) -> "Formula":
        """The formula with these values of the varied options: numbers, or arrays over cells."""
        positions = tuple(option.position(values[option.name]) for option in self.varied)
        return attrs.evolve(self, positions=positions)

    def position(self, category: str, moments: Moments) -> Array:
        """A class's `shape`, where −1 to 1 is the fitted range."""
        offset = shape(category, moments) - self.middle[category][:, None]
        return offset * (1 / self.half_width[category][:, None])

    def inputs(self, **classes: Moments) -> Array:
        """The classes' `position`, which levels off beyond the fitted range, and the options."""
        position = np.concatenate([self.position(*it) for it in classes.items()])
        inputs: Array = position / np.sqrt(1 + position * position * _INPUT_BOUND**-2)
        return np.concatenate([inputs, *(np.zeros_like(inputs[:1]) + it for it in self._positions)])

    def _coefficients(self, name: str, **classes: Moments) -> Array:
        return np.exp(self.networks[name](self.inputs(**classes)))

    def collisions(self, cloud: Moments, rain: Moments) -> Collisions:
        merging, converting, excess, *gaining = self._coefficients("cloud_collisions", cloud=cloud)
        *collecting, sweeping = self._coefficients("accretion", cloud=cloud, rain=rain)
        rain_merging, rain_gaining = self._coefficients("rain_collisions", rain=rain)

        converted = converting * cloud[1] * cloud[-1]
        new_mass = 2 - 1 / (1 + excess)
        new_drops = converted / new_mass
        collected = [it * rain[1] * moment for it, moment in zip(collecting, cloud, strict=True)]
        # A droplet grows to x* by self-collection, and then takes 1 from each scaled moment.
        extra = [
            (coefficient * cloud[1] * moment, new_drops + loss)
            for coefficient, moment, loss in zip(gaining, cloud[2:], collected[2:], strict=True)
        ]
        gain = converted * new_mass + (sweeping * cloud[1] + rain_gaining * rain[1]) * rain[2]
        extra.append((gain, 0 * gain))

        unit = float(sbrp.drop_mass(self.threshold))
        rates = sbrp.ProcessRates(
            autoconversion=converted,
            accretion=collected[1],
            autoconversion_raindrops=new_drops * (1 / unit),
            autoconversion_droplets=new_drops * (2 / unit),
            accretion_droplets=collected[0] * (1 / unit),
            cloud_self_collection=merging * cloud[1] * cloud[0] * (1 / unit),
            rain_self_collection=rain_merging * rain[1] * rain[0] * (1 / unit),
        )
        return Collisions(
            rates,
            {
                moment: (gain * unit ** (moment.order - 1), loss * unit ** (moment.order - 1))
                for moment, (gain, loss) in zip(EXTRA_MOMENTS, extra, strict=True)
            },
        )

    def fall_speeds(self, cloud: Moments, rain: Moments) -> Array:
        """In m/s, in the order of the rows. They rise with the order, as for any spectrum."""
        stokes = np.exp(log_ratios(cloud)[0] * (2 / 3))
        droplets = self._coefficients("cloud_falling", cloud=cloud) * stokes
        drops = self._coefficients("rain_falling", rain=rain)
        return np.stack(in_row_order(*(list(itertools.accumulate(it)) for it in (droplets, drops))))

    def _growth_rates(self, category: str, moments: Moments) -> tuple[Array, Array]:
        """The mean of f/r² under each order from 1 up, and the network's coefficients."""
        found = self._coefficients(f"{category}_growth", **{category: moments})
        return found[: len(moments) - 1] * np.exp(estimated_rates(category, moments)), found

    def uptake(self, cloud: Moments, rain: Moments) -> Array:
        """The water that the drops take up as r² grows, in kg/m³ for each m²."""
        rates = self._growth_rates("cloud", cloud)[0], self._growth_rates("rain", rain)[0]
        uptake: Array = (rates[0][0] * cloud[1] + rates[1][0] * rain[1]) * (1.5 / self.threshold**2)
        return uptake

    def grow(
        self, cloud: Moments, rain: Moments, growth: Array, broadening: Array
    ) -> tuple[list[Array], list[Array]]:
        """The moments after r² has gained f × `growth` in m², as `Microphysics.grow` describes."""
        growth = growth * self.threshold**-2
        gain, loss = np.maximum(growth, 0), np.minimum(growth, 0)
        cloud_rates, corrections = self._growth_rates("cloud", cloud)
        rain_rates, (*_, rain_edge) = self._growth_rates("rain", rain)
        edge, edge_slope, vanishing = self._coefficients("cloud_edges", cloud=cloud)
        log_factors, variance = _log_growth(cloud, gain, broadening)

        # Drops that cross the separation radius carry the same amount of every scaled moment.
        upward = -np.expm1(-(edge * gain + 0.5 * edge_slope * variance)) * cloud[-1]
        downward = -np.expm1(rain_edge * loss) * rain[0]
        droplets = [np.maximum(moment - upward, 0) for moment in cloud]
        drops = [np.maximum(moment - downward, 0) for moment in rain]

        # ln of the share that evaporation leaves. Were it to narrow the spectrum, the repair would
        # raise the high moments, and so make drizzle of evaporating droplets.
        left = [
            np.log(np.maximum(1 + cloud_rates[k] * loss, _LEAST_LEFT)) * power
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
        for k, order in enumerate(ORDERS["rain"][1:]):
            stretch = np.maximum(1 + rain_rates[k] * growth, _LEAST_LEFT)
            drops[k + 1] = drops[k + 1] * stretch ** (1.5 * order)
        return [it + downward for it in droplets], [it + upward for it in drops]
