"""The calibrated closure's equations. The templates in ../export must agree with them."""

from typing import NamedTuple, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_solvers.closure.calibration._kernel_table import KernelTable
from sbrp_solvers.closure.calibration._network import Network

# Shares of the water below which a class no longer shapes the coefficients.
LITTLE_RAIN, LITTLE_CLOUD = 1e-4, 1e-2
# Each input levels off smoothly at this many half-widths from the middle of its range.
REACH = 3.0


class Coefficients(NamedTuple):
    """The closure's dimensionless coefficients at a state, and the kernel values they multiply."""

    a: sbrp.Array
    """Raindrops made by autoconversion, over ½ K_cc N_c²."""
    b: sbrp.Array
    """Autoconversion, over K_cc q_c N_c."""
    s: sbrp.Array
    """Rain self-collection, over K_rr N_r²."""
    accretion: sbrp.Array
    """Accretion, over K_cr q_c N_r."""
    accretion_droplets: sbrp.Array
    """Droplets lost to accretion, over K_cr N_c N_r."""
    cloud_self_collection: sbrp.Array
    """Cloud self-collection, over ½ K_cc N_c²."""
    k_cc: sbrp.Array
    """K_cc in m³/s. Like K_cr and K_rr, it is averaged around the mean masses."""
    k_cr: sbrp.Array
    k_rr: sbrp.Array

    @property
    def mu_1n(self) -> sbrp.Array:
        """The paper's μ_1n, ½ − a."""
        return 0.5 - self.a

    @property
    def mu_1m(self) -> sbrp.Array:
        """The paper's μ_1m, ½ − b."""
        return 0.5 - self.b

    @property
    def mu_4nc(self) -> sbrp.Array:
        """The paper's μ_4nc, ¾ − s."""
        return 0.75 - self.s

    def rates(self, state: sbrp.BulkState) -> sbrp.ProcessRates:
        """Each process as a coefficient, times a kernel value, times a product of moments."""
        cloud_frequency = self.k_cc * state.cloud_number
        rain_frequency = self.k_cr * state.rain_number
        cloud_collisions = cloud_frequency * state.cloud_number / 2
        raindrops = self.a * cloud_collisions
        return sbrp.ProcessRates(
            autoconversion=self.b * cloud_frequency * state.cloud_water,
            accretion=self.accretion * rain_frequency * state.cloud_water,
            autoconversion_raindrops=raindrops,
            autoconversion_droplets=2 * raindrops,
            accretion_droplets=self.accretion_droplets * rain_frequency * state.cloud_number,
            cloud_self_collection=self.cloud_self_collection * cloud_collisions,
            rain_self_collection=self.s * self.k_rr * state.rain_number**2,
        )


def describe(state: sbrp.BulkState, nu: float | sbrp.Array, threshold: float) -> sbrp.Array:
    """All that the coefficients depend on, none of which changes with the amount of water.

    These are ln(x_c/x*), ln(x_r/x*), the log-odds of rain, and the droplets' relative spread in
    mass.
    """
    separation_mass, rain = sbrp.drop_mass(threshold), state.rain_fraction
    described = np.empty((4, *rain.shape))
    described[0] = np.log(state.cloud_mass / separation_mass)
    described[1] = np.log(state.rain_mass / separation_mass)
    described[2] = np.log((rain + LITTLE_RAIN) / (1 - rain + LITTLE_CLOUD))
    described[3] = 1 / np.sqrt(nu + 1)
    return described


@final
@attrs.frozen(eq=False)
class Formula:
    """Everything that the rates depend on, apart from the state and ν."""

    threshold: float
    table: KernelTable
    middle: sbrp.Array
    """The middle of the fitted range of each quantity that `describe` gives."""
    half_width: sbrp.Array
    network: Network

    def inputs(self, state: sbrp.BulkState, described: sbrp.Array) -> sbrp.Array:
        """The network's inputs, after a leading 1. They are bounded at any state."""
        scaled = ((described.T - self.middle) / self.half_width).T
        inputs = np.ones((5, *scaled.shape[1:]))
        inputs[1:] = scaled / np.sqrt(1 + (scaled / REACH) ** 2)
        # A class's mean mass means nothing once the class is empty.
        rain = state.rain_fraction
        inputs[1] *= (1 - rain) / (1 - rain + LITTLE_CLOUD)
        inputs[2] *= rain / (rain + LITTLE_RAIN)
        return inputs

    def coefficients(
        self, state: sbrp.BulkState, nu: float | sbrp.Array, nudge: float | sbrp.Array = 0.0
    ) -> Coefficients:
        """The coefficients. The fit adds a `nudge` to the network's outputs to find slopes."""
        described = describe(state, nu, self.threshold)
        outputs = self.network(self.inputs(state, described)) + nudge
        conversion, accretion, droplets, cloud_merging, rain_merging = np.exp(outputs[:-1])
        cloud_cloud, cloud_rain, rain_rain = np.exp(self.table.at(described[0], described[1]))
        cloud_mass, rain_mass = state.cloud_mass, state.rain_mass
        size = cloud_mass / sbrp.drop_mass(self.threshold)
        b = conversion * size / (1 + size)
        new_drop = 2 - 1 / (1 + outputs[-1] ** 2)  # its mass over x*
        return Coefficients(
            a=2 * b * size / new_drop,
            b=b,
            s=rain_merging / 2,
            accretion=accretion,
            accretion_droplets=droplets,
            cloud_self_collection=cloud_merging,
            k_cc=cloud_cloud * cloud_mass,
            k_cr=cloud_rain * rain_mass,
            k_rr=rain_rain * rain_mass,
        )

    def rates(self, state: sbrp.BulkState, nu: float | sbrp.Array) -> sbrp.ProcessRates:
        """The process rates."""
        return self.coefficients(state, nu).rates(state)
