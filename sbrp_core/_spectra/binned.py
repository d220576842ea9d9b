"""Spectra given bin by bin: one measured or computed spectrum, and a run's series of them."""

import functools
import os
from typing import Any, final, overload

import attrs
import numpy as np
from numpy.typing import ArrayLike

from sbrp_core._base.errors import InputError, warn
from sbrp_core._base.quantities import Array
from sbrp_core._base.units import as_array, as_number
from sbrp_core._physics import unit_checks
from sbrp_core._physics.drops import drop_mass
from sbrp_core._spectra import bins
from sbrp_core._spectra.observables import Observables, falling_water
from sbrp_core._spectra.spectrum import Spectrum, as_cuts

_SAME_VALUES = attrs.cmp_using(eq=np.array_equal)


def _per_bin(values: Any, name: str, unit: str, edges: Array) -> Array:
    array = as_array(values, name, unit).astype(float)
    if array.shape != (edges.size - 1,):
        raise InputError(
            f"{name} needs one value for each of the {edges.size - 1} bins between "
            f"{edges.size} edges, but has shape {array.shape}."
        )
    return array


@final
@attrs.frozen(init=False)
class Binned(Spectrum):
    """A spectrum in bins: n + 1 `edges` (radii in m) and the `number` per m³ in each of n bins.

    Without `water` (kg/m³ in each bin), a bin's mean mass is that of its middle radius, as
    instruments assume. Inside a bin the drops follow the power law that has its number and
    water. Zero has no logarithm, so a first edge of zero is moved up to a quarter of the second.
    """

    edges: Array = attrs.field(eq=_SAME_VALUES)
    bin_number: Array = attrs.field(eq=_SAME_VALUES, alias="number")
    bin_water: Array = attrs.field(eq=_SAME_VALUES, alias="water")
    _source: str = attrs.field(default="", init=False, eq=False, repr=False)  # a measurement's file

    def __init__(self, edges: ArrayLike, number: ArrayLike, water: ArrayLike | None = None):
        radii = as_array(edges, "edges", "m").astype(float)
        if radii.ndim != 1 or radii.size < 2 or (np.diff(radii) <= 0).any():
            raise InputError("edges must be two or more radii, each larger than the one before.")
        counts = _per_bin(number, "number", "m-3", radii)
        if water is None:
            contents = counts * drop_mass((radii[1:] + radii[:-1]) / 2)
            unit_checks.check_radius(radii[:-1][counts > 0].max(initial=0), "a filled bin's edge")
            unit_checks.check_measured(counts.sum(), contents.sum())
        else:
            contents = _per_bin(water, "water", "kg/m3", radii)
            _check_mean_masses(radii, counts, contents)
        radii[0] = radii[0] or radii[1] / 4
        for array in (radii, counts, contents):
            array.flags.writeable = False
        self.__attrs_init__(radii, counts, contents)

    def _moments_between(self, radii: Array, order: float) -> Array:
        return bins.moments_between(self.edges, self.bin_number, self.bin_water, radii, order)

    def _mass_density(self, radii: Array) -> Array:
        return bins.mass_density(self.edges, self.bin_number, self.bin_water, radii)

    def __str__(self) -> str:
        name = os.path.basename(self._source) or f"{self.bin_number.size} bins"
        return f"{name} ({self.water * 1e3:.4g} g/m³, {self.radius * 1e6:.4g} µm)"


def _check_mean_masses(edges: Array, number: Array, water: Array) -> None:
    masses, slack = drop_mass(edges), 1e-9 * water + 1e-300
    outside = (water < number * masses[:-1] - slack) | (water > number * masses[1:] + slack)
    if outside.any():
        raise InputError(
            f"The water and number of bin {outside.argmax()} give a mean mass outside that bin. "
            "Check their units (kg/m3 and m-3), and that the edges are radii in m."
        )


@final
@attrs.frozen(eq=False)
class Spectra(Observables[Array]):
    """A run's spectra on one grid. ``spectra[i]`` is the `Binned` spectrum at output i."""

    edges: Array
    """Radii in m, [bin + 1]."""
    number: Array
    """Drops per m³, [time, bin]."""
    water: Array
    """kg/m³, [time, bin]."""
    overflow: Array
    """The water in kg/m³ that has left the top of the grid, [time]."""

    def __len__(self) -> int:
        return len(self.water)

    @overload
    def __getitem__(self, index: int) -> Binned: ...
    @overload
    def __getitem__(self, index: slice) -> "Spectra": ...
    def __getitem__(self, index: int | slice) -> "Binned | Spectra":
        if isinstance(index, slice):
            return Spectra(self.edges, self.number[index], self.water[index], self.overflow[index])
        if self.overflow[index] > 1e-3 * self.water[index].sum():
            warn(
                f"This spectrum lacks the {self.overflow[index] * 1e3:.3g} g/m3 of water that had "
                "left the top of the grid. To keep it, raise the solver's largest radius."
            )
        masses, water = drop_mass(self.edges), self.water[index]
        number = np.clip(self.number[index], water / masses[1:], water / masses[:-1])
        return Binned(self.edges, number, water)

    def moments_between(self, radii: ArrayLike, order: float) -> Array:
        """∫ xᵖ n(x) dx between each two neighbouring radii, [time, interval]."""
        return self._moments_between(as_cuts(radii), as_number(order, "order"))

    def mass_density(self, radii: ArrayLike) -> Array:
        """dm/dln r in kg/m³, [time, radius]."""
        return self._mass_density(as_array(radii, "radii", "m").astype(float))

    def _moments_between(self, radii: Array, order: float) -> Array:
        return bins.moments_between(self.edges, self.number, self.water, radii, order)

    def _mass_density(self, radii: Array) -> Array:
        return bins.mass_density(self.edges, self.number, self.water, radii)

    def _mass_moment(self, order: float) -> Array:
        total: Array = self._shapes.moments(order).sum(axis=-1)
        return total

    def _rain_rate(self) -> Array:
        return falling_water(self.water, self._shapes.moments(2))

    @functools.cached_property
    def _shapes(self) -> bins.BinShapes:
        return bins.BinShapes(self.edges, self.number, self.water)
