"""Laws of activation, in NumPy that `trace` can follow."""

import math
from collections.abc import Sequence
from typing import Any, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core import air
from sbrp_core.numerics import AerosolMode

_PERCENT = 0.01
_LEAST_UPDRAUGHT = 1e-3  # m/s, so that still or sinking air that saturates gets a few droplets
_FITTED_AT = 0.002, _PERCENT  # the supersaturations at which a power law matches an aerosol


def _budget(updraught: Any, temperature: Any, pressure: Any) -> tuple[Any, Any]:
    """αw/G, and (αw/G)^1.5 / (2π ρw γ), where dS/dt = αw − γ d(water)/dt."""
    alpha, gamma = air.supersaturation_coefficients(temperature, pressure)
    forcing = (
        alpha
        * np.maximum(updraught, _LEAST_UPDRAUGHT)
        / air.growth_coefficient(temperature, pressure)
    )
    return forcing, forcing**1.5 / (1.5 * float(sbrp.drop_mass(1.0)) * gamma)


def abdul_razzak_ghan(
    modes: Sequence[AerosolMode], updraught: Any, temperature: Any, pressure: Any
) -> Any:
    """The droplets per m³ that form on an aerosol's `modes`."""
    forcing, supply = _budget(updraught, temperature, pressure)
    zeta = 2 / 3 * air.kelvin_length(temperature) * np.sqrt(forcing)
    total = 1e-30
    for mode in modes:
        width = np.log(mode.sigma)
        critical = air.critical_supersaturation(mode.radius, mode.kappa, temperature)
        per_eta = mode.number / supply
        kinetic = 0.5 * np.exp(2.5 * width**2) * (zeta * per_eta) ** 1.5
        grown = (1 + 0.25 * width) * (critical**2 * per_eta / (1 + 3 * zeta * per_eta)) ** 0.75
        total = total + (kinetic + grown) / critical**2
    peak = 1 / np.sqrt(total)
    return sum(mode.active(peak, temperature) for mode in modes)


@final
@attrs.frozen(kw_only=True)
class Fixed(sbrp.Activation):
    """The same number of droplets in any air, and from any aerosol that has as many particles."""

    name = "fixed"

    number: float = sbrp.option(50e6, unit="m-3", doc="of the droplets", at_least=1e4)

    def droplets(
        self, aerosol: sbrp.Aerosol | None, updraught: Any, temperature: Any, pressure: Any
    ) -> Any:
        return min(self.number, aerosol.number if aerosol else math.inf) + 0 * updraught


@final
@attrs.frozen(kw_only=True)
class Twomey(sbrp.Activation):
    """Twomey's upper bound on the droplets, for nuclei that follow the power law N = C Sᵏ.

    Left out, C and k are those of the power law through the aerosol's nuclei at 0.2 and 1 %.
    """

    name = "twomey"
    reference = "Twomey (1959)"

    c: float | None = sbrp.option(None, unit="m-3", doc="nuclei active at 1 %", at_least=1e4)
    k: float | None = sbrp.option(None, doc="the power of the supersaturation", above=0, at_most=5)

    def droplets(
        self, aerosol: sbrp.Aerosol | None, updraught: Any, temperature: Any, pressure: Any
    ) -> Any:
        from scipy.special import gammaln

        c, k = self.c, self.k
        if aerosol:
            few, many = (aerosol.ccn(each, temperature) + 1e-30 for each in _FITTED_AT)
            c = c or many
            k = k or np.clip(np.log(many / few) / math.log(_PERCENT / _FITTED_AT[0]), 1e-3, 5)
        if c is None or k is None:
            raise sbrp.InputError(
                "'twomey' needs an aerosol, or both its options, as in twomey:c=100/cm3,k=0.7."
            )
        # A drop's r² is at least G (S² − s²)/(αw), where s is the S at which it activated.
        beta = np.exp(gammaln(k / 2) + math.lgamma(1.5) - gammaln(k / 2 + 1.5))
        supply = _budget(updraught, temperature, pressure)[1]
        peak = (supply / (c * k * beta * _PERCENT**2)) ** (1 / (k + 2))  # in per cent
        return np.minimum(c * peak**k, aerosol.number if aerosol else math.inf)


@final
@attrs.frozen(kw_only=True)
class AbdulRazzakGhan(sbrp.Activation):
    """Abdul-Razzak and Ghan's fit to a parcel, in which lognormal modes compete for the vapour."""

    name = "arg2000"
    reference = "Abdul-Razzak & Ghan (2000)"

    def droplets(
        self, aerosol: sbrp.Aerosol | None, updraught: Any, temperature: Any, pressure: Any
    ) -> Any:
        if aerosol is None:
            raise sbrp.InputError("'arg2000' needs particles. Give the environment an aerosol.")
        return abdul_razzak_ghan(aerosol.modes, updraught, temperature, pressure)
