"""Ornstein–Uhlenbeck noise, and its map to a positive, bounded factor with a mean of 1."""

import math
from typing import final

import attrs
import numpy as np

import sbrp_core as sbrp

_HIGHEST_CEILING = 1e12
_LEAST_VARIATION = 1e-15


def gaussians(seed: int, step: int, members: int, processes: int) -> sbrp.Array:
    """The draws of one step, [process, member]. More members leave the first ones as they are."""
    generator = np.random.Generator(np.random.Philox(key=seed, counter=[0, 0, step, 0]))
    return generator.standard_normal((members, processes)).T


@final
@attrs.frozen
class NoisyFactor:
    """f = Φ((h + √r ξ)/√(1 − r))/Φ(h), where ξ is an Ornstein–Uhlenbeck process of variance 1.

    Φ is the normal distribution function. f lies between 0 and 1/Φ(h), and its mean is 1.
    """

    h: float
    r: float
    memory: float
    """The correlation time of ξ in s."""

    @classmethod
    def matching(cls, variation: float, correlation_time: float, share: float) -> "NoisyFactor":
        """The factor with this σ and this 1/e time that never lifts `share` above 1."""
        if variation < _LEAST_VARIATION:
            return cls(0.0, 0.0, correlation_time)
        from scipy import integrate, optimize, special

        share = max(share, 1 / _HIGHEST_CEILING)
        h = float(special.ndtri(share))

        def excess(angle: float, target: float) -> float:
            """The covariance of two factors for r times their ξ's correlation = sin(angle)."""
            area = integrate.quad(
                lambda at: math.exp(-h * h / (1 + math.sin(at))) / share**2, 0, angle, epsabs=0
            )[0]
            return area / (2 * math.pi) - target

        def solve(covariance: float) -> float:
            angle = optimize.brentq(excess, 0, math.pi / 2, (covariance,), 1e-300, maxiter=500)
            return math.sin(angle)

        r = solve(variation**2)
        return cls(h, r, correlation_time / math.log(r / solve(variation**2 / math.e)))

    def step(self, xi: sbrp.Array, dt: float, draws: sbrp.Array) -> sbrp.Array:
        """ξ after `dt` seconds: the exact transition, right at any `dt`."""
        age = dt / self.memory
        return math.exp(-age) * xi + math.sqrt(-math.expm1(-2 * age)) * draws

    def __call__(self, xi: sbrp.Array) -> sbrp.Array:
        if not self.r:
            return np.ones_like(xi)
        from scipy.special import ndtr

        argument = (self.h + math.sqrt(self.r) * xi) / math.sqrt(1 - self.r)
        return np.asarray(ndtr(argument) / ndtr(self.h))


def largest_variation(share: float) -> float:
    """The σ/μ that a quantity between 0 and 1 with this mean can approach, less a margin."""
    return 0.999 * math.sqrt(1 / max(share, 1 / _HIGHEST_CEILING) - 1)
