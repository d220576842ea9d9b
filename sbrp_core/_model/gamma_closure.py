"""Sedimentation, growth and evaporation of a scheme's moments, for gamma distributions in diameter.

Each class is n(D) ∝ D^µ exp(−λD). A class with an extra moment takes µ from the lowest of those.
Otherwise droplets have the column's dispersion, and rain follows Seifert's (2008) relation between
µ and the mean diameter, which narrows the spectrum as size sorting proceeds.
"""

import math
from collections.abc import Callable, Sequence
from typing import final

import numpy as np
from numpy.polynomial import chebyshev

from sbrp_core._base.quantities import Array
from sbrp_core._model.bulk import BulkState, Moment, all_moments, ratio, state_from_rows
from sbrp_core._model.microphysics import ACTIVATION_MASS
from sbrp_core._physics.drops import drop_mass, drop_radius
from sbrp_core._physics.moist_air import ventilation

HEAVIEST_RAIN = 5e-6  # kg, Seifert and Beheng's (2006) limit on the mean mass
_EQUILIBRIUM_DIAMETER = 1.1e-3  # m, in Seifert's relations
_RADII = {"cloud": (0.5e-6, 100e-6), "rain": (10e-6, 1.5e-3)}  # of the mean mass
_DEGREES = (11, 4)  # of the Chebyshev series in size and in width
_NARROWEST = 1 / 400  # in 1/(µ + 1)


def with_assumed_shape(state: BulkState, extra: Sequence[Moment]) -> BulkState:
    """The state with these extra moments. Any that it lacks are those of gamma distributions:
    ν = 1 in mass for droplets, and µ = 2 in diameter for rain."""

    def assumed(moment: Moment) -> Array:
        order = moment.order
        if moment.category == "cloud":
            water, mass = state.cloud_water, state.cloud_mass
            excess = math.gamma(2 + order) / 2**order
        else:
            water, mass, excess = state.rain_water, state.rain_mass, math.exp(_log_excess(3, order))
        return excess * np.maximum(water, 0, dtype=float) * mass ** (order - 1)

    rows = [state.extra[moment] if moment in state.extra else assumed(moment) for moment in extra]
    return state_from_rows([*state.rows[:4], *rows], state.air_density, extra)


def _log_excess(shape: float, order: float) -> float:
    """ln of a moment over that of equal drops, where `shape` is µ + 1."""
    third = math.lgamma(shape + 3) - math.lgamma(shape)
    return math.lgamma(shape + 3 * order) - math.lgamma(shape) - order * third


def seifert_mu(diameter: Array) -> Array:
    gap = diameter - _EQUILIBRIUM_DIAMETER
    small = gap < 0
    decay = np.exp(-2 * (np.where(small, 4000, 1000) * gap) ** 2)
    mu: Array = np.where(small, 6, 30) * (1 - decay) / (1 + decay) + 1
    return mu


def _chebyshev_terms(x: Array, degree: int) -> list[Array]:
    terms = [np.ones_like(x), x]
    while len(terms) <= degree:
        terms.append(2 * x * terms[-1] - terms[-2])
    return terms


@final
class _GammaClass:
    """Means over one class's gamma distribution, as Chebyshev series in its size and width."""

    def __init__(
        self,
        category: str,
        extra: Sequence[Moment],
        fall_speed: Callable[[Array], Array],
        dispersion: float,
    ) -> None:
        own = [
            (moment[1], row)
            for row, moment in enumerate(all_moments(extra))
            if moment[0] == category
        ]
        self.orders, self.rows = zip(*sorted(own), strict=True)
        self._category, self._dispersion = category, dispersion
        low, high = np.log(drop_mass(np.array(_RADII[category])))
        self._middle, self._half = (high + low) / 2, (high - low) / 2

        sizes, widths = (chebyshev.chebpts1(degree + 1) for degree in _DEGREES)
        shapes = 2 / (widths + 1)
        if len(own) > 2:  # the width is the extra moment's excess, over that of µ = 0
            trial = 1 / np.geomspace(_NARROWEST, 1, 100)
            excess = np.array([_log_excess(shape, self.orders[2]) for shape in trial])
            shapes = 1 / np.interp((widths + 1) / 2, excess / excess[-1], 1 / trial)
        mean_radii = drop_radius(np.exp(self._middle + self._half * sizes))
        # Axes: order, size, width, and the quadrature in ln(λD).
        shape = shapes[:, None]
        power = shape + 3 * np.array(self.orders)[:, None, None, None]
        scaled = power * np.exp(np.linspace(-9, 5, 40) / np.sqrt(power))
        weights = np.exp(power * np.log(scaled / power) - scaled + power)
        radii = mean_radii[:, None, None] * scaled / np.cbrt(shape * (shape + 1) * (shape + 2))
        speeds = fall_speed(radii)
        basis = chebyshev.chebvander2d(*np.meshgrid(sizes, widths, indexing="ij"), _DEGREES)

        def series(values: Array) -> Array:
            means = (weights * values).sum(axis=-1) / weights.sum(axis=-1)
            logarithms = np.log(means + 1e-30).reshape(len(means), -1)
            return np.linalg.solve(basis.reshape(-1, basis.shape[-1]), logarithms.T).T.copy()

        self._speeds = series(speeds)
        self._growth = series(ventilation(radii, speeds) / radii**2)[1:]

    def speeds(self, states: Array) -> Array:
        """The mean fall speed under the weight of each order."""
        return np.exp(self._speeds @ self._basis(states))

    def growth_rates(self, states: Array) -> Array:
        """The mean of f/r² under the weight of each order from 1 up."""
        return np.exp(self._growth @ self._basis(states))

    def mean_mass(self, states: Array) -> Array:
        lightest, heaviest = map(drop_mass, _RADII[self._category])
        mass = ratio(states[self.rows[1]], states[self.rows[0]])
        return np.minimum(np.maximum(mass, float(lightest)), float(heaviest))

    def width(self, states: Array) -> Array:
        """1/(µ + 1), or nearly so, from 0 to 1."""
        mass = self.mean_mass(states)
        if len(self.rows) > 2:
            order = self.orders[2]
            excess = ratio(states[self.rows[2]], states[self.rows[1]]) / mass ** (order - 1)
            width: Array = np.log(np.maximum(excess, 1)) / _log_excess(1, order)
            return np.minimum(width, 1)
        if self._category == "cloud":
            return self._dispersion**2 * np.ones_like(mass)
        return 1 / (seifert_mu(diameter(mass)) + 1)

    def _basis(self, states: Array) -> Array:
        size = (np.log(self.mean_mass(states)) - self._middle) / self._half
        widths = np.stack(_chebyshev_terms(2 * self.width(states) - 1, _DEGREES[1]))
        return np.concatenate([term * widths for term in _chebyshev_terms(size, _DEGREES[0])])


def diameter(mass: Array) -> Array:
    return 2 * (mass / drop_mass(1.0)) ** (1 / 3)


@final
class GammaClosure:
    """The parts of a `Microphysics` that a scheme gets unless it has its own."""

    def __init__(
        self, extra: Sequence[Moment], fall_speed: Callable[[Array], Array], dispersion: float
    ) -> None:
        self._cloud = _GammaClass("cloud", extra, fall_speed, dispersion)
        self._rain = _GammaClass("rain", extra, fall_speed, dispersion)

    def fall_speeds(self, states: Array) -> Array:
        by_row: dict[int, Array] = {}
        for drops in (self._cloud, self._rain):
            by_row.update(zip(drops.rows, drops.speeds(states), strict=True))
        return np.stack([by_row[row] for row in sorted(by_row)])

    def uptake(self, states: Array) -> Array:
        cloud, rain = (drops.growth_rates(states)[0] for drops in (self._cloud, self._rain))
        uptake: Array = 1.5 * (cloud * states[1] + rain * states[3])
        return uptake

    def grow(self, states: Array, growth: Array, broadening: Array) -> Array:
        """Exact for equal drops, at any step. No water passes from one class to the other."""
        rows, left = list(states), []
        for drops in (self._cloud, self._rain):
            rates = drops.growth_rates(states)
            for order, row, rate in zip(drops.orders[1:], drops.rows[1:], rates, strict=True):
                surface, power = np.maximum(1 + rate * growth, 0), 1.5 * order
                factor = surface**power
                if drops is self._cloud:
                    gain = np.maximum(growth, 0)
                    mean = diameter(drops.mean_mass(states)) ** 2 / 4 + gain / 2
                    variance = broadening * gain * mean * (rate / np.maximum(surface, 1)) ** 2
                    factor = factor * (1 + power * (power - 1) / 2 * variance)
                rows[row] = rows[row] * factor
                if order == 1:
                    left.append(np.minimum(factor, 1))
        # Droplets shrink together, and vanish once they are back at their size at activation.
        reserve = np.maximum(self._cloud.mean_mass(states) / ACTIVATION_MASS, 1)
        rows[0] = rows[0] * np.minimum(left[0] * reserve, 1)
        # Seifert's γ = d ln N / d ln L, held to 1 so that evaporation never enlarges the drops.
        mu = 1 / np.maximum(self._rain.width(states), _NARROWEST) - 1
        gamma = _EQUILIBRIUM_DIAMETER / diameter(self._rain.mean_mass(states)) * np.exp(-0.2 * mu)
        rows[2] = rows[2] * left[1] ** np.minimum(gamma, 1)
        return np.stack(rows)
