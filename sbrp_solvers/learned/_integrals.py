"""The coefficients that a known spectrum has, by quadrature. The networks first learn these."""

from typing import final

import numpy as np

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_core.air import fall_speed_of, ventilation
from sbrp_core.numerics import Collisions
from sbrp_solvers.learned._current_formula import CurrentFormula
from sbrp_solvers.learned._moments import Variables, joined

_NODES = 80  # in each class
_SMALLEST, LARGEST = 0.6e-6, 6e-3  # m
_EDGE_WINDOW = 0.08  # in ln(r²), over which the slope at the separation radius is taken
_FRAGMENT_SHARES = np.append(np.geomspace(1e-4, 0.4, 12), np.linspace(0.5, 1.01, 12))  # of a pair
_VANISHING = 0.2  # of the mean r², below which droplets count as about to vanish


def _gauss(low: float | Array, high: float | Array, count: int) -> tuple[Array, Array]:
    """Masses, and weights in ln(mass), between these logarithms."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    half = (np.asarray(high)[..., None] - np.asarray(low)[..., None]) / 2
    return np.exp(np.asarray(low)[..., None] + half * (nodes + 1)), half * weights


def _gain(first: Array, second: Array, order: float) -> Array:
    """In a moment, when two drops of these masses merge."""
    gain: Array = (first[:, None] + second) ** order - first[:, None] ** order - second**order
    return gain


def _breakup(kernel: sbrp.CollisionKernel, masses: Array, variables: Variables) -> list[Array]:
    """For each pair of raindrops, the number that a collision gains over a merger, and what it
    loses of each higher moment. The few fragments below the separation mass count as rain."""
    if kernel.breakup is None:
        return []
    x, y = (each.ravel() for each in np.meshgrid(masses, masses))
    pairs = Collisions(kernel.breakup, kernel, variables.unit * x, variables.unit * y)
    cuts = variables.unit * np.outer(x + y, _FRAGMENT_SHARES)
    number, water = np.maximum(np.diff(pairs.fragments(cuts), prepend=0), 1e-100)
    water, changes = water / variables.unit, [number.sum(axis=1) - 1]
    sizes = np.minimum(water / number, cuts / variables.unit)
    for order in variables.rain[2:]:
        changes.append((x + y) ** order - (water * sizes ** (order - 1)).sum(axis=1))
    breaking = 1 - pairs.efficiency()
    return [(breaking * change).reshape(len(masses), -1) for change in changes]


def _pairs(first: Array, weights: Array, second: Array) -> Array:
    total: Array = np.einsum("ij,ij->i", first @ weights, second)
    return total


@final
class Integrals:
    """Quadrature rules for one kernel, in the scaled units of the formula."""

    def __init__(self, kernel: sbrp.CollisionKernel, variables: Variables) -> None:
        self.variables, threshold, unit = variables, variables.threshold, variables.unit
        lowest, highest = np.log(sbrp.drop_mass([_SMALLEST, LARGEST]) / unit)
        x, dx = _gauss(lowest, 0.0, _NODES)
        y, dy = _gauss(0.0, highest, _NODES)
        # For each droplet, the larger ones with which it makes a raindrop.
        partner, dp = _gauss(np.log(np.maximum(1 - x, x)), 0.0, 3)
        edges = np.exp(1.5 * np.array([-_EDGE_WINDOW, -1e-6, 1e-6]))
        self._x, self._y, self._partner = x, y, partner
        self._powers = x ** np.c_[list(variables.cloud)], y ** np.c_[list(variables.rain)]
        masses = np.concatenate([x, y, partner.ravel(), edges])
        self.radii = threshold * np.cbrt(masses)
        """Where `sample` needs dm/dln r."""
        # The last are drops per unit of r².
        widths = np.concatenate([dx, dy, dp.ravel(), 1.5 / np.cbrt(edges) ** 2])
        self._to_number = widths / (3 * masses)

        def table(first: Array, second: Array) -> Array:
            return kernel(unit * first, unit * second) / unit

        def among(nodes: Array, widths: Array) -> Array:
            # A gravitational kernel has a kink on the diagonal, where it vanishes.
            values = table(nodes[:, None], nodes)
            np.fill_diagonal(
                values, table(nodes * np.exp(widths / 12), nodes / np.exp(widths / 12))
            )
            return values

        self._cloud_cloud, self._rain_rain = among(x, dx), among(y, dy)
        self._cloud_rain, self._converting = table(x[:, None], y), table(x[:, None], partner)
        self._breakup = [self._rain_rain * change for change in _breakup(kernel, y, variables)]
        radii = self.radii[: 2 * _NODES]
        speeds = fall_speed_of(kernel)(radii) * np.ones_like(radii)
        self._speeds, self._ventilation = (
            np.split(speeds, 2),
            np.split(ventilation(radii, speeds), 2),
        )

    def _numbers(self, mass_density: Array) -> list[Array]:
        """The drops at the nodes: droplets, raindrops, partners, and around the threshold."""
        numbers = np.maximum(mass_density, 1e-60, dtype=float) * self._to_number
        return np.split(numbers, np.cumsum([1, 1, 3]) * _NODES, axis=1)

    def moments(self, mass_density: Array) -> Array:
        """The scaled moments, [row, spectrum], from dm/dln r at `radii`, [spectrum, radius]."""
        each = zip(self._numbers(mass_density), self._powers, strict=False)
        return np.array(joined(*(list(powers @ numbers.T) for numbers, powers in each)))

    def fastest(self, mass_density: Array) -> float:
        """The greatest speed of the rain's highest moment, in spectra that hold much of it."""
        highest = self._numbers(mass_density)[1] * self._powers[1][-1]
        total = highest.sum(axis=1)
        return float(
            (highest @ self._speeds[1] / (total + 0.01 * total.max(initial=1e-50))).max(initial=0)
        )

    def coefficients(self, mass_density: Array) -> dict[str, Array]:
        """Those of each network, [output, spectrum], in the order that `CurrentFormula` has."""
        droplets, drops, partners, edge = self._numbers(mass_density)
        variables = self.variables
        cloud, rain = map(np.array, variables.classes(self.moments(mass_density)))
        x, y = self._x, self._y

        def cloud_mean(values: Array) -> Array:
            mean: Array = self._powers[0] @ (droplets * values).T / cloud
            return mean

        def rain_mean(values: Array) -> Array:
            mean: Array = self._powers[1] @ (drops * values).T / rain
            return mean

        merged = (x[:, None] + self._partner).ravel()
        converting = np.repeat(droplets, 3, axis=1) * partners * self._converting.ravel()
        new_drops, converted = converting.sum(axis=1) + 1e-200, converting @ merged
        new_mass = np.clip(converted / new_drops, 1.001, 1.9)
        in_cloud = [
            (_pairs(droplets, self._cloud_cloud, droplets) / 2 - new_drops) / cloud[0],
            converted / cloud[-1],
            (new_mass - 1) / (2 - new_mass) * cloud[1],
        ]
        for order, own in zip(variables.cloud[2:], cloud[2:], strict=True):
            total = _pairs(droplets, self._cloud_cloud * _gain(x, x, order), droplets) / 2
            in_cloud.append((total - converting @ (merged**order - 1)) / own)
        collected = list(cloud_mean(drops @ self._cloud_rain.T) / rain[1])
        in_rain = [_pairs(drops, self._rain_rain, drops) / (2 * rain[0])]
        for order, own in zip(variables.rain[2:], rain[2:], strict=True):
            swept = self._cloud_rain * (_gain(x, y, order) + x[:, None] ** order)
            collected.append(_pairs(droplets, swept, drops) / (own * cloud[1]))
            in_rain.append(_pairs(drops, self._rain_rain * _gain(y, y, order), drops) / (2 * own))

        surfaces = np.cbrt(x) ** 2
        estimates = np.array(CurrentFormula(variables, {}, {}, {}).estimated_rates(cloud))
        rates, mean_surface = (
            cloud_mean(self._ventilation[0] / surfaces)[1:],
            cloud_mean(surfaces)[0],
        )
        spread = cloud_mean((self._ventilation[0] / surfaces) ** 2)[1:] / rates**2 - 1
        near_zero = cloud_mean(np.exp(-((surfaces / (_VANISHING * mean_surface[:, None])) ** 2)))[0]
        edges = [
            near_zero * 2 / (np.sqrt(np.pi) * _VANISHING),
            edge[:, 1] / cloud[-1],
            edge[:, 1] / cloud[-1] * np.log(edge[:, 0] / edge[:, 1]) / _EDGE_WINDOW,
        ]
        rain_rates = rain_mean(self._ventilation[1] / np.cbrt(y) ** 2)[1:]
        each = zip(self._breakup, [rain[0], *rain[2:]], strict=False)
        broken = [_pairs(drops, change, drops) / (2 * own * rain[1]) for change, own in each]
        return ({"rain_breakup": np.array(broken)} if broken else {}) | {
            "cloud_collisions": np.array(in_cloud) / cloud[1],
            "accretion": np.array(collected),
            "rain_collisions": np.array(in_rain) / rain[1],
            "cloud_falling": np.diff(cloud_mean(self._speeds[0]), axis=0, prepend=0),
            "rain_falling": np.diff(rain_mean(self._speeds[1]), axis=0, prepend=0),
            "cloud_growth": np.vstack(
                [rates / estimates, np.minimum(spread, 3), mean_surface * estimates[0], *edges]
            ),
            "rain_growth": np.vstack([rain_rates, edge[:, 2] / rain[0]]),
        }
