"""A rising cloud, a drizzling layer cloud, and rain in clear air."""

import functools
import math
from pathlib import Path
from typing import Any, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

import sbrp_core as sbrp
from sbrp_core import Array

_KID_RISE = 600.0  # s, half the period of the updraught
_KID_VAPOUR = ([0.0, 740.0, 3260.0], [15e-3, 13.8e-3, 2.4e-3])  # m and kg/kg
_KID_LOWEST = 25.0  # m, the level whose vapour feeds the inflow
_RAIN = sbrp.GammaDiameter(water=5e-4, radius=sbrp.drop_radius(5e-4 / 3000))  # 3000 drops in a m3


def _fixed(value: Any) -> Any:
    """An option of every column that means nothing in this one."""
    return attrs.field(default=value, init=False, repr=False)


def _air_density(default: float | None, doc: str = "the same at all heights") -> Any:
    return sbrp.option(default, unit="kg/m3", doc=doc, at_least=0.05, at_most=10)


@functools.cache
def _kid_profile() -> Array:
    """Height, temperature and pressure, extended to the ground."""
    table = np.loadtxt(Path(__file__).with_name("kid-profile.csv"), delimiter=",")
    return np.vstack([2 * table[0] - table[1], table]).T


@final
@attrs.frozen(kw_only=True)
class Kid(sbrp.Column):
    """The rising column of the KiD-A intercomparison: air is lifted for ten minutes, then rests."""

    name = "kid"
    reference = "Shipway & Hill (2012)\nHill et al. (2023)"

    top: float = _fixed(3000.0)
    renewal: float | None = _fixed(None)
    updraught: float = sbrp.option(2.0, unit="m/s", doc="at its peak", at_least=0, at_most=20)
    air_density: float | None = _air_density(1.0, "the same at all heights; none for the real one")

    def temperature(self, height: Array) -> ArrayLike:
        return np.interp(height, *_kid_profile()[[0, 1]])

    def pressure(self, height: Array) -> ArrayLike:
        return np.interp(height, *_kid_profile()[[0, 2]])

    def vapour(self, height: Array) -> ArrayLike:
        return np.interp(np.maximum(height, _KID_LOWEST), *_KID_VAPOUR)

    def density(self, height: Array) -> ArrayLike:
        return self.air_density or super().density(height)

    def vertical_velocity(self, time: float) -> float:
        return self.updraught * math.sin(math.pi * time / _KID_RISE) if time < _KID_RISE else 0.0


@attrs.frozen(kw_only=True)
class _Layer(sbrp.Column):
    """Drops that fill the top `depth` of a still column."""

    top: float = _fixed(0.0)
    dispersion: float = _fixed(0.2)
    base: float = sbrp.option(400.0, unit="m", doc="height of the cloud's base", at_least=0)
    depth: float = sbrp.option(400.0, unit="m", doc="of the cloud", above=0)
    air_density: float = _air_density(1.225)

    def __attrs_post_init__(self) -> None:
        top = sbrp.as_number(self.base + self.depth, "base + depth", "m", at_most=3e4)
        object.__setattr__(self, "top", top)
        super().__attrs_post_init__()

    @property
    def filled(self) -> tuple[float, float]:
        return self.base, self.top

    def density(self, height: Array) -> ArrayLike:
        return self.air_density


@final
@attrs.frozen(kw_only=True)
class Deck(_Layer):
    """A drizzling layer cloud above saturated air, with mixing and relaxation for turbulence."""

    name = "deck"

    growth: bool = _fixed(False)
    layer: float = sbrp.option(25.0, unit="m", doc="thickness of a layer", above=0)
    droplets: float = sbrp.option(50e6, unit="m-3", doc="the same at all heights", above=0)
    water: float = sbrp.option(8e-4, unit="kg/m3", doc="at the top; none at the base", above=0)
    nu: float | None = sbrp.option(
        None, doc="of a gamma distribution in mass; 1 by default", above=-1
    )
    sigma: float | None = sbrp.option(None, doc="of a lognormal distribution instead", above=1)
    mixing: float = sbrp.option(5.0, unit="m2/s", doc="diffusivity of the drops", at_least=0)
    renewal: float | None = sbrp.option(
        1200.0, unit="s", doc="time in which the droplets relax to their start, or none", above=0
    )

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.nu is not None and self.sigma is not None:
            raise sbrp.InputError("nu and sigma exclude each other. Give one of them.")
        self.spectrum(self.top)  # which checks the amounts

    def spectrum(self, height: float) -> sbrp.Spectrum:
        water = self.water * (height - self.base) / self.depth
        if self.sigma:
            return sbrp.Lognormal(water=water, number=self.droplets, sigma=self.sigma)
        return sbrp.Gamma(water=water, number=self.droplets, nu=1 if self.nu is None else self.nu)


@final
@attrs.frozen(kw_only=True)
class Rainshaft(_Layer):
    """A layer of rain that falls through still air of one humidity, at 15 °C."""

    name = "rainshaft"

    droplets: float = _fixed(50e6)
    renewal: float | None = _fixed(None)
    base: float = sbrp.option(2500.0, unit="m", doc="height of the rain's base", at_least=0)
    depth: float = sbrp.option(1500.0, unit="m", doc="of the rain", above=0)
    rain: sbrp.Spectrum = sbrp.option(_RAIN, doc="the drops at the start")
    humidity: float = sbrp.option(1.0, doc="relative, at the start", at_least=0, at_most=1)
    steady: bool = sbrp.option(False, doc="whether the rain above its base is kept as it starts")

    @property
    def _steady(self) -> bool:
        return self.steady

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.steady and (self.advection or self.depth < 4 * self.layer):
            raise sbrp.InputError(
                "A steady shaft needs a depth of four layers or more, and no advection. Raise "
                "depth, or lower layer."
            )
        if not isinstance(self.rain, sbrp.Spectrum):
            raise sbrp.InputError(
                f"rain must be a spectrum, not {self.rain!r:.60}. Make one, or read a file with "
                "read_spectrum. On the command line, give --spectrum or the other cloud flags."
            )

    def vapour(self, height: Array) -> ArrayLike:
        return self.humidity * self.saturation(height)

    def spectrum(self, height: float) -> sbrp.Spectrum:
        return self.rain
