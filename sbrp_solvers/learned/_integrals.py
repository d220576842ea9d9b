"""The coefficients that a known spectrum has, by quadrature. The networks first learn these."""

from typing import NamedTuple, final

import numpy as np

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_core.air import fall_speed_of, ventilation
from sbrp_solvers.learned._formula import estimated_rates
from sbrp_solvers.learned._moments import ORDERS

_NODES = 80  # in each class
_SMALLEST, LARGEST = 0.6e-6, 6e-3  # m
_EDGE_WINDOW = 0.08  # in ln(r²), over which the slope at the separation radius is taken
_VANISHING = 0.1  # of the mean r², below which droplets count as about to vanish


class Sample(NamedTuple):
    """Spectra as the closure sees them, [moment or output, spectrum]."""

    moments: dict[str, Array]
    coefficients: dict[str, Array]


def _gauss(low: float | Array, high: float | Array, count: int) -> tuple[Array, Array]:
    """Masses, and weights in ln(mass), between these logarithms."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    half = (np.asarray(high)[..., None] - np.asarray(low)[..., None]) / 2
    return np.exp(np.asarray(low)[..., None] + half * (nodes + 1)), half * weights


def _pairs(first: Array, weights: Array, second: Array) -> Array:
    total: Array = np.einsum("ij,ij->i", first @ weights, second)
    return total


@final
class Integrals:
    """Quadrature rules for one kernel, in the scaled units of the formula."""

    def __init__(self, kernel: sbrp.CollisionKernel, threshold: float) -> None:
        unit = sbrp.drop_mass(threshold)
        lowest, highest = np.log(sbrp.drop_mass([_SMALLEST, LARGEST]) / unit)
        x, dx = _gauss(lowest, 0.0, _NODES)
        y, dy = _gauss(0.0, highest, _NODES)
        # For each droplet, the larger ones with which it makes a raindrop.
        partner, dp = _gauss(np.log(np.maximum(1 - x, x)), 0.0, 3)
        edges = np.exp(1.5 * np.array([-_EDGE_WINDOW, -1e-6, 1e-6]))
        self._x, self._y, self._partner = x, y, partner
        self._powers = (
            x ** np.array(ORDERS["cloud"])[:, None],
            y ** np.array(ORDERS["rain"])[:, None],
        )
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
        radii = self.radii[: 2 * _NODES]
        speeds = fall_speed_of(kernel)(radii) * np.ones_like(radii)
        self._speeds, self._ventilation = (
            np.split(speeds, 2),
            np.split(ventilation(radii, speeds), 2),
        )

    def _numbers(self, mass_density: Array) -> list[Array]:
        """The drops at the nodes: droplets, raindrops, partners, and around the threshold."""
        numbers = np.maximum(mass_density, 1e-60) * self._to_number
        return np.split(numbers, np.cumsum([1, 1, 3]) * _NODES, axis=1)

    def moments(self, mass_density: Array) -> list[Array]:
        """The scaled moments of cloud and of rain, from dm/dln r at `radii`, [spectrum, radius]."""
        each = zip(self._numbers(mass_density), self._powers, strict=False)
        return [powers @ numbers.T for numbers, powers in each]

    def sample(self, mass_density: Array) -> Sample:
        """The moments too, and each network's coefficients in the order that the formula has."""
        droplets, drops, partners, edge = self._numbers(mass_density)
        cloud, rain = self.moments(mass_density)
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
        for order, own in zip(ORDERS["cloud"][2:], cloud[2:], strict=True):
            gain = (x[:, None] + x) ** order - x[:, None] ** order - x**order
            total = _pairs(droplets, self._cloud_cloud * gain, droplets) / 2
            in_cloud.append((total - converting @ (merged**order - 1)) / own)
        swept = _pairs(droplets, self._cloud_rain * x[:, None] * (x[:, None] + 2 * y), drops)
        collected = cloud_mean(drops @ self._cloud_rain.T) / rain[1]
        in_rain = [
            _pairs(drops, self._rain_rain, drops) / (2 * rain[0]),
            _pairs(drops, self._rain_rain * np.outer(y, y), drops) / rain[2],
        ]

        surfaces, mean_surface = np.cbrt(x) ** 2, np.cbrt(cloud[1] / cloud[0]) ** 2
        cloud_rates = cloud_mean(self._ventilation[0] / surfaces)[1:]
        rain_rates = rain_mean(self._ventilation[1] / np.cbrt(y) ** 2)[1:]
        window = _VANISHING * mean_surface
        near_zero = cloud_mean(np.exp(-((surfaces / window[:, None]) ** 2)))[0]
        edges = [
            edge[:, 1] / cloud[-1],
            edge[:, 1] / cloud[-1] * np.log(edge[:, 0] / edge[:, 1]) / _EDGE_WINDOW,
            near_zero * 2 / (np.sqrt(np.pi) * window * cloud_rates[0]),
        ]
        coefficients = {
            "cloud_collisions": np.array(in_cloud) / cloud[1],
            "accretion": np.vstack([collected, swept / (rain[2] * cloud[1])]),
            "rain_collisions": np.array(in_rain) / rain[1],
            "cloud_falling": np.diff(cloud_mean(self._speeds[0]), axis=0, prepend=0) / mean_surface,
            "rain_falling": np.diff(rain_mean(self._speeds[1]), axis=0, prepend=0),
            "cloud_growth": cloud_rates / np.exp(estimated_rates("cloud", cloud)),
            "cloud_edges": np.array(edges),
            "rain_growth": np.vstack(
                [rain_rates / np.exp(estimated_rates("rain", rain)), edge[:, 2] / rain[0]]
            ),
        }
        return Sample({"cloud": cloud, "rain": rain}, coefficients)
