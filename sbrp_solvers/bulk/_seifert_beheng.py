"""Seifert and Beheng's two-moment schemes, and their turbulent extension."""

import math
from typing import Any, TypeAlias, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core import Array

Constant: TypeAlias = float | Array

SB2001_PAPER = "Seifert & Beheng (2001)"
SEPARATING_MASS = 2.6e-10  # kg, x*: the "40 µm" that is 39.6 µm
K_C = 9.44e9  # m3 kg-2 s-1
K_R = 5.78  # m3 kg-1 s-1

_PHI_AU = (600.0, 0.68, 3.0)
_PHI_AC = 5e-4
_REFERENCE_DENSITY = 1.225  # kg/m3
_LARGEST_BREAKING = 5e-3  # m, in diameter


def _autoconversion(
    state: sbrp.BulkState,
    nu: Constant,
    k_c: Constant,
    phi_au: tuple[Constant, Constant, Constant] = _PHI_AU,
) -> Array:
    scale, power, decay = phi_au
    progress = state.rain_fraction**power
    phi = scale * progress * (1 - progress) ** decay
    factor = k_c / (20 * SEPARATING_MASS) * (nu + 2) * (nu + 4) / (nu + 1) ** 2
    mass = np.minimum(state.cloud_mass, SEPARATING_MASS)
    # This is L_c² [1 + Φ/(1 − τ)²], without the 0/0 in a cell that holds only rain.
    water_squared = state.cloud_water**2 + phi * (state.cloud_water + state.rain_water) ** 2
    rate: Array = factor * mass**2 * water_squared
    return rate


def _accretion(state: sbrp.BulkState, k_r: Constant, phi_ac: Constant = _PHI_AC) -> Array:
    tau = state.rain_fraction
    return k_r * state.cloud_water * state.rain_water * np.square(np.square(tau / (tau + phi_ac)))


def _droplet_loss(state: sbrp.BulkState, nu: Constant, k_c: Constant) -> Array:
    return k_c * (nu + 2) / (nu + 1) * state.cloud_water**2


def _named_rates(
    state: sbrp.BulkState,
    *,
    autoconversion: Array,
    accretion: Array,
    droplet_loss: Array,
    rain_self_collection: Array,
) -> sbrp.ProcessRates:
    """`droplet_loss` is S_c, which counts self-collection and autoconversion together."""
    raindrops = autoconversion / SEPARATING_MASS
    converted = np.minimum(2 * raindrops, droplet_loss)
    return sbrp.ProcessRates(
        autoconversion=autoconversion,
        accretion=accretion,
        autoconversion_raindrops=raindrops,
        autoconversion_droplets=converted,
        accretion_droplets=accretion / state.cloud_mass,
        cloud_self_collection=droplet_loss - converted,
        rain_self_collection=rain_self_collection,
    )


def sb2001_rates(
    state: sbrp.BulkState,
    *,
    nu: Constant,
    k_c: Constant = K_C,
    k_r: Constant = K_R,
    phi_au_scale: Constant = _PHI_AU[0],
    phi_au_power: Constant = _PHI_AU[1],
    phi_au_decay: Constant = _PHI_AU[2],
    phi_ac_offset: Constant = _PHI_AC,
) -> sbrp.ProcessRates:
    """The rates of `sb2001`. Each option may be an array that broadcasts against the state."""
    return _named_rates(
        state,
        autoconversion=_autoconversion(state, nu, k_c, (phi_au_scale, phi_au_power, phi_au_decay)),
        accretion=_accretion(state, k_r, phi_ac_offset),
        droplet_loss=_droplet_loss(state, nu, k_c),
        rain_self_collection=k_r * state.rain_number * state.rain_water,
    )


def completed_by_sb2001(
    state: sbrp.BulkState, autoconversion: Array, width: Constant
) -> sbrp.ProcessRates:
    """Another scheme's autoconversion among the other rates of `sb2001`.

    `width` is the droplets' mean squared mass over their squared mean mass, (ν + 2)/(ν + 1).
    """
    return _named_rates(
        state,
        autoconversion=autoconversion,
        accretion=_accretion(state, K_R),
        droplet_loss=K_C * width * state.cloud_water**2,
        rain_self_collection=K_R * state.rain_number * state.rain_water,
    )


@attrs.frozen
class _GammaCloud(sbrp.BulkScheme):
    """A scheme whose droplets follow a gamma distribution in mass, and whose rain starts at x*."""

    nu: float = sbrp.option(1.0, doc="the droplets follow x^nu exp(-Bx)", above=-1, at_most=1e6)

    @property
    def threshold(self) -> float:
        return float(sbrp.drop_radius(SEPARATING_MASS))

    @classmethod
    def options_from(cls, run: Any) -> dict[str, Any]:
        return {"nu": run.cloud.cloud_nu(run.threshold)}


@final
@attrs.frozen
class SeifertBeheng2001(_GammaCloud):
    """Seifert & Beheng (2001): rates derived from Long's kernel, with rain from 39.6 µm.

    It borrows nothing, and depends on neither the kernel nor the air's density.
    """

    name = "sb2001"
    reference = SB2001_PAPER
    k_c: float = sbrp.option(K_C, unit="m3 kg-2 s-1", doc="kernel among droplets", at_least=0)
    k_r: float = sbrp.option(K_R, unit="m3 kg-1 s-1", doc="kernel of raindrops", at_least=0)
    phi_au_scale: float = sbrp.option(_PHI_AU[0], doc="a in Φ_au = a τ^b (1 − τ^b)^c", at_least=0)
    phi_au_power: float = sbrp.option(_PHI_AU[1], doc="b in Φ_au", above=0)
    phi_au_decay: float = sbrp.option(_PHI_AU[2], doc="c in Φ_au", above=0)
    phi_ac_offset: float = sbrp.option(_PHI_AC, doc="d in Φ_ac = (τ / (τ + d))^4", above=0)

    def evaluate(self, state: sbrp.BulkState, kernel: sbrp.CollisionKernel) -> sbrp.ProcessRates:
        return sb2001_rates(
            state,
            nu=self.nu,
            k_c=self.k_c,
            k_r=self.k_r,
            phi_au_scale=self.phi_au_scale,
            phi_au_power=self.phi_au_power,
            phi_au_decay=self.phi_au_decay,
            phi_ac_offset=self.phi_ac_offset,
        )


@final
@attrs.frozen
class SeifertBeheng2006(_GammaCloud):
    """Seifert & Beheng (2006): new constants and the air's density, with rain from 39.6 µm.

    It borrows nothing. It has the paper's breakup if the kernel has any, and otherwise ignores it.
    """

    name = "sb2006"
    reference = "Seifert & Beheng (2006)"
    rain_exponent: float = sbrp.option(
        -9.0, doc="of the factor that slows self-collection of large raindrops", at_most=0
    )

    def evaluate(self, state: sbrp.BulkState, kernel: sbrp.CollisionKernel) -> sbrp.ProcessRates:
        density_ratio = _REFERENCE_DENSITY / state.air_density
        k_cc, speed_up = 4.44e9 * density_ratio, np.sqrt(density_ratio)
        slowing = (1 + 60.7 * np.cbrt(state.rain_mass / 6)) ** self.rain_exponent
        rates = _named_rates(
            state,
            autoconversion=_autoconversion(state, self.nu, k_cc, (400.0, 0.7, 3.0)),
            accretion=_accretion(state, 5.25 * speed_up, 5e-5),
            droplet_loss=_droplet_loss(state, self.nu, k_cc),
            rain_self_collection=7.12 * speed_up * slowing * state.rain_number * state.rain_water,
        )
        if kernel.breakup is None:
            return rates
        # Our guard: the exponential would otherwise shatter a cell's few giant drops in one step.
        diameter = np.minimum(2 * sbrp.drop_radius(state.rain_mass), _LARGEST_BREAKING)
        excess = diameter - 0.9e-3
        phi = np.where(excess > 0, 2 * np.expm1(2300 * excess), 1000 * excess)
        share = np.where(diameter < 0.35e-3, 0, phi + 1)
        return attrs.evolve(rates, breakup_raindrops=share * rates.rain_self_collection)


@final
@attrs.frozen
class SeifertNuijensStevens2010(_GammaCloud):
    """Seifert, Nuijens & Stevens (2010): `sb2001` with turbulence, and rain from 39.6 µm.

    Turbulence speeds up autoconversion and accretion. Both kinds of self-collection are borrowed
    unchanged from `sb2001`. It depends on neither the kernel nor the air's density.
    """

    name = "sns2010"
    reference = f"Seifert, Nuijens & Stevens (2010)\n{SB2001_PAPER}"
    dissipation: float = sbrp.option(
        0.04, unit="m2/s3", doc="of turbulence; capped at 0.06", at_least=0, at_most=0.5
    )
    reynolds: float = sbrp.option(
        1e4, doc="Taylor-microscale Reynolds number", above=0, at_most=1e6
    )

    @classmethod
    def options_from(cls, run: Any) -> dict[str, Any]:
        flows = _turbulence_options(run.case.kernel.options)
        if any(flow != flows[0] for flow in flows):
            sbrp.warn(
                "The kernel's parts have different turbulence, and 'sns2010' takes that of the "
                "first. Give the one you mean as sns2010:dissipation=...,reynolds=..."
            )
        return super().options_from(run) | (flows[0] if flows else {})

    def evaluate(self, state: sbrp.BulkState, kernel: sbrp.CollisionKernel) -> sbrp.ProcessRates:
        # The fit is in cm²/s³ and µm.
        dissipation = min(1e4 * self.dissipation, 600)
        radius = 1e6 * sbrp.drop_radius(np.minimum(state.cloud_mass, SEPARATING_MASS))
        # Past this ν the Gaussian's amplitude would turn negative, and then meet a pole.
        nu = min(self.nu, 8.69e-4 / 7.38e-5)
        height = (8.69e-4 - 7.38e-5 * nu) / (1 - 0.014 * nu)
        centre = (11.45 + 9.68 * nu) / (1 + 0.62 * nu)
        width = (4.82 + 4.80 * nu) / (1 + 0.76 * nu)
        bell = height * np.exp(-(((radius - centre) / width) ** 2))
        k_c = K_C * (1 + dissipation * math.pow(self.reynolds, 0.25) * (bell + 3.09e-4))
        return _named_rates(
            state,
            autoconversion=_autoconversion(state, self.nu, k_c),
            accretion=_accretion(state, K_R * (1 + 0.05 * math.pow(dissipation, 0.25))),
            droplet_loss=_droplet_loss(state, self.nu, K_C),
            rain_self_collection=K_R * state.rain_number * state.rain_water,
        )


def _turbulence_options(options: dict[str, Any]) -> list[dict[str, float]]:
    """The turbulence among a kernel's recorded options, and those of its parts."""
    names = ("dissipation", "reynolds")
    own = [{name: options[name] for name in names}] if options.keys() >= set(names) else []
    parts = [
        value["options"]
        for value in options.values()
        if isinstance(value, dict) and "options" in value
    ]
    return own + [flow for part in parts for flow in _turbulence_options(part)]
