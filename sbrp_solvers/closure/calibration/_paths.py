"""The four moments through time: integrating many clouds at once, and reading between outputs."""

from collections.abc import Callable
from typing import Any, TypeAlias, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

import sbrp_core as sbrp
from sbrp_core.numerics import positive_step

Rates: TypeAlias = Callable[[sbrp.BulkState], sbrp.ProcessRates]

# Added before the logarithm, as shares of each moment's peak, since rain may start from nothing.
_FLOORS = np.array([[1e-9], [1e-9], [1e-3], [1e-4]])


def moments_of(state: sbrp.BulkState) -> sbrp.Array:
    """N_c, q_c, N_r and q_r along a first axis."""
    return np.array([state.cloud_number, state.cloud_water, state.rain_number, state.rain_water])


def integrate(rates: Rates, start: sbrp.Array, steps: sbrp.Array) -> sbrp.Array:
    """The moments, [moment, time, ...], of cells that each have their own step lengths."""
    states = [sbrp.BulkState(*start)]
    for dt in steps:
        states.append(positive_step(states[-1], rates, dt))
    return np.stack([moments_of(state) for state in states], axis=1)


@final
@attrs.frozen(eq=False)
class Path:
    """One cloud's moments, as a cubic spline through their logarithms."""

    time: sbrp.Array
    _floors: sbrp.Array
    _spline: Callable[[Any], sbrp.Array]

    @classmethod
    def through(cls, time: sbrp.Array, moments: sbrp.Array) -> "Path":
        """The path through these outputs, [moment, time]."""
        from scipy.interpolate import CubicSpline

        floors = _FLOORS * moments.max(axis=1, keepdims=True) + 1e-100
        return cls(time, floors, CubicSpline(time, np.log(moments + floors), axis=1))

    def at(self, times: ArrayLike) -> sbrp.Array:
        """[moment, time]."""
        return np.maximum(np.exp(self._spline(times)) - self._floors, 0)

    def times_of(self, shares: ArrayLike) -> sbrp.Array:
        """When these shares of the starting cloud water have become rain; infinity if never."""
        fine = np.interp(
            np.arange(0, self.time.size - 0.99, 1 / 8), range(self.time.size), self.time
        )
        _, cloud, _, rain = self.at(fine)
        converted = np.maximum.accumulate((rain - rain[0]) / max(cloud[0], 1e-100))
        return np.asarray(np.interp(np.asarray(shares, float), converted, fine, right=np.inf))
