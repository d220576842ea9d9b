"""The spectra that a bulk run's moments are taken to stand for."""

import functools
from typing import Any, NamedTuple, final

import attrs
import numpy as np

from sbrp_core._base.quantities import Array
from sbrp_core._model.bulk import BulkState, Moment
from sbrp_core._model.gamma_closure import seifert_mu
from sbrp_core._physics.drops import drop_radius
from sbrp_core._spectra.distributions import (
    IN_DIAMETER,
    IN_MASS,
    gamma_mass_density,
    gamma_moments,
    gamma_rain_rate,
    gamma_spread,
)
from sbrp_core._spectra.observables import Observables

_SHAPES = np.geomspace(1e4, 0.05, 2000)  # ν + 1 or μ + 1, from narrow to wide


class _Distribution(NamedTuple):
    water: Array
    radius: Array
    shape: Any
    power: int


@final
@attrs.frozen(eq=False, slots=False)
class AssumedSpectra(Observables[Array]):
    """Droplets in a gamma distribution in mass, and rain in a gamma distribution in diameter.

    A class with a further moment takes its width from the lowest of those. Otherwise droplets have
    `nu`, and rain is exponential or, in a column, has the μ with which it falls there.
    """

    moments: BulkState
    nu: float
    in_column: bool

    def _further(self, category: str) -> Moment | None:
        own = [moment for moment in self.moments.extra if moment.category == category]
        return min(own, key=lambda moment: moment.order, default=None)

    def _distribution(self, category: str, power: int, shape: Any) -> _Distribution:
        water = np.maximum(getattr(self.moments, f"{category}_water"), 0)
        mass = getattr(self.moments, f"{category}_mass")
        if moment := self._further(category):
            of_one_size = np.maximum(water * mass ** (moment.order - 1), 1e-300)
            spread = np.log(np.maximum(self.moments.extra[moment], 1e-300)) - np.log(of_one_size)
            shape = np.interp(spread, np.log(gamma_spread(_SHAPES, power, moment.order)), _SHAPES)
        shape = np.asarray(shape)[..., None]
        return _Distribution(water[..., None], drop_radius(mass)[..., None], shape, power)

    @functools.cached_property
    def _distributions(self) -> tuple[_Distribution, _Distribution]:
        mu = seifert_mu(2 * drop_radius(self.moments.rain_mass)) if self.in_column else 0.0
        return self._distribution("cloud", IN_MASS, self.nu + 1), self._distribution(
            "rain", IN_DIAMETER, mu + 1
        )

    def _moments_between(self, radii: Array, order: float) -> Array:
        cloud, rain = (gamma_moments(*each, radii, order) for each in self._distributions)
        return cloud + rain

    def _mass_density(self, radii: Array) -> Array:
        cloud, rain = (gamma_mass_density(*each, radii.ravel()) for each in self._distributions)
        return (cloud + rain).reshape(self.moments.shape + radii.shape)

    def _rain_rate(self) -> Array:
        cloud, rain = (gamma_rain_rate(*each) for each in self._distributions)
        return cloud + rain

    def __str__(self) -> str:
        cloud, rain = (self._further(category) for category in ("cloud", "rain"))
        nu = f"ν from {cloud.name}" if cloud else f"ν = {self.nu:.3g}"
        usual = "μ of Seifert (2008)" if self.in_column else "μ = 0"
        mu = f"μ from {rain.name}" if rain else usual
        return f"cloud gamma in mass with {nu}, rain gamma in diameter with {mu}"
