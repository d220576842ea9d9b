"""The terminal fall speed of water drops after Beard (1976)."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from sbrp_core._base.options import option
from sbrp_core._base.quantities import Array
from sbrp_core._base.units import as_array
from sbrp_core._physics.drops import WATER_DENSITY
from sbrp_core._tracing.traced import look_up

GRAVITY = 9.80665  # m/s2
_TEMPERATURE, _PRESSURE = 293.15, 101325.0  # K and Pa, at which Beard's constants hold
_FLATTENED, _LARGEST = 535e-6, 3.5e-3  # m: where the last regime starts and ends
_PIVOT = 1e-4  # m; the polynomials are rewritten in ln(r / pivot), which keeps their digits

_SPHERE_FIT = (
    -3.18657, 0.992696, -1.53193e-3, -9.87059e-4, -5.78878e-4, 8.55176e-5, -3.27815e-6,
)  # fmt: skip
_FLATTENED_FIT = (-5.00015, 5.23778, -2.04914, 0.475294, -5.42819e-2, 2.38449e-3)


class Air(NamedTuple):
    """What the fall speed depends on, in SI. The defaults are the constants of Bott's program."""

    density: float = 1.225
    viscosity: float = 1.818e-5
    surface_tension: float = 0.0730
    slip_length: float = 1.257 * 6.62e-8
    stokes_limit: float = 10e-6


def air_at(temperature: float | None, pressure: float | None) -> Air:
    """Bott's constants if neither is given; else the one left out is 20 °C or 1013.25 hPa."""
    if temperature is None and pressure is None:
        return Air()
    temperature, pressure = temperature or _TEMPERATURE, pressure or _PRESSURE
    celsius = temperature - 273.15
    # Relative to 20 °C, so that the law passes through Beard's 1.818e-5 Pa s there.
    viscosity = (1.718 + 0.0049 * celsius - 1.2e-5 * min(celsius, 0) ** 2) / 1.816
    warmth, thinness = temperature / _TEMPERATURE, _PRESSURE / pressure
    return Air(
        density=1.204 / (warmth * thinness),
        viscosity=1.818e-5 * viscosity,
        surface_tension=(76.1 - 0.155 * celsius) * 1e-3,
        slip_length=1.255 * 6.62e-8 * viscosity * thinness * math.sqrt(warmth),
        stokes_limit=9.5e-6,
    )


def temperature_option() -> Any:
    """The option `temperature` of everything that falls at Beard's speeds."""
    doc = "of the air; 20 °C if only the pressure is given, Bott's constants if neither is"
    return option(None, unit="K", doc=doc, at_least=230, at_most=325, kw_only=True)


def pressure_option() -> Any:
    """The option `pressure` of everything that falls at Beard's speeds."""
    doc = "of the air; 1013.25 hPa if only the temperature is given"
    return option(None, unit="Pa", doc=doc, at_least=1e4, at_most=1.2e5, kw_only=True)


@final
@attrs.frozen
class BeardFallSpeed:
    """Beard's terminal fall speed: call it with radii in m for speeds in m/s.

    With no options the air has the constants of Bott's program. Given a temperature or a pressure,
    its properties are computed. Drops above 3.5 mm in radius fall as fast as one of 3.5 mm.
    """

    reference: ClassVar[str] = "Beard (1976)"
    temperature: float | None = temperature_option()
    pressure: float | None = pressure_option()

    def __call__(self, radius: ArrayLike) -> Array:
        radii = as_array(radius, "radius", "m").astype(float, copy=False)
        return self.evaluate(radii.ravel()).reshape(radii.shape)[()]

    def evaluate(self, radius: Array) -> Array:
        """The same for a one-dimensional array that needs no checking."""
        limits, coefficients = self._regimes
        radius = np.minimum(radius, _LARGEST)
        regime = np.where(radius > limits[1], 2, radius > limits[0])
        slip, speed, *terms = (look_up(by_regime, regime) for by_regime in coefficients)
        log_radius = np.log(radius * (1 / _PIVOT) + 1e-300)
        for term in terms:
            speed = speed * log_radius + term
        result: Array = (slip + radius) * radius * np.exp(speed)
        return result

    @property
    def jumps(self) -> tuple[float, ...]:
        """The radii in m at which the regimes meet, with steps of a fraction of a percent."""
        return (air_at(self.temperature, self.pressure).stokes_limit, _FLATTENED)

    @functools.cached_property
    def _regimes(self) -> tuple[Array, list[Array]]:
        """The regimes' upper radii, and for each a column of s and P, highest power first.

        Every regime takes the form v = r (r + s) exp P(ln(r / pivot)), so one pass serves all.
        """
        air = air_at(self.temperature, self.pressure)
        weight = (WATER_DENSITY - air.density) * GRAVITY
        davies = 32 * air.density * weight * _PIVOT**3 / (3 * air.viscosity**2)
        bond = 16 * weight * _PIVOT**2 / (3 * air.surface_tension)
        fluid = (air.surface_tension**3 * air.density**2 / (air.viscosity**4 * weight)) ** (1 / 6)
        scale = air.viscosity / (2 * air.density * _PIVOT**3)
        stokes = [0.0] * 6 + [math.log(2 * weight / (9 * air.viscosity))]
        columns = [
            [air.slip_length, *stokes],
            [air.slip_length, *_in_log_radius(_SPHERE_FIT, davies, 3, scale)],
            [0.0, *_in_log_radius(_FLATTENED_FIT, bond * fluid, 2, scale * fluid)],
        ]
        # The margin keeps a drop that is on a limit, to round-off, in the regime below it.
        return np.array(self.jumps) * (1 + 1e-12), list(np.array(columns).T.copy())


def fall_speed_of(kernel: object) -> Callable[[Array], Array]:
    """A kernel's own ``fall_speed(radius)`` if it has one, or else Beard's in its default air."""
    own = getattr(kernel, "fall_speed", None)
    return own if callable(own) else BeardFallSpeed()


def _in_log_radius(fit: Sequence[float], number: float, power: int, scale: float) -> Array:
    """ln[scale · exp(fit(X)) / z³], with X = ln(number · z^power), as a polynomial in ln z."""
    terms = np.zeros(7)
    for coefficient in reversed(fit):
        terms = np.convolve(terms, [power, math.log(number)])[1:]
        terms[-1] += coefficient
    terms[-2:] += (-3, math.log(scale))
    return terms
