"""A drop-size spectrum at one moment, and sums of spectra."""

from typing import TYPE_CHECKING, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from sbrp_core._base.errors import InputError
from sbrp_core._base.quantities import Array, strip_unit
from sbrp_core._base.units import as_array, as_number
from sbrp_core._physics.drops import DEFAULT_THRESHOLD, drop_radius
from sbrp_core._spectra.observables import Observables

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Spectrum(Observables[float]):
    """The drops in a cubic metre of air: a formula such as `Gamma`, `Binned`, or a sum of them.

    It is not for subclassing, since a saved run could not make the subclass again. Give any other
    shape to `spectrum_from`.
    """

    def moments_between(self, radii: ArrayLike, order: float) -> Array:
        """∫ xᵖ n(x) dx between each two neighbouring radii, which may run from 0 to infinity.

        Order 0 gives the number in each interval, order 1 the water.
        """
        return self._moments_between(as_cuts(radii), as_number(order, "order", at_least=0))

    def mass_density(self, radii: ArrayLike) -> Array:
        """dm/dln r in kg/m³ at these radii."""
        return self._mass_density(as_array(radii, "radii", "m").astype(float))

    def moment(self, order: float) -> float:
        """∫ xᵖ n(x) dx over all drops, in kgᵖ/m³."""
        return float(self.moments_between([0, np.inf], order)[0])

    @property
    def number(self) -> float:
        """Drops per m³."""
        return self.moment(0)

    @property
    def water(self) -> float:
        """Liquid water in kg/m³."""
        return self.moment(1)

    @property
    def radius(self) -> float:
        """The radius of the mean mass in m; zero if there are no drops."""
        return float(drop_radius(self.water / self.number)) if self.number else 0.0

    def cloud_nu(self, threshold: float = DEFAULT_THRESHOLD) -> float:
        """The ν of the gamma distribution as wide in mass as the drops below `threshold`."""
        number, water, second = (self.moments_between([0, threshold], p)[0] for p in range(3))
        variance = (second / water) * (number / water) - 1 if water > 0 else 1.0
        return float(1 / max(variance, 1e-6) - 1)

    def plot(self, quantity: str = "mass_density", *, ax: "Axes | None" = None) -> "Figure":
        """Draw the "mass_density" or the "number_density", in a new figure or in `ax`."""
        from sbrp_core.plots._sizes import draw_spectrum

        return draw_spectrum(self, quantity, ax)

    def __add__(self, other: "Spectrum") -> "Spectrum":
        if not isinstance(other, Spectrum):
            return NotImplemented
        return SpectrumSum(self, other)

    def __radd__(self, zero: int) -> "Spectrum":
        return self if zero == 0 else NotImplemented  # so that sum() works


def as_cuts(radii: ArrayLike) -> Array:
    """Radii that bound intervals, checked."""
    cuts = np.asarray(strip_unit(radii, "radii", "m"), dtype=float)
    if cuts.ndim != 1 or cuts.size < 2 or not (cuts[0] >= 0 and (cuts[1:] >= cuts[:-1]).all()):
        raise InputError("radii must be two or more values that start at zero or above and rise.")
    return cuts


@final
@attrs.frozen
class SpectrumSum(Spectrum):
    """Two populations in the same air, such as a cloud with drizzle."""

    first: Spectrum
    second: Spectrum

    def _moments_between(self, radii: Array, order: float) -> Array:
        return self.first.moments_between(radii, order) + self.second.moments_between(radii, order)

    def _mass_density(self, radii: Array) -> Array:
        return self.first.mass_density(radii) + self.second.mass_density(radii)

    def __str__(self) -> str:
        return f"{self.first} + {self.second}"
