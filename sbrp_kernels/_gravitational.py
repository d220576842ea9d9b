"""Kernels of drops that fall through each other's paths: K = E π (R + r)² |v(R) − v(r)|."""

import abc
import functools
import math
from collections.abc import Callable
from typing import Any, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_core.air import BeardFallSpeed, pressure_option, temperature_option
from sbrp_kernels._efficiencies import (
    Efficiency,
    HallEfficiency,
    LongEfficiency,
    PinskyEfficiency,
    PinskyRegime,
)

_BLOCK = 4096  # pairs at a time, so that the temporaries stay in the cache


def _distinct(masses: Array) -> Array:
    """The array without the repeats that broadcasting gave it."""
    if 0 not in masses.strides:
        return masses
    return masses[tuple(slice(None if stride else 1) for stride in masses.strides)]


def falling_pairs(
    x: Array, y: Array, fall_speed: Callable[[Array], Array]
) -> tuple[Array, Array, Array, Array]:
    """The larger and the smaller radius of each pair of masses, and the speeds of x and of y."""
    if not isinstance(x, np.ndarray):  # a trace, which shares equal terms on its own
        first, second = sbrp.drop_radius(x), sbrp.drop_radius(y)
        return (
            np.maximum(first, second),
            np.minimum(first, second),
            *map(fall_speed, (first, second)),
        )
    # A table of n × n pairs has only 2n drops, and one call for both sides halves the overhead.
    x, y = _distinct(x), _distinct(y)
    radii = sbrp.drop_radius(np.concatenate((x, y), axis=None))
    speeds = fall_speed(radii)
    first, second = radii[: x.size].reshape(x.shape), radii[x.size :].reshape(y.shape)
    return (
        np.maximum(first, second),
        np.minimum(first, second),
        speeds[: x.size].reshape(x.shape),
        speeds[x.size :].reshape(y.shape),
    )


def swept_volume(
    x: Array,
    y: Array,
    fall_speed: Callable[[Array], Array],
    efficiency: Callable[[Array, Array], Array],
) -> Array:
    """The gravitational kernel for these masses."""
    larger, smaller, speed_x, speed_y = falling_pairs(x, y, fall_speed)
    swept = (larger + smaller) ** 2 * np.abs(speed_x - speed_y) * math.pi
    volume: Array = swept * efficiency(larger, smaller)
    return volume


def _jumps_of(*parts: object) -> tuple[float, ...]:
    return tuple(sorted({radius for part in parts for radius in getattr(part, "jumps", ())}))


def _callable(instance: object, field: "attrs.Attribute[Any]", value: object) -> None:  # noqa: ARG001
    if isinstance(value, type):
        raise sbrp.InputError(f"{field.name} is a class. Call it: {value.__name__}().")
    if isinstance(value, sbrp.CollisionKernel) or not callable(value):
        raise sbrp.InputError(
            f"{field.name} must be a function of radii in m, such as {field.default!r}, "
            f"not {value!r:.60}."
        )


@final
@attrs.frozen(kw_only=True)
class Gravitational(sbrp.CollisionKernel):
    """A gravitational kernel from any fall speed and any efficiency; by default it is `hall`.

    ``fall_speed(radius)`` gives m/s and ``efficiency(larger, smaller)`` a pure number, both for
    arrays of radii in m. Either may list the radii of its discontinuities in an attribute `jumps`.
    """

    name = "gravitational"
    fall_speed: Callable[[Array], Array] = attrs.field(
        default=BeardFallSpeed(), validator=_callable
    )
    efficiency: Callable[[Array, Array], Array] = attrs.field(
        default=HallEfficiency(), validator=_callable
    )

    def evaluate(self, x: Array, y: Array) -> Array:
        return swept_volume(x, y, self.fall_speed, self.efficiency)

    @property
    def jumps(self) -> tuple[float, ...]:
        return _jumps_of(self.fall_speed, self.efficiency)

    def __str__(self) -> str:
        parts = (self.fall_speed, self.efficiency)
        names = (getattr(part, "__name__", type(part).__name__) for part in parts)
        return self._with_law(f"{self.name}({', '.join(names)})")


@attrs.frozen
class FallingDrops(sbrp.CollisionKernel):
    """A kernel of drops that fall at Beard's speeds and collide with a built-in efficiency."""

    temperature: float | None = temperature_option()
    pressure: float | None = pressure_option()

    @abc.abstractmethod
    def _make_efficiency(self) -> Efficiency: ...

    @functools.cached_property
    def _efficiency(self) -> Efficiency:
        return self._make_efficiency()

    @functools.cached_property
    def fall_speed(self) -> BeardFallSpeed:
        """``kernel.fall_speed(radius)`` is the speed in m/s for radii in m."""
        return BeardFallSpeed(temperature=self.temperature, pressure=self.pressure)

    def efficiency(self, first: ArrayLike, second: ArrayLike) -> Array:
        """The collision efficiency for pairs of radii in m, in either order."""
        return self._efficiency(first, second)

    @final
    def evaluate(self, x: Array, y: Array) -> Array:
        if not isinstance(x, np.ndarray) or x.size <= 2 * _BLOCK:
            return self._evaluate_block(x, y)
        values = np.empty(x.shape)
        rows = max(_BLOCK * len(x) // x.size, 1)
        for start in range(0, len(x), rows):
            block = slice(start, start + rows)
            values[block] = self._evaluate_block(x[block], y[block])
        return values

    def _evaluate_block(self, x: Array, y: Array) -> Array:
        return swept_volume(x, y, self.fall_speed.evaluate, self._efficiency.evaluate)

    @property
    def jumps(self) -> tuple[float, ...]:
        return _jumps_of(self.fall_speed, self._efficiency)


@final
@attrs.frozen
class Hall(FallingDrops):
    """Gravitational, with Hall's efficiencies in Bott's version and Beard's fall speeds."""

    name = "hall"
    reference = f"{HallEfficiency().reference}\n{BeardFallSpeed.reference}"

    def _make_efficiency(self) -> Efficiency:
        return HallEfficiency()


@final
@attrs.frozen
class Hall1980(FallingDrops):
    """Gravitational, with Hall's efficiencies as first published and Beard's fall speeds."""

    name = "hall-1980"
    reference = f"{HallEfficiency('1980').reference}\n{BeardFallSpeed.reference}"

    def _make_efficiency(self) -> Efficiency:
        return HallEfficiency("1980")


@final
@attrs.frozen
class LongGravitational(FallingDrops):
    """Gravitational, with Long's efficiency in Bott's form and Beard's fall speeds."""

    name = "long-efficiency"
    reference = f"{LongEfficiency.reference}\n{BeardFallSpeed.reference}"

    def _make_efficiency(self) -> Efficiency:
        return LongEfficiency()


@final
@attrs.frozen
class Pinsky(FallingDrops):
    """Gravitational, with efficiencies after Pinsky et al. up to 21 µm and Hall's above.

    Turbulence enters only through the efficiency of droplets up to 21 µm, so equal drops do not
    collide. Temperature and pressure change the fall speeds, not the efficiencies.
    """

    name = "pinsky"
    reference = f"{PinskyEfficiency.reference}\n{BeardFallSpeed.reference}"
    regime: PinskyRegime = sbrp.option("cumulonimbus", doc="the kind of air")

    def _make_efficiency(self) -> Efficiency:
        return PinskyEfficiency(self.regime)
