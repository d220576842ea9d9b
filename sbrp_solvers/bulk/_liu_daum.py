"""Liu and Daum's autoconversion, which follows the sixth moment of the droplets' radii."""

from typing import Any, Literal, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_solvers.bulk._seifert_beheng import SB2001_PAPER, Constant, completed_by_sb2001

_LD2004_PAPER = "Liu & Daum (2004), J. Atmos. Sci. 61, 1539"
_KAPPA = 1.1e10  # m3 kg-2 s-1
_WIDEST = 1.0  # relative dispersion


def _moment_ratio(dispersion: float) -> float:
    """β₆⁶: the droplets' mean squared mass over their squared mean mass."""
    e2 = dispersion**2
    return (1 + 3 * e2) * (1 + 4 * e2) * (1 + 5 * e2) / ((1 + e2) * (1 + 2 * e2))


def _mass_over_critical(state: sbrp.BulkState) -> Array:
    """The mean droplet mass over the critical mass of Liu, Daum & McGraw (2004)."""
    return 1.03e19 * state.cloud_mass**2 * np.sqrt(state.cloud_number)


def _rates(
    state: sbrp.BulkState, kappa: float, moment_ratio: Constant, onset: Array
) -> sbrp.ProcessRates:
    autoconversion = kappa * moment_ratio * state.cloud_water**2 * state.cloud_mass * onset
    return completed_by_sb2001(state, autoconversion, moment_ratio)


@attrs.frozen
class _LiuDaum(sbrp.BulkScheme):
    """A scheme whose droplets follow a gamma distribution in radius."""

    dispersion: float = sbrp.option(
        0.5, doc="standard deviation of droplet radius over its mean", at_least=0, at_most=_WIDEST
    )

    @property
    def threshold(self) -> None:
        """None: the scheme assumes no radius between cloud and rain."""
        return None

    @classmethod
    def options_from(cls, run: Any) -> dict[str, Any]:
        """The dispersion that gives the starting cloud's variance of mass."""
        from scipy import optimize

        nu = run.cloud.cloud_nu(run.threshold)
        moment_ratio = min((nu + 2) / (nu + 1), _moment_ratio(_WIDEST))
        return {
            "dispersion": optimize.brentq(
                lambda guess: _moment_ratio(guess) - moment_ratio, 0, _WIDEST
            )
        }


@final
@attrs.frozen
class LiuDaum2004(_LiuDaum):
    """Liu & Daum (2004): autoconversion once droplets pass a critical size; no threshold radius.

    The paper gives only the water that autoconversion moves. Accretion, self-collection and all
    drop numbers are borrowed from `sb2001`. Neither kernel nor air density plays a part.
    """

    name = "ld2004"
    reference = f"{_LD2004_PAPER}\nLiu, Daum & McGraw (2004)\n{SB2001_PAPER}"
    form: Literal["original", "wood"] = sbrp.option(
        "original", doc="wood: as in Wood (2005), where the radius sets the dispersion"
    )

    def evaluate(self, state: sbrp.BulkState, kernel: sbrp.CollisionKernel) -> sbrp.ProcessRates:
        if self.form == "wood":
            radius = 1e6 * sbrp.drop_radius(state.cloud_mass)  # µm
            beta_cubed = 1 + 3 / radius
            # r₆ > 7.5 / (L^(1/6) r₆^(1/2)), raised to the sixth power.
            above_critical = (beta_cubed * radius**3) ** 3 * state.cloud_water > 7.5**6
            return _rates(state, 1.08e10, beta_cubed**2, above_critical.astype(float))
        moment_ratio = _moment_ratio(self.dispersion)
        return _rates(
            state,
            _KAPPA,
            moment_ratio,
            (moment_ratio * _mass_over_critical(state) ** 2 > 1).astype(float),
        )


@final
@attrs.frozen
class LiuDaum2006(_LiuDaum):
    """Liu, Daum, McGraw & Wood (2006): `ld2004` with a smooth onset; no threshold radius.

    The paper gives only the water that autoconversion moves. Accretion, self-collection and all
    drop numbers are borrowed from `sb2001`. Neither kernel nor air density plays a part.
    """

    name = "ld2006"
    reference = (
        f"Liu, Daum, McGraw & Wood (2006), J. Atmos. Sci. 63, 1103\n{_LD2004_PAPER}\n{SB2001_PAPER}"
    )
    sharpness: float = sbrp.option(2.0, doc="μ; a large value gives a step", at_least=0.1)

    def evaluate(self, state: sbrp.BulkState, kernel: sbrp.CollisionKernel) -> sbrp.ProcessRates:
        saturated = 40 ** (1 / self.sharpness)  # T is 1 here, and the power cannot overflow
        onset = -np.expm1(-(np.minimum(_mass_over_critical(state), saturated) ** self.sharpness))
        return _rates(state, _KAPPA, _moment_ratio(self.dispersion), onset)
