"""The boxes and columns that the closure is fitted to and judged on.

Each function turns points of the unit cube into cases, so that one set of ranges serves both the
quasi-random cases of the fit and the random ones of the report.
"""

import numpy as np

import sbrp_core as sbrp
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


def box(point: sbrp.Array, radii: tuple[float, float], threshold: float) -> sbrp.Spectrum:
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
            sbrp.Gamma(WATER * it, r, _between(1.5, 14, at) - 1) for it, r, at in peaks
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


def rain_into_cloud(
    point: sbrp.Array, radii: tuple[float, float], threshold: float
) -> sbrp.Spectrum:
    """Droplets that have not begun to make rain, under drizzle or rain from above."""
    _, size, width, law, amount, drop, mu, _ = point
    share = _between(0.003, 0.7, amount)
    rain = sbrp.GammaDiameter(
        share * WATER,
        _between(2 * threshold, max(800e-6, 4 * threshold), drop),
        _between(1, 12, mu) - 1,
    )
    return _droplets((1 - share) * WATER, _between(*radii, size), law, width) + rain


def deck(point: sbrp.Array) -> sbrp.Column:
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


def kid(point: sbrp.Array, margin: float = 0.0) -> sbrp.Column:
    """30 to 300 droplets a cm³, 1.5 to 3 m/s and dispersions of 0.15 to 0.3, or a `margin` more."""
    droplets, updraught, dispersion = (1 + 2 * margin) * point[:3] - margin
    return sbrp.make_column(
        "kid",
        droplets=_between(30e6, 300e6, droplets),
        updraught=1.5 + 1.5 * updraught,
        dispersion=0.15 + 0.15 * dispersion,
    )


def unseen(count: int, stream: int) -> sbrp.Array:
    """Points for a report: a Latin hypercube, with a seed that no fit or choice of design used."""
    random = np.random.default_rng([1512, stream])
    strata = random.permuted(np.tile(np.arange(count), (DIMENSIONS, 1)), axis=1).T
    points: sbrp.Array = (strata + random.random(strata.shape)) / count
    return points
