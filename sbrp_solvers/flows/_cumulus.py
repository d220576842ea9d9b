"""The Hawaiian rain band of Szumowski et al., in the form that the KiD model has."""

import functools
import math
from pathlib import Path
from typing import Any, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_solvers.flows._hydrostatics import GAS_CONSTANT, GRAVITY, KAPPA, HydrostaticFlow

_CORE = 1800.0  # m, the width of the updraught
_STRONGEST, _CEILING = 1700.0, 2700.0  # m, the heights at which it peaks and ends


def _fixed(value: float) -> Any:
    return attrs.field(default=value, init=False, repr=False)


@functools.cache
def _sounding() -> tuple[Array, Array, Array]:
    """Heights, potential temperatures and mixing ratios, in SI."""
    table = np.loadtxt(Path(__file__).with_name("cumulus-sounding.csv"), delimiter=",")
    pressure, temperature, vapour = (table * [100, 1, 1e-3]).T
    virtual = temperature * (1 + 0.6 * vapour)
    # A layer has the temperature at its top, or in an inversion the logarithmic mean.
    mean = np.where(np.diff(virtual) > 0, np.diff(virtual) / np.diff(np.log(virtual)), virtual[1:])
    heights = np.cumsum([0, *(-GAS_CONSTANT / GRAVITY * mean * np.diff(np.log(pressure)))])
    return heights, temperature * (1e5 / pressure) ** KAPPA, vapour


def _amplitudes(time: float) -> tuple[float, float]:
    """The peak of ρw, and the strength of the shear."""
    if time < 1500:
        rise, turn = (math.pi * max(time - start, 0) / 600 for start in (900, 300))
        return 1 + 3.5 * (1 - math.cos(rise)), 600 * (1 - math.cos(turn))
    decay = math.cos(math.pi * min((time - 1500) / 900, 1))
    return 2 + 3 * (1 + decay), 500 * (1 - decay)


@final
@attrs.frozen(kw_only=True)
class Cumulus(HydrostaticFlow):
    """A cell that grows for 25 minutes and decays. Air enters low at the sides, and leaves high."""

    name = "cumulus"
    reference = "Szumowski et al. (1998)\nMorrison & Grabowski (2007)"
    periodic = False

    top: float = _fixed(3000.0)
    surface_pressure: float = _fixed(101400.0)
    width: float = sbrp.option(9000.0, unit="m", doc="of the domain", at_least=_CORE)
    layer: float = sbrp.option(50.0, unit="m", doc="height of a cell", above=0)
    droplets: float = sbrp.option(100e6, unit="m-3", doc="droplets that the air activates", above=0)

    def stream_function(self, x: Array, height: Array, time: float) -> ArrayLike:
        peak, shear = _amplitudes(time)
        across = np.sin(np.pi * np.clip((x - self.width / 2) / _CORE, -0.5, 0.5))
        lower = np.minimum(height / _STRONGEST, 1)
        upper = np.clip((height - _STRONGEST) / (_CEILING - _STRONGEST), 0, 1)
        up = np.sin(np.pi / 2 * (lower - upper))
        return peak * _CORE / np.pi * across * up - shear / 2 * (height / _CEILING) ** 2

    def vapour(self, height: Array) -> ArrayLike:
        return np.interp(height, _sounding()[0], _sounding()[2])

    def _theta(self, height: Array) -> Array:
        return np.asarray(np.interp(height, *_sounding()[:2]))
