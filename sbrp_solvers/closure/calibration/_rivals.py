"""The schemes that a calibrated closure is set beside, two of them fitted to the same clouds."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

import sbrp_core as sbrp
from sbrp_solvers.bulk._seifert_beheng import SeifertBeheng2001, sb2001_rates
from sbrp_solvers.closure._equations import closure_rates, needs_spread, sample_kernel
from sbrp_solvers.closure._scheme import Closure
from sbrp_solvers.closure.calibration._ensemble import Truth
from sbrp_solvers.closure.calibration._fit_constants import fit_constants
from sbrp_solvers.closure.calibration._kernel_table import KernelTable

_SB_CONSTANTS = ("k_c", "k_r", "phi_au_scale", "phi_au_power", "phi_au_decay", "phi_ac_offset")


class Entrant(NamedTuple):
    """A scheme that can run many clouds at once, each with its own ν."""

    threshold: float
    rates: Callable[[sbrp.BulkState, sbrp.Array], sbrp.ProcessRates]
    options: dict[str, Any]
    """Those that were fitted, for `make_scheme`."""


def _tidy(value: float) -> float:
    return float(f"{value:.5g}")


def _droplet_masses(truths: Sequence[Truth]) -> sbrp.Array:
    return sbrp.drop_mass([truth.cloud.spectrum.radius for truth in truths])


def best_constants(
    truths: Sequence[Truth], kernel: sbrp.CollisionKernel, threshold: float
) -> Entrant:
    """The paper's own scheme at its best."""
    masses = _droplet_masses(truths)
    sampling: Any = "spread" if needs_spread(kernel, masses) else "point"
    spread = Closure().spread if sampling == "spread" else 0

    size = float(np.median(masses) / sbrp.drop_mass(threshold))

    def parameters(constants: sbrp.Array) -> list[sbrp.Array]:
        """a, b and s, such that the middle cloud's new raindrops weigh between x* and 2x*."""
        excess, odds, s = constants
        b = odds / (1 + odds)
        return [2 * b * size / (1 + excess / (1 + excess)), b, s]

    def rates(state: sbrp.BulkState, _: sbrp.Array, constants: sbrp.Array) -> sbrp.ProcessRates:
        return closure_rates(state, sample_kernel(kernel, state, spread), *parameters(constants))

    best = fit_constants(rates, truths, threshold, [0.7, size, 0.5])
    a, b, s = (_tidy(float(value)) for value in parameters(best))
    scheme = Closure(a=a, b=b, s=s, sampling=sampling)
    options = {"a": a, "b": b, "s": s, "sampling": sampling}
    return Entrant(threshold, lambda state, _: scheme.evaluate(state, kernel), options)


def published(kernel: sbrp.CollisionKernel) -> dict[str, Entrant]:
    """`kk2000` and `sb2001` with their own constants and thresholds."""
    power_law = sbrp.make_scheme("kk2000")
    assert power_law.threshold
    return {
        "kk2000": Entrant(power_law.threshold, lambda it, _: power_law.evaluate(it, kernel), {}),
        "sb2001": seifert_beheng({}),
    }


def refitted_sb2001(truths: Sequence[Truth], table: KernelTable, threshold: float) -> Entrant:
    """`sb2001` with its six constants fitted, from a start that suits the kernel's strength."""
    scheme = SeifertBeheng2001()
    mass = np.median(_droplet_masses(truths))
    cloud_cloud, cloud_rain, _ = np.exp(
        table.at(np.log(mass / sbrp.drop_mass(threshold)), np.array(2.0))
    )
    shape = [getattr(scheme, name) for name in _SB_CONSTANTS[2:]]

    def rates(state: sbrp.BulkState, nu: sbrp.Array, constants: sbrp.Array) -> sbrp.ProcessRates:
        return sb2001_rates(state, nu=nu, **dict(zip(_SB_CONSTANTS, constants, strict=True)))

    # Long's k_c (x² + y²) averages to 4 k_c x² over exponential spectra.
    guess = [cloud_cloud / (4 * mass), cloud_rain, *shape]
    best = fit_constants(rates, truths, scheme.threshold, guess)
    return seifert_beheng(dict(zip(_SB_CONSTANTS, map(_tidy, best), strict=True)))


def seifert_beheng(options: dict[str, float]) -> Entrant:
    """`sb2001` with these constants in place of the published ones."""
    return Entrant(
        SeifertBeheng2001().threshold,
        lambda state, nu: sb2001_rates(state, nu=nu, **options),
        options,
    )
