"""Power laws fitted to large-eddy simulations, written per kg of air and per cm³."""

from typing import final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_solvers.bulk._seifert_beheng import K_R


def _in_fitted_units(state: sbrp.BulkState) -> tuple[Array, Array, Array]:
    """Cloud and rain water in kg/kg, and droplets per cm³."""
    # The floor acts only where there is no cloud water, and keeps 0 × ∞ out of those cells.
    droplets = np.maximum(1e-6 * state.cloud_number, 1e-50)
    return state.cloud_water / state.air_density, state.rain_water / state.air_density, droplets


def _named_rates(
    state: sbrp.BulkState, threshold: float, autoconversion: Array, accretion: Array
) -> sbrp.ProcessRates:
    """From rates per kg of air: droplets of the mean mass become drops of the threshold's."""
    autoconversion, accretion = state.air_density * autoconversion, state.air_density * accretion
    droplet_mass = state.cloud_mass
    return sbrp.ProcessRates(
        autoconversion=autoconversion,
        accretion=accretion,
        autoconversion_raindrops=autoconversion / sbrp.drop_mass(threshold),
        autoconversion_droplets=autoconversion / droplet_mass,
        accretion_droplets=accretion / droplet_mass,
    )


@final
@attrs.frozen
class KhairoutdinovKogan2000(sbrp.BulkScheme):
    """Khairoutdinov & Kogan (2000): a fit for stratocumulus, with rain from 25 µm.

    As published it has no self-collection of either kind. It ignores the kernel.
    """

    name = "kk2000"
    reference = "Khairoutdinov & Kogan (2000), Mon. Wea. Rev. 128, 229"
    self_collection: bool = sbrp.option(
        False, doc="add sb2001's self-collection of rain, as hosts do; needed wherever rain falls"
    )

    @property
    def threshold(self) -> float:
        return 25e-6

    def evaluate(self, state: sbrp.BulkState, kernel: sbrp.CollisionKernel) -> sbrp.ProcessRates:
        cloud, rain, droplets = _in_fitted_units(state)
        rates = _named_rates(
            state,
            self.threshold,
            autoconversion=1350 * cloud**2.47 * droplets**-1.79,
            accretion=67 * (cloud * rain) ** 1.15,
        )
        if not self.self_collection:
            return rates
        return attrs.evolve(rates, rain_self_collection=K_R * state.rain_number * state.rain_water)


@final
@attrs.frozen
class Kogan2013(sbrp.BulkScheme):
    """Kogan (2013): a fit for cumulus, with rain from 40 µm.

    It borrows nothing, has no self-collection of droplets, and ignores the kernel.
    """

    name = "kogan2013"
    reference = "Kogan (2013)"

    @property
    def threshold(self) -> float:
        return 40e-6

    def evaluate(self, state: sbrp.BulkState, kernel: sbrp.CollisionKernel) -> sbrp.ProcessRates:
        cloud, rain, droplets = _in_fitted_units(state)
        rates = _named_rates(
            state,
            self.threshold,
            autoconversion=7.98e10 * cloud**4.22 * droplets**-3.01,
            accretion=8.53 * cloud**1.05 * rain**0.98,
        )
        merging = 1e6 * 205 * rain**1.55 * (1e-6 * state.rain_number) ** 0.60
        return attrs.evolve(rates, rain_self_collection=merging)
