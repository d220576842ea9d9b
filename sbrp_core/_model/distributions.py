"""Spectra given by a formula: gamma in mass and lognormal in radius."""

import math
from typing import Any, final

import attrs
import numpy as np

from sbrp_core._model import slips
from sbrp_core._model.drops import DEFAULT_THRESHOLD, Array, drop_mass, drop_radius
from sbrp_core._model.errors import InputError
from sbrp_core._model.options import option
from sbrp_core._model.spectrum import Spectrum
from sbrp_core._model.units import as_number

_SMALLEST_RADIUS = 1e-10  # m, less than a molecule


def _water_and_radius(water: Any, radius: Any, number: Any) -> tuple[float, float]:
    if [water is None, radius is None, number is None].count(True) != 1:
        raise InputError("Give exactly two of water, radius and number; they fix the third.")
    if water is not None:
        water = as_number(water, "water", "kg/m3", at_least=0)
        slips.check_water(water, "water")
    if radius is not None:
        radius = as_number(radius, "radius", "m", at_least=_SMALLEST_RADIUS)
        slips.check_radius(radius, "radius")
    if number is None:
        return water, radius
    number = as_number(number, "number", "m-3", at_least=0)
    if radius is None or radius < DEFAULT_THRESHOLD:
        slips.check_droplet_number(number, "number")
    if water is None:
        return float(number * drop_mass(radius)), radius
    if not (water and number):
        raise InputError("Water and number must both be above zero; or give water and radius.")
    return _water_and_radius(water, drop_radius(water / number), None)


def _shares(below: Any, above: Any) -> Array:
    """Differences of a distribution function, taken from whichever tail keeps the digits."""
    shares: Array = np.where(below[1:] < 0.5, np.diff(below), -np.diff(above))
    return np.maximum(shares, 0.0)


def _label(name: str, spectrum: Spectrum, shape: str) -> str:
    return f"{name} ({spectrum.water * 1e3:.4g} g/m³, {spectrum.radius * 1e6:.4g} µm, {shape})"


@final
@attrs.frozen(init=False)
class Gamma(Spectrum):
    """A gamma law in drop mass, n(x) ∝ x^ν exp(−Bx); ν = 0 is exponential.

    Give two of `water` (kg/m³), `radius` (of the mean mass, m) and `number` (per m³).
    """

    water: float = attrs.field()
    radius: float = attrs.field()
    nu: float = option(0.0, above=-1, at_most=1e6)

    def __init__(self, water: Any = None, radius: Any = None, nu: Any = 0, *, number: Any = None):
        self.__attrs_init__(*_water_and_radius(water, radius, number), nu)

    def _moments_between(self, radii: Array, order: float) -> Array:
        from scipy import special

        mean, shape = drop_mass(self.radius), self.nu + 1
        total = self.water / mean * special.poch(shape, order) * (mean / shape) ** order
        scaled = shape * (radii / self.radius) ** 3
        tails = special.gammainc(shape + order, scaled), special.gammaincc(shape + order, scaled)
        return float(total) * _shares(*tails)

    def cloud_nu(self, threshold: float = DEFAULT_THRESHOLD) -> float:  # noqa: ARG002
        """Its own ν, even where the threshold cuts its tail."""
        return self.nu

    def _mass_density(self, radii: Array) -> Array:
        scaled = np.maximum((self.nu + 1) * (radii / self.radius) ** 3, 1e-300)
        power = self.nu + 2
        density: Array = np.exp(power * np.log(scaled) - scaled - math.lgamma(power))
        return 3 * self.water * density

    def __str__(self) -> str:
        return _label("gamma", self, f"ν = {self.nu:g}")


@final
@attrs.frozen(init=False)
class Lognormal(Spectrum):
    """A lognormal law in radius with geometric standard deviation `sigma`, which is above 1.

    Give two of `water` (kg/m³), `radius` and `number` (per m³). As for `Gamma`, `radius` is that
    of the mean mass: the median radius times exp(1.5 ln²σ).
    """

    water: float = attrs.field()
    radius: float = attrs.field()
    sigma: float = option(above=1, at_most=10)

    def __init__(
        self, water: Any = None, radius: Any = None, sigma: Any = None, *, number: Any = None
    ):
        self.__attrs_init__(*_water_and_radius(water, radius, number), sigma)

    @property
    def _width(self) -> float:
        """The standard deviation of ln(mass)."""
        return 3 * math.log(self.sigma)

    def _standardised(self, radii: Array, order: float) -> Array:
        with np.errstate(divide="ignore"):
            log_mass: Array = 3 * np.log(radii / self.radius)
        return log_mass / self._width - (order - 0.5) * self._width

    def _moments_between(self, radii: Array, order: float) -> Array:
        from scipy import special

        spread = math.exp(order * (order - 1) * self._width**2 / 2)
        total = self.water * drop_mass(self.radius) ** (order - 1) * spread
        distance = self._standardised(radii, order)
        return float(total) * _shares(special.ndtr(distance), special.ndtr(-distance))

    def _mass_density(self, radii: Array) -> Array:
        peak = 3 * self.water / (self._width * math.sqrt(2 * math.pi))
        density: Array = peak * np.exp(-(self._standardised(radii, 1) ** 2) / 2)
        return density

    def __str__(self) -> str:
        return _label("lognormal", self, f"σ = {self.sigma:g}")
