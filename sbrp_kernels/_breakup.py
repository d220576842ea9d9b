"""The built-in laws of breakup. Lengths are diameters, in m unless a formula says otherwise."""

import abc
import math
from collections.abc import Sequence
from typing import NamedTuple, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_kernels._fragments import Cumulative, Lognormal, Mode, Normal, with_remainder

_SURFACE_TENSION = 0.0728  # N/m
_DENSITY = 1000.0  # kg/m3
_SMALLEST = 1e-4  # m; a smaller drop always merges, in McFarquhar's law, and never bursts
_BURSTING = "Srivastava (1971)"


class Impact(NamedTuple):
    """The diameters of two colliding drops, and their energies in J."""

    large: Array
    small: Array
    kinetic: Array
    surface: Array
    merged_surface: Array
    weber: Array

    @classmethod
    def of(cls, x: Array, y: Array, speed: Array) -> "Impact":
        large, small, merged = (2 * sbrp.drop_radius(mass) for mass in (x, y, x + y))
        kinetic = np.maximum(x * y / (x + y) * speed**2 / 2, 1e-40)
        surface = math.pi * _SURFACE_TENSION * (large**2 + small**2)
        merged_surface = math.pi * _SURFACE_TENSION * merged**2
        return cls(large, small, kinetic, surface, merged_surface, kinetic / merged_surface)


def _bursts(x: Array, mass: Array) -> Cumulative:
    """Srivastava's fragments, exponential in radius up to the drop's own, scaled to its mass."""
    from scipy import special

    radius = sbrp.drop_radius(x)
    frequency = 2.94e-7 * np.exp(3400 * np.minimum(radius, 0.02)) * (2 * radius >= _SMALLEST)
    reach = 7 * np.minimum(sbrp.drop_radius(mass) / radius, 1)
    scale = frequency / special.gammainc(4, 7)
    return scale * 7**3 / 6 * -np.expm1(-reach), scale * x * special.gammainc(4, reach)


@attrs.frozen
class _Fitted(sbrp.Breakup):
    """A fit to measured or simulated collisions of raindrops."""

    spontaneous: bool = sbrp.option(False, doc="whether large drops also burst on their own")

    @abc.abstractmethod
    def _outcomes(self, impact: Impact) -> Sequence[tuple[Array | float, Sequence[Mode]]]:
        """The share of each type of breakup, and its fragments but for the largest."""

    @final
    def fragments(self, x: Array, y: Array, speed: Array, mass: Array) -> Cumulative:
        each = [
            [share * amount for amount in with_remainder(modes, x + y, mass)]
            for share, modes in self._outcomes(Impact.of(x, y, speed))
        ]
        number, water = map(sum, zip(*each, strict=True))
        return np.asarray(number), np.asarray(water)

    @final
    def spontaneous_fragments(self, x: Array, mass: Array) -> Cumulative:
        return _bursts(x, mass) if self.spontaneous else super().spontaneous_fragments(x, mass)


@final
@attrs.frozen
class McFarquhar(_Fitted):
    """McFarquhar (2004): filaments, sheets and discs. Heavy rain settles at a Dm of 1.9 mm."""

    name = "mcfarquhar"
    reference = "McFarquhar (2004)\nLow & List (1982)\nBeard & Ochs (1995)"

    def coalescence_efficiency(self, x: Array, y: Array, speed: Array) -> Array:
        large, small, kinetic, surface, merged_surface, _ = Impact.of(x, y, speed)
        p, energy = small / large, kinetic + surface - merged_surface
        exponent = -2.61e6 * _SURFACE_TENSION * energy**2 / merged_surface
        low_list = 0.778 / (1 + p) ** 2 * np.exp(exponent) * (energy < 5e-6)
        shape = 2**1.5 / (6 * math.pi) * p**4 * (1 + p) / ((1 + p**2) * (1 + p**3))
        root_weber = speed * np.sqrt(_DENSITY * small / (2 * _SURFACE_TENSION))
        beard_ochs = np.clip(0.767 - 10.14 * root_weber * shape, 0, 1)
        weight = np.sin(math.pi / 2 * np.clip(small / 0.3e-3 - 1, 0, 1)) ** 2
        return np.where(small < _SMALLEST, 1.0, beard_ochs + weight * (low_list - beard_ochs))

    def _outcomes(self, impact: Impact) -> Sequence[tuple[Array, Sequence[Mode]]]:
        from scipy import special

        # The fits are in cm and µJ.
        large, small, weber = 100 * impact.large, 100 * impact.small, impact.weber
        kinetic, surface, merged_surface = (1e6 * energy for energy in impact[2:5])

        def lognormal(number: Array, centre: Array, width: Array) -> Mode:
            return Lognormal(number, centre + math.log(0.01), width)

        filaments = np.minimum(1.11e-4 * impact.kinetic**-0.654, 1)
        sheets = np.maximum(-0.685 * np.expm1(-1.63 * (kinetic / surface - 0.86)), 0)
        discs = np.maximum(1 - filaments - sheets, 0)
        total = filaments + sheets + discs

        loss = (37.9 + 2.25e4 * (large - 0.403) ** 2) * small**2.5
        count = np.minimum(1.02e4 * small**2.83, 2.95 + 9.67 * (large + 0.17) ** 2 - loss)
        filament = lognormal(
            np.maximum(count, 0),
            -3.884 - 1.15 * np.expm1(-6.6 * (surface - merged_surface)),
            np.maximum(0.478 - 0.105 * (weber - 1.546) ** 2, 0.186),
        )
        spread = 0.01 / (math.sqrt(2 * math.pi) * (10.4 + 54.1 * weber**-0.851))
        sheet = lognormal(
            np.maximum(5 + 5 * special.erf((surface - 2.53) / 1.85), 1),
            -3.65 + 0.51 * weber,
            0.279 + 0.0191 * kinetic,
        )
        disc = lognormal(
            np.maximum(296.5 + 23.7 * np.log(impact.kinetic), 1),
            -2.905 + 1.224 * small / large,
            np.maximum(0.0049 + 2.131 * large - 2.986 * small, 0.1),  # the fit goes negative
        )
        return [
            (filaments / total, [filament, Normal(1.0, impact.small, spread)]),
            (sheets / total, [sheet]),
            (discs / total, [disc]),
        ]


@final
@attrs.frozen
class Straub(_Fitted):
    """Straub et al. (2010). As other codes state it, its largest drops never stop growing."""

    name = "straub"
    reference = "Straub et al. (2010)"

    def __attrs_post_init__(self) -> None:
        if not self.spontaneous:
            sbrp.warn(
                "With 'straub' as we have it, rain never settles: large drops do not shrink, and "
                "in heavy rain Dm passes 5 mm within 30 minutes. For an equilibrium use "
                "breakup=mcfarquhar, or breakup=straub:spontaneous=true."
            )

    def coalescence_efficiency(self, x: Array, y: Array, speed: Array) -> Array:
        return np.exp(-1.15 * Impact.of(x, y, speed).weber)

    def _outcomes(self, impact: Impact) -> Sequence[tuple[float, Sequence[Mode]]]:
        cw = impact.weber * impact.kinetic * 1e6
        deviation = 1e-3 / math.sqrt(12)  # for each mm of a range's width
        variance = np.log1p((0.125 * deviation / 0.4e-3) ** 2 * cw)
        first = 0.088 * np.maximum(cw * impact.large / impact.small - 7, 0)
        excess, third = np.maximum(cw - 21, 0), np.clip(0.04 * (46 - cw), 0, 1)
        modes: list[Mode] = [
            Lognormal(first, math.log(0.4e-3) - variance / 2, np.sqrt(variance)),
            Normal(0.22 * excess, 0.95e-3, 0.07 * deviation * excess),
            Normal(third, 0.9 * impact.small, 0.1 * deviation * (1 + 0.76 * np.sqrt(cw))),
        ]
        return [(1.0, modes)]


@final
@attrs.frozen
class Spontaneous(sbrp.Breakup):
    """Large drops burst on their own into some 60 fragments; all collisions merge."""

    name = "spontaneous"
    reference = _BURSTING

    def coalescence_efficiency(self, x: Array, y: Array, speed: Array) -> float:
        return 1.0

    def fragments(self, x: Array, y: Array, speed: Array, mass: Array) -> Cumulative:
        return with_remainder([], x + y, mass)

    def spontaneous_fragments(self, x: Array, mass: Array) -> Cumulative:
        return _bursts(x, mass)


@attrs.frozen
class _Constant(sbrp.Breakup):
    """A law that is the same for all pairs. With the kernel `constant` it has exact solutions."""

    efficiency: float = sbrp.option(0.5, doc="of coalescence", at_least=0, at_most=1)
    radius: float = sbrp.option(
        250e-6, unit="m", doc="of the fragments' mean mass", at_least=1e-7, at_most=1e-2
    )

    @final
    def coalescence_efficiency(self, x: Array, y: Array, speed: Array) -> float:
        return self.efficiency


@final
@attrs.frozen
class Feingold(_Constant):
    """Fragments that are exponential in mass, whatever their parents; has exact solutions."""

    name = "feingold"
    reference = "Feingold, Tzivion & Levin (1988)"

    def fragments(self, x: Array, y: Array, speed: Array, mass: Array) -> Cumulative:
        from scipy import special

        mean = sbrp.drop_mass(self.radius)
        return (x + y) / mean * -np.expm1(-mass / mean), (x + y) * special.gammainc(2, mass / mean)


@final
@attrs.frozen
class Srivastava(_Constant):
    """Fragments of one size, whatever their parents; has an exact solution."""

    name = "srivastava"
    reference = "Srivastava (1982)"

    def fragments(self, x: Array, y: Array, speed: Array, mass: Array) -> Cumulative:
        each = sbrp.drop_mass(self.radius)
        water = (x + y) * (mass >= each)
        return water / each, water
