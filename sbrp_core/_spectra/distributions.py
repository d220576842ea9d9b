"""Spectra given by a formula."""

import math
from typing import Any, final

import attrs
import numpy as np

from sbrp_core._base.errors import InputError
from sbrp_core._base.options import option
from sbrp_core._base.quantities import Array
from sbrp_core._physics.drops import DEFAULT_THRESHOLD, drop_mass
from sbrp_core._physics.fall_speed import BeardFallSpeed
from sbrp_core._spectra.amounts import as_rain_rate, water_and_radius
from sbrp_core._spectra.spectrum import Spectrum

IN_MASS, IN_DIAMETER = 3, 1
"""The power of the radius in the exponential of a gamma distribution."""


def nu_of_dispersion(dispersion: float) -> float:
    """The ν of a narrow gamma distribution in mass whose radii have this σ/mean."""
    return 1 / (3 * dispersion) ** 2 - 1


def _shares(below: Any, above: Any) -> Array:
    """Differences of a distribution function, taken from whichever tail keeps the digits."""
    shares: Array = np.where(
        below[..., 1:] < 0.5, below[..., 1:] - below[..., :-1], above[..., :-1] - above[..., 1:]
    )
    return np.maximum(shares, 0.0)


def _scaled_size(radius: Any, shape: Any, power: int, radii: Array) -> Array:
    """The variable t ∝ r^power in which dN/dt ∝ t^(shape − 1) exp(−t)."""
    from scipy import special

    scaled: Array = special.poch(shape, 3 / power) ** (power / 3) * (radii / radius) ** power
    return scaled


def gamma_spread(shape: Any, power: int, order: float) -> Any:
    """A gamma distribution's mass moment, over that of equal drops of its number and water."""
    from scipy import special

    return special.poch(shape, 3 * order / power) / special.poch(shape, 3 / power) ** order


def gamma_moments(
    water: Any, radius: Any, shape: Any, power: int, radii: Array, order: float
) -> Array:
    """∫ xᵖ n(x) dx between radii, for the gamma `shape` ν + 1 in mass or μ + 1 in diameter.

    `water`, the `radius` of the mean mass and `shape` may be arrays with a last axis of length 1.
    """
    from scipy import special

    weighted = shape + 3 * order / power
    total = water * drop_mass(radius) ** (order - 1) * gamma_spread(shape, power, order)
    if radii.shape == (2,) and radii.tolist() == [0, np.inf]:
        return np.atleast_1d(total)
    scaled = _scaled_size(radius, shape, power, radii)
    moments: Array = total * _shares(
        special.gammainc(weighted, scaled), special.gammaincc(weighted, scaled)
    )
    return moments


def gamma_mass_density(water: Any, radius: Any, shape: Any, power: int, radii: Array) -> Array:
    """dm/dln r of the same law."""
    from scipy import special

    scaled = np.maximum(_scaled_size(radius, shape, power, radii), 1e-300)
    weighted = shape + 3 / power
    density: Array = (
        power * water * np.exp(weighted * np.log(scaled) - scaled - special.gammaln(weighted))
    )
    return density


def gamma_rain_rate(water: Any, radius: Any, shape: Any, power: int) -> Array:
    """Its rain rate, by the trapezoidal rule in ln t across the peak of its water."""
    weighted = shape + 3 / power
    logarithm = np.linspace(-12, 6, 60) / np.sqrt(weighted)
    weights = np.exp(weighted * (logarithm - np.expm1(logarithm)))
    at_one_metre = _scaled_size(radius, shape, power, np.ones(1))
    radii = (weighted * np.exp(logarithm) / at_one_metre) ** (1 / power)
    rate: Array = (water * weights * BeardFallSpeed()(radii)).sum(axis=-1) / weights.sum(axis=-1)
    return rate


def _label(name: str, spectrum: Spectrum, *shape: str) -> str:
    parts = (f"{spectrum.water * 1e3:.4g} g/m³", f"{spectrum.radius * 1e6:.4g} µm", *shape)
    return f"{name} ({', '.join(parts)})"


@final
@attrs.frozen(init=False)
class Gamma(Spectrum):
    """A gamma distribution in drop mass, n(x) ∝ x^ν exp(−Bx); ν = 0 is exponential.

    Give two of `water` (kg/m³), `radius` or `diameter` (of the mean mass, m) and `number` (per m³).
    Water and number may have a unit per mass of air, such as g/kg, if `air_density` is given.
    """

    water: float = attrs.field()
    radius: float = attrs.field()
    nu: float = option(0.0, above=-1, at_most=1e6)

    def __init__(
        self,
        water: Any = None,
        radius: Any = None,
        nu: Any = 0,
        *,
        number: Any = None,
        diameter: Any = None,
        air_density: Any = None,
        mu: None = None,
    ):
        if mu is not None:
            raise InputError(
                "Gamma is a law in drop mass, with the shape nu. For one in diameter, write "
                "GammaDiameter(..., mu=...)."
            )
        self.__attrs_init__(*water_and_radius(water, radius, number, diameter, air_density), nu)

    def _moments_between(self, radii: Array, order: float) -> Array:
        return gamma_moments(self.water, self.radius, self.nu + 1, IN_MASS, radii, order)

    def cloud_nu(self, threshold: float = DEFAULT_THRESHOLD) -> float:  # noqa: ARG002
        """Its own ν, even where the threshold cuts its tail."""
        return self.nu

    def _mass_density(self, radii: Array) -> Array:
        return gamma_mass_density(self.water, self.radius, self.nu + 1, IN_MASS, radii)

    def __str__(self) -> str:
        return _label("gamma", self, f"ν = {self.nu:g}")


@final
@attrs.frozen(init=False)
class GammaDiameter(Spectrum):
    """A gamma distribution in diameter, N(D) ∝ D^μ exp(−ΛD); μ = 0 is exponential.

    The amounts are given as for `Gamma`. `diameter` is that of the mean mass, which is
    ((μ + 1)(μ + 2)(μ + 3))^⅓ / Λ; the mass-weighted diameter is (μ + 4) / Λ.
    """

    water: float = attrs.field()
    radius: float = attrs.field()
    mu: float = option(0.0, above=-1, at_most=1e6)

    def __init__(
        self,
        water: Any = None,
        radius: Any = None,
        mu: Any = 0,
        *,
        number: Any = None,
        diameter: Any = None,
        air_density: Any = None,
    ):
        self.__attrs_init__(*water_and_radius(water, radius, number, diameter, air_density), mu)

    def _moments_between(self, radii: Array, order: float) -> Array:
        return gamma_moments(self.water, self.radius, self.mu + 1, IN_DIAMETER, radii, order)

    def _mass_density(self, radii: Array) -> Array:
        return gamma_mass_density(self.water, self.radius, self.mu + 1, IN_DIAMETER, radii)

    def __str__(self) -> str:
        return _label("gamma in diameter", self, f"μ = {self.mu:g}")


@final
@attrs.frozen
class MarshallPalmer(Spectrum):
    """Marshall and Palmer's (1948) rain: N(D) = 8000 m⁻³ mm⁻¹ exp(−ΛD), Λ = 4.1 R^−0.21 mm⁻¹.

    Give R as `rain_rate`, such as "12 mm/h"; plain numbers are in kg/m²/s. It is kept as
    `nominal_rain_rate`. The law is a fit, so the `rain_rate` of its drops is not quite R:
    from 0.5 to 50 mm/h, it is 9 to 18 % higher.
    """

    nominal_rain_rate: float = attrs.field(alias="rain_rate", converter=as_rain_rate)

    @property
    def _exponential(self) -> tuple[float, float, float, int]:
        intercept, slope = 8e6, 4100 * (3600 * self.nominal_rain_rate) ** -0.21
        radius = 6 ** (1 / 3) / slope / 2
        return intercept / slope * drop_mass(radius), radius, 1, IN_DIAMETER

    def _moments_between(self, radii: Array, order: float) -> Array:
        return gamma_moments(*self._exponential, radii, order)

    def _mass_density(self, radii: Array) -> Array:
        return gamma_mass_density(*self._exponential, radii)

    def __str__(self) -> str:
        return f"Marshall–Palmer ({3600 * self.nominal_rain_rate:.4g} mm/h)"


@final
@attrs.frozen(init=False)
class Monodisperse(Spectrum):
    """Drops of one size. The amounts are given as for `Gamma`.

    Its densities are infinite at that size and zero elsewhere. A solver on a grid spreads the drops
    over a bin, which matters with a kernel under which equal drops do not collide.
    """

    water: float = attrs.field()
    radius: float = attrs.field()

    def __init__(
        self,
        water: Any = None,
        radius: Any = None,
        *,
        number: Any = None,
        diameter: Any = None,
        air_density: Any = None,
    ):
        self.__attrs_init__(*water_and_radius(water, radius, number, diameter, air_density))

    def _moments_between(self, radii: Array, order: float) -> Array:
        inside = (radii[:-1] <= self.radius) & (self.radius < radii[1:])
        return np.where(inside, self.water * drop_mass(self.radius) ** (order - 1), 0.0)

    def _mass_density(self, radii: Array) -> Array:
        return np.where((radii == self.radius) & (self.water > 0), np.inf, 0.0)

    def __str__(self) -> str:
        return _label("one size", self)


@final
@attrs.frozen(init=False)
class Lognormal(Spectrum):
    """A lognormal distribution in radius with geometric standard deviation `sigma`, above 1.

    The amounts are given as for `Gamma`, so `radius` is that of the mean mass: the median radius
    times exp(1.5 ln²σ).
    """

    water: float = attrs.field()
    radius: float = attrs.field()
    sigma: float = option(above=1, at_most=10)

    def __init__(
        self,
        water: Any = None,
        radius: Any = None,
        sigma: Any = None,
        *,
        number: Any = None,
        diameter: Any = None,
        air_density: Any = None,
    ):
        self.__attrs_init__(*water_and_radius(water, radius, number, diameter, air_density), sigma)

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
