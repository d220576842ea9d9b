"""Collision efficiencies: the share of the drops in its path that a falling drop hits."""

import abc
import functools
from typing import Literal, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_kernels._checks import as_amounts
from sbrp_kernels._tables import Bilinear, PublishedTable, published_table

PinskyRegime = Literal["still-air", "stratocumulus", "cumulonimbus"]

HALL = "Hall (1980), J. Atmos. Sci. 37, 2486"
BOTT = "Bott (1998), J. Atmos. Sci. 55, 2284"
LONG = "Long (1974)"
PINSKY = (
    "Pinsky, Khain & Shapiro (2001), J. Atmos. Sci. 58, 742\n"
    "Pinsky, Khain & Krugliak (2008), J. Atmos. Sci. 65, 357"
)

LONG_SWITCH = 50e-6  # m
_PINSKY_END = 21e-6  # m; Hall's values hold from 1 µm above it


class Efficiency(abc.ABC):
    """A built-in efficiency. Users' own need not derive from it."""

    @abc.abstractmethod
    def evaluate(self, larger: Array, smaller: Array) -> Array:
        """The same as a call, for sorted arrays of one shape that need no checking."""

    @property
    def jumps(self) -> tuple[float, ...]:
        """The collector radii in m at which the efficiency is discontinuous."""
        return ()

    @final
    def __call__(self, first: ArrayLike, second: ArrayLike) -> Array:
        """The efficiency for pairs of radii in m, in either order."""
        radii = as_amounts(first, "radius", "m"), as_amounts(second, "radius", "m")
        larger, smaller = np.maximum(*radii), np.minimum(*radii)
        return self.evaluate(larger.ravel(), smaller.ravel()).reshape(larger.shape)[()]


def radius_ratio(larger: Array, smaller: Array) -> Array:
    """r/R, and zero where both are."""
    return smaller / (larger + 1e-300)


@functools.cache
def _hall(version: str) -> Bilinear:
    table = published_table(f"hall-{version}")
    return Bilinear(table, 0.05, np.minimum(table.values[-1], 1))


@final
@attrs.frozen
class HallEfficiency(Efficiency):
    """Hall's efficiencies, in Bott's version or as first published: call it with two radii in m.

    Bilinear in collector radius and radius ratio. Outside the table the edge values hold, and
    above 300 µm they are capped at 1.
    """

    table: Literal["bott", "1980"] = sbrp.option("bott", doc="which version of the table")

    def evaluate(self, larger: Array, smaller: Array) -> Array:
        return _hall(self.table)(larger, radius_ratio(larger, smaller))

    @property
    def jumps(self) -> tuple[float, ...]:
        return (300e-6,) if self.table == "bott" else ()

    @property
    def reference(self) -> str:
        """The papers to cite."""
        return f"{HALL}\n{BOTT}" if self.table == "bott" else HALL


@final
@attrs.frozen
class LongEfficiency(Efficiency):
    """Long's efficiency in the form that Bott uses: call it with two radii in m."""

    reference = f"{LONG}\n{BOTT}"

    def evaluate(self, larger: Array, smaller: Array) -> Array:
        fit = 4.5e8 * larger**2 * (1 - 3e-6 / (np.maximum(smaller, 3e-6) + 0.01e-6))
        return np.where(larger <= LONG_SWITCH * (1 + 1e-12), fit, 1.0)

    @property
    def jumps(self) -> tuple[float, ...]:
        return (LONG_SWITCH,)


@functools.cache
def _pinsky(regime: str) -> Bilinear:
    table = published_table(f"pinsky-{regime}")
    radii = np.arange(1.0, 22.0)
    values = np.full((radii.size, radii.size), np.nan)
    values[-table.rows.size :, : table.columns.size] = table.values
    if np.isnan(values[0, 0]):  # no equal radii: take the next smaller partner's value
        np.fill_diagonal(values, [values[1, 0], *np.diagonal(values, -1)])
    return Bilinear(PublishedTable(radii, radii, np.fmax(values, values.T)), 1.0)


@final
@attrs.frozen
class PinskyEfficiency(Efficiency):
    """Efficiencies after Pinsky et al., in still or turbulent air: call it with two radii in m.

    The tables span 1 to 21 µm and are bilinear in the two radii. From a collector of 22 µm on,
    Hall's original still-air values hold; between 21 and 22 µm the two are joined linearly.
    """

    reference = f"{PINSKY}\n{HALL}"
    regime: PinskyRegime = sbrp.option("cumulonimbus", doc="the kind of air")

    def evaluate(self, larger: Array, smaller: Array) -> Array:
        own = _pinsky(self.regime)(larger, 1e6 * np.minimum(smaller, _PINSKY_END))
        collector = np.maximum(larger, _PINSKY_END + 1e-6)
        hall = _hall("1980")(collector, smaller / collector)
        blend: Array = own + (hall - own) * np.clip(1e6 * (larger - _PINSKY_END), 0, 1)
        return blend
