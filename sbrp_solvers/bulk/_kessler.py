"""Kessler's one-moment scheme."""

from typing import final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_solvers.bulk._seifert_beheng import SEPARATING_MASS


@final
@attrs.frozen
class Kessler(sbrp.BulkScheme):
    """Kessler (1969): cloud water above a critical amount turns to rain; no threshold radius.

    The paper has no drop numbers. These are borrowed from Seifert & Beheng (2001): two droplets
    make a raindrop of 2.6e-10 kg, and accretion takes droplets of the mean mass. They do not act
    on the water. There is no self-collection, and neither kernel nor air density plays a part.
    """

    name = "kessler"
    reference = "Kessler (1969)"
    rate: float = sbrp.option(1e-3, unit="1/s", doc="at which the excess converts", at_least=0)
    critical_water: float = sbrp.option(
        5e-4, unit="kg/m3", doc="cloud water below which no rain forms", at_least=0, at_most=0.02
    )

    @property
    def threshold(self) -> None:
        """None: the scheme assumes no radius between cloud and rain."""
        return None

    def evaluate(self, state: sbrp.BulkState, kernel: sbrp.CollisionKernel) -> sbrp.ProcessRates:
        autoconversion = self.rate * np.maximum(state.cloud_water - self.critical_water, 0)
        accretion = 2.20 * state.cloud_water * state.rain_water**0.875
        return sbrp.ProcessRates(
            autoconversion=autoconversion,
            accretion=accretion,
            autoconversion_raindrops=autoconversion / SEPARATING_MASS,
            autoconversion_droplets=2 * autoconversion / SEPARATING_MASS,
            accretion_droplets=accretion / state.cloud_mass,
        )
