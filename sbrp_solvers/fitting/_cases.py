"""The boxes and columns that the closure is fitted to and judged on.

Each function turns points of the unit cube into cases, so that one set of ranges serves both the
quasi-random cases of the fit and the random ones of the report.
"""

import math
from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_core.air import saturation_mixing_ratio
from sbrp_solvers.fitting._reference import WATER, Cloud

DIMENSIONS = 8
BOX_SHAPES = ("gamma", "lognormal", "two-peaked", "with drizzle")


def _between(low: float, high: float, position: float) -> float:
    """Even in the logarithm."""
    return float(low * (high / low) ** position)


def _droplets(water: float, radius: float, law: float, width: float) -> sbrp.Spectrum:
    if law < 0.5:
        return sbrp.Gamma(water, radius, nu=_between(0.9, 14, width) - 1)
    return sbrp.Lognormal(water, radius, sigma=1.1 + 0.42 * width)


def box(point: Array, radii: tuple[float, float], threshold: float) -> sbrp.Spectrum:
    """One of `BOX_SHAPES`, by the quarter that the first coordinate lies in."""
    shape, size, width, law, amount, ratio, second_width, _ = point
    radius = _between(*radii, size)
    if shape < 0.5:
        return _droplets(WATER, radius, 2 * shape, width)
    if shape < 0.75:
        share, larger = _between(0.02, 0.8, amount), _between(1.3, 2.8, ratio)
        # The second peak stays in the cloud, and `radius` is that of the whole.
        small = min(radius * np.cbrt(1 - share + share / larger**3), 0.8 * threshold / larger)
        peaks = ((1 - share, small, width), (share, small * larger, second_width))
        first, second = (
            sbrp.Gamma(WATER * part, r, _between(1.5, 14, at) - 1) for part, r, at in peaks
        )
        return first + second
    share = _between(1e-4, 0.1, amount)
    drizzle = sbrp.Gamma(
        share * WATER, threshold * _between(1.15, 8, ratio), _between(0.6, 8, second_width) - 1
    )
    return _droplets((1 - share) * WATER, radius, law, width) + drizzle


def pilot(radii: tuple[float, float]) -> Cloud:
    """A cloud without drizzle, whose drops stay on a solver's grid under any sound kernel."""
    return Cloud(sbrp.Gamma(WATER, _between(*radii, 0.6), 1), 1, "mixed")


def rain_into_cloud(point: Array, radii: tuple[float, float], threshold: float) -> sbrp.Spectrum:
    """Droplets that have not begun to make rain, under drizzle or rain from above."""
    _, size, width, law, amount, drop, mu, _ = point
    share = _between(0.003, 0.7, amount)
    rain = sbrp.GammaDiameter(
        share * WATER,
        _between(2 * threshold, max(800e-6, 4 * threshold), drop),
        _between(1, 12, mu) - 1,
    )
    return _droplets((1 - share) * WATER, _between(*radii, size), law, width) + rain


def polluted(point: Array, radii: tuple[float, float], threshold: float) -> sbrp.Spectrum:
    """Small droplets with a few large ones, from which the rain then starts."""
    _, size, width, law, amount, large, second_width, _ = point
    share, radius = _between(1e-5, 3e-2, amount), threshold * _between(0.4, 1.5, large)
    few = sbrp.Gamma(share * WATER, radius, _between(1, 12, second_width) - 1)
    return _droplets((1 - share) * WATER, _between(*radii, 0.5 * size), law, width) + few


def deck(point: Array) -> sbrp.Column:
    """25 to 250 droplets a cm³, 250 to 1000 m deep, with and without renewal and mixing."""
    droplets, depth, gradient, law, width, renewal, mixing, base = point
    thickness = _between(250, 1000, depth)
    shape = {"nu": _between(1, 8, width) - 1} if law < 0.6 else {"sigma": 1.15 + 0.3 * width}
    return sbrp.make_column(
        "deck",
        droplets=_between(25e6, 250e6, droplets),
        depth=thickness,
        water=thickness * _between(1e-6, 2.4e-6, gradient),
        base=100 + 600 * base,
        renewal=_between(400, 3600, renewal / 0.7) if renewal < 0.7 else None,
        mixing=_between(1, 20, mixing / 0.7) if mixing < 0.7 else 0,
        **shape,
    )


def kid(point: Array, margin: float = 0.0) -> sbrp.Column:
    """30 to 300 droplets a cm³, 1.5 to 3 m/s and dispersions of 0.15 to 0.3, or a `margin` more."""
    droplets, updraught, dispersion = (1 + 2 * margin) * point[:3] - margin
    return sbrp.make_column(
        "kid",
        droplets=_between(30e6, 300e6, droplets),
        updraught=1.5 + 1.5 * updraught,
        dispersion=0.15 + 0.15 * dispersion,
    )


@final
@attrs.frozen(kw_only=True)
class _DryDeck(sbrp.Column):
    """A deck over a mixed layer, which is the drier the lower. It may hold larger drops too."""

    name = "dry deck"

    deck: sbrp.Column
    seeds: sbrp.Spectrum | None = None

    @property
    def filled(self) -> tuple[float, float]:
        return self.deck.filled

    def vapour(self, height: Array) -> ArrayLike:
        return self.saturation(height) * np.minimum(1 + (height - self.filled[0]) / 2000, 1)

    def spectrum(self, height: float) -> sbrp.Spectrum | None:
        cloud = self.deck.spectrum(height)
        return cloud + self.seeds if cloud and self.seeds else cloud


def _over_dry_air(cloud: sbrp.Column, seeds: sbrp.Spectrum | None = None) -> sbrp.Column:
    shared = {name: getattr(cloud, name) for name in ("top", "droplets", "mixing", "renewal")}
    return _DryDeck(deck=cloud, seeds=seeds, **shared)


def virga(point: Array) -> sbrp.Column:
    """A deck that is 400 m deep or more, of whose drizzle much evaporates on its way down."""
    cloud = deck(np.array([0.8 * point[0], 0.35 + 0.65 * point[1], *point[2:]]))
    return _over_dry_air(sbrp.make_column(cloud, base=300 + 800 * point[7]))


def seeded(point: Array) -> sbrp.Column:
    """A deck of 50 to 800 droplets a cm³ over drier air, with a few large droplets, or rain."""
    size, amount, width = (point[[0, 1, 2]] + point[[5, 6, 7]] * [3, 5, 7]) % 1
    cloud = sbrp.make_column(deck(point), droplets=_between(50e6, 800e6, point[0]))
    radius = _between(16e-6, 400e-6, size**1.5)
    water = radius / 400e-6 * _between(2e-6, 5e-4, amount)
    seeds = sbrp.GammaDiameter(water, radius, _between(2, 20, width) - 1)
    return _over_dry_air(cloud, seeds)


@final
@attrs.frozen(kw_only=True)
class _Wave(sbrp.Column):
    """A mixed layer under dry air, which rises and sinks again and again, with its latent heat."""

    name = "wave"

    base: float
    depth: float
    lift: float
    period: float
    surface_temperature: float

    def temperature(self, height: Array) -> ArrayLike:
        return self.surface_temperature - 0.00976 * height

    def pressure(self, height: Array) -> ArrayLike:
        return 1e5 * np.divide(self.temperature(height), self.surface_temperature) ** 3.5

    def vapour(self, height: Array) -> ArrayLike:
        air = (
            np.asarray(profile(np.array(self.base)))
            for profile in (self.temperature, self.pressure)
        )
        moist = saturation_mixing_ratio(*air)
        return np.where(height < self.base + self.depth, moist, 0.3 * self.saturation(height))

    def vertical_velocity(self, time: float) -> float:
        return self.lift * math.pi / self.period * math.sin(2 * math.pi * time / self.period)


def wave(point: Array) -> sbrp.Column:
    """20 to 400 droplets a cm³, in a cloud lifted by 150 to 700 m every 10 to 40 minutes."""
    droplets, lift, period, depth, dispersion, base, warmth, mixing = point
    base, depth, lift = 250 + 600 * base, 150 + 450 * depth, _between(150, 700, lift**0.7)
    return _Wave(
        top=base + depth + lift + 100,
        base=base,
        depth=depth,
        lift=lift,
        period=_between(600, 2400, period),
        surface_temperature=280 + 22 * warmth,
        heating=True,
        droplets=_between(20e6, 400e6, droplets),
        dispersion=0.12 + 0.2 * dispersion,
        mixing=_between(1, 20, mixing / 0.5) if mixing < 0.5 else 0,
    )


def rainshaft(point: Array) -> sbrp.Column:
    """Drizzle to a downpour, in saturated or dry air, with and without collisions."""
    size, amount, mu, humidity, base, depth, collisions, _ = point
    radius = _between(60e-6, 900e-6, size**0.8)
    water = math.sqrt(radius / 900e-6) * _between(5e-5, 5e-3, amount)
    return sbrp.make_column(
        "rainshaft",
        rain=sbrp.GammaDiameter(water, radius, _between(0.8, 12, mu) - 1),
        humidity=min(0.5 + 0.7 * humidity, 1) ** (radius / 900e-6) ** 0.3,
        base=math.sqrt(radius / 900e-6) * _between(800, 3500, base),
        depth=math.sqrt(radius / 900e-6) * _between(400, 2000, depth),
        collisions=bool(collisions > 0.3),
    )


def unseen(count: int, stream: int) -> Array:
    """Points for a report: a Latin hypercube, with a seed that no fit or choice of design used."""
    random = np.random.default_rng([1512, stream])
    strata = random.permuted(np.tile(np.arange(count), (DIMENSIONS, 1)), axis=1).T
    points: Array = (strata + random.random(strata.shape)) / count
    return points
