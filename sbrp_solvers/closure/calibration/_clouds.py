"""The clouds that a closure is fitted to and judged on."""

import math
from typing import Any, Literal, NamedTuple, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_solvers.closure.calibration._paths import moments_of

WATER = 1e-3  # kg/m3. One content serves, since more water only makes time run faster.

_MARGIN = 0.6, 1.5  # how far, in radius, a few clouds reach beyond the range


def _number(value: Any, name: str, unit: str, **bounds: float) -> float:
    """Without the noise that a change of unit leaves in the last digit."""
    return float(f"{sbrp.as_number(value, name, unit, **bounds):.12g}")


def _span(value: Any, name: str, unit: str, **bounds: float) -> tuple[float, float]:
    ends = list(value) if isinstance(value, list | tuple) or np.ndim(value) else [value]
    if len(ends) not in (1, 2):
        raise sbrp.InputError(f"{name} must be one value, or the lowest and the highest.")
    low, high = (_number(end, name, unit, **bounds) for end in (ends[0], ends[-1]))
    if low > high:
        raise sbrp.InputError(f"{name} runs from {low:g} down to {high:g}. Put the lowest first.")
    return low, high


def _radii(value: Any) -> tuple[float, float]:
    return _span(value, "radius", "m", at_least=1e-6)


def _shapes(value: Any) -> tuple[float, float]:
    return _span(value, "nu", "", at_least=-0.9, at_most=100)


class Cloud(NamedTuple):
    """A starting spectrum, the ν that a scheme is told, and its place in the range."""

    spectrum: sbrp.Spectrum
    nu: float
    kind: Literal["inside", "beyond", "rainy"] = "inside"

    def start(self, threshold: float) -> sbrp.Array:
        """N_c, q_c, N_r and q_r."""
        return moments_of(sbrp.BulkState.from_spectrum(self.spectrum, threshold))


@final
@attrs.frozen
class CloudRange:
    """Gamma clouds between two mean-mass radii (m) and two values of ν."""

    radius: tuple[float, float] = attrs.field(converter=_radii)
    nu: tuple[float, float] = attrs.field(converter=_shapes)

    def __str__(self) -> str:
        radii = dict.fromkeys(f"{end * 1e6:.4g}" for end in self.radius)
        shapes = dict.fromkeys(f"{end:g}" for end in self.nu)
        return f"{' to '.join(radii)} µm, ν = {' to '.join(shapes)}"

    @property
    def middle_nu(self) -> float:
        """The ν to assume when it is not known."""
        return sum(self.nu) / 2

    def inside(self, count: int) -> list[Cloud]:
        """Clouds to fit. They crowd toward the edges, where a fit is weakest."""
        shares = (1 - np.cos(np.pi * scattered(count - 4, 2))) / 2
        shares = np.vstack([[[0, 0], [0, 1], [1, 0], [1, 1]], shares])
        return [self._cloud(self._radius(size), shape) for size, shape in shares]

    def beyond(self, count: int, threshold: float) -> list[Cloud]:
        """Smaller and larger droplets, so that the closure ends gracefully."""
        low, high = self.radius
        largest = max(min(high * _MARGIN[1], 0.6 * threshold), high)
        clouds = []
        for side, shape in scattered(count, 2):
            reach = math.sqrt(abs(2 * side - 1))
            radius = low * _MARGIN[0] ** reach if side < 0.5 else high * (largest / high) ** reach
            clouds.append(self._cloud(radius, shape)._replace(kind="beyond"))
        return clouds

    def rainy(self, count: int, threshold: float) -> list[Cloud]:
        """Clouds that already hold rain, from a trace of drizzle to a downpour."""
        clouds = []
        for size, shape, amount, drop in scattered(count, 4):
            cloud = self._cloud(self._radius(size), shape)
            odds = 5e-4 * 1e4 ** (amount**1.5)
            # Rain that would outgrow a solver's grid by collecting the cloud is left out.
            largest = max(min(2.5e-3 * np.cbrt(odds / (1 + odds)), 1e-3), 2 * threshold)
            radius = 1.25 * threshold * (largest / (1.25 * threshold)) ** (drop**1.5)
            water = WATER / (1 + odds)
            droplets = sbrp.Gamma(water, cloud.spectrum.radius, cloud.nu)
            # Rain broadens as it grows, toward an exponential law in diameter (ν = −2/3).
            rain = sbrp.Gamma(
                WATER - water, radius, nu=-2 / 3 * (1 - 1.25 * threshold / radius) ** 3
            )
            clouds.append(Cloud(droplets + rain, cloud.nu, "rainy"))
        return clouds

    def unseen(self, count: int) -> list[Cloud]:
        """Clouds to judge by: a Latin hypercube, even in radius and in ν."""
        random = np.random.default_rng(2016)
        radii, shapes = (
            low + (high - low) * (random.permutation(count) + random.random(count)) / count
            for low, high in (self.radius, self.nu)
        )
        return [Cloud(sbrp.Gamma(WATER, r, nu), nu) for r, nu in zip(radii, shapes, strict=True)]

    def _radius(self, share: float) -> float:
        low, high = self.radius
        return float(low * (high / low) ** share)

    def _cloud(self, radius: float, share: float) -> Cloud:
        low, high = self.nu
        nu = float((low + 1) * ((high + 1) / (low + 1)) ** share - 1)
        return Cloud(sbrp.Gamma(WATER, radius, nu), nu)


def as_threshold(value: Any, clouds: CloudRange) -> float:
    """The threshold in m, checked to leave room for these clouds beneath it."""
    threshold = _number(value, "threshold", "m", at_least=5e-6, at_most=500e-6)
    if clouds.radius[1] > 0.75 * threshold:
        raise sbrp.InputError(
            f"A cloud of radius {clouds.radius[1] * 1e6:.4g} µm is largely rain from the start, "
            f"with the threshold at {threshold * 1e6:.4g} µm. Keep the radii to three quarters of "
            "it. Plain numbers are in metres: write 12e-6 or '12um'."
        )
    return threshold


def scattered(count: int, dimensions: int) -> sbrp.Array:
    """Points spread evenly over the unit cube: multiples of powers of an irrational number."""
    root = 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / (dimensions + 1))
    strides = root ** -np.arange(1.0, dimensions + 1)
    return np.asarray((0.5 + np.outer(np.arange(count), strides)) % 1)
