"""How turbulence brings falling drops together: the model of Ayala, Rosa & Wang (2008)."""

import math
from typing import final

import numpy as np

from sbrp_core import Array
from sbrp_core.air import GRAVITY

_SLOWEST = 1e-30  # m/s; gives a drop of no mass a response time that can be divided by


def _two_exponentials(scale: float, root: float) -> list[tuple[float, float]]:
    """The weights and scales of a correlation function that is a sum of two exponentials."""
    return [((root + sign) / (2 * root), (1 + sign * root) * scale / 2) for sign in (1, -1)]


@final
class Turbulence:
    """A flow of given dissipation rate, Taylor-microscale Reynolds number and viscosity, in SI.

    The methods take the sum of the two radii, and the fall speeds of the faster and slower drop.
    """

    def __init__(self, dissipation: float, reynolds: float, viscosity: float):
        self._time = math.sqrt(viscosity / dissipation)  # Kolmogorov's scales
        self._length = math.sqrt(viscosity * self._time)
        speed = self._length / self._time
        self._variance = speed**2 * reynolds / math.sqrt(15)
        acceleration = (11 + 7 * reynolds) / (205 + reynolds)

        eddy_time = self._variance / dissipation
        taylor_time = self._time * math.sqrt(2 * reynolds / (math.sqrt(15) * acceleration))
        self._times = _two_exponentials(
            eddy_time, math.sqrt(1 - 2 * (taylor_time / eddy_time) ** 2)
        )
        # Twice the Taylor microscale over the eddies' length is 60 / reynolds.
        self._lengths = _two_exponentials(
            self._variance**1.5 / (2 * dissipation), math.sqrt(1 - (60 / reynolds) ** 2)
        )

        gravity = GRAVITY * self._time / speed
        self._damping = gravity ** (-0.1886 * math.exp(20.306 / reynolds))
        self._spread = 20.115 * math.sqrt((acceleration + math.pi / 8 * gravity**2) / reynolds)

    def geometric_kernel(self, distance: Array, faster: Array, slower: Array) -> Array:
        """The kernel in m³/s if every drop on a collision course did collide."""
        pair = distance, faster, slower
        return 2 * math.pi * distance**2 * self.radial_speed(*pair) * self.clustering(*pair)

    def radial_speed(self, distance: Array, faster: Array, slower: Array) -> Array:
        """The mean speed in m/s at which two touching drops approach or part."""
        v1, v2 = np.maximum(faster, _SLOWEST), np.maximum(slower, _SLOWEST)
        rate1, rate2 = GRAVITY / v1, GRAVITY / v2  # the inverse response times
        speed_ratio = v1 / v2
        own = shared = correlation = np.zeros_like(v1)
        for length_weight, length in self._lengths:
            correlation = correlation + length_weight * np.exp(-distance / length)
            u1, u2 = v1 / length, v2 / length
            gap = u1 - u2
            s = gap + rate1 + rate2
            for time_weight, time in self._times:
                p1, p2 = u1 + rate1 + 1 / time, u2 + rate2 + 1 / time
                psi1, psi2 = (1 - u1 / (2 * p1)) / p1, (1 - u2 / (2 * p2)) / p2
                u = rate1 + rate2 * speed_ratio + (speed_ratio - 1) / time
                # The published Φ has terms in 1/M and 1/M², M = u2 − rate2 − 1/time, which
                # cancel where M = 0. Here M is divided out; no denominator left can vanish.
                cross = (1 - gap / (2 * s)) / (u2 * u) - 1 / (2 * p1 * s)
                phi = psi2 / u + (psi1 + gap * cross) / s
                own = own + time_weight * length_weight * (psi1 * rate1 + psi2 * rate2)
                shared = shared + time_weight * length_weight * phi
        variance = self._variance * np.maximum(own - 2 * correlation * shared * rate1 * rate2, 0)
        speed: Array = np.sqrt(2 / math.pi * variance + (faster - slower) ** 2 / 4)
        return speed

    def clustering(self, distance: Array, faster: Array, slower: Array) -> Array:
        """The radial distribution function at contact: 1 for drops that are spread at random."""
        stokes, other = faster / (GRAVITY * self._time), slower / (GRAVITY * self._time)
        fit = stokes * (5.3406 + stokes * (-4.2942 + stokes * (1.5275 - 0.1988 * stokes)))
        core = self._spread * (stokes - other)
        closeness = (1 + core) / np.maximum((distance / self._length) ** 2 + core, 1e-30)
        value: Array = np.maximum(closeness, 1) ** (self._damping / 2 * np.maximum(fit, 0))
        return value
