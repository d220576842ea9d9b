"""Fitting the state-dependent coefficients."""

from collections.abc import Callable, Sequence

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_solvers.closure.calibration._ensemble import Truth
from sbrp_solvers.closure.calibration._fit import fit
from sbrp_solvers.closure.calibration._formula import Formula, describe
from sbrp_solvers.closure.calibration._kernel_table import KernelTable
from sbrp_solvers.closure.calibration._network import Network
from sbrp_solvers.closure.calibration._prior import Prior, first_guess
from sbrp_solvers.closure.calibration._targets import Targets

_ITERATIONS = 22
_NARROWEST = np.array([1.0, 1.0, 3.0, 0.25])  # half-widths, so that a narrow range stays gentle
# In ln(x_r/x*). Just above the threshold, size tells a cloud's own rain from drizzle that fell in.
_YOUNG_RAIN = 0.0, 4.0
_DECIMALS = 6


def train(
    truths: Sequence[Truth],
    table: KernelTable,
    threshold: float,
    progress: Callable[[float], object],
) -> Formula:
    """The formula that follows these solutions best."""
    formula = Formula(threshold, table, *_extent(truths, threshold), first_guess())
    targets = Targets.of(truths, threshold)
    formula = fit(formula, Prior.around(formula), targets, _ITERATIONS, progress)
    tidy = Network.from_vector(formula.network.vector.round(_DECIMALS))
    return attrs.evolve(formula, network=tidy)


def _extent(truths: Sequence[Truth], threshold: float) -> tuple[sbrp.Array, sbrp.Array]:
    """The middle and half-width of the states that clouds inside the range pass through."""
    seen = []
    for truth in truths:
        if truth.cloud.kind == "inside":
            state = sbrp.BulkState(*truth.moments(threshold))
            seen.append(describe(state, truth.cloud.nu, threshold)[:, state.rain_fraction < 0.9])
    described = np.hstack(seen)
    low, high = described.min(axis=1), described.max(axis=1)
    low[1], high[1] = _YOUNG_RAIN
    half_width = np.maximum((high - low) / 2, _NARROWEST)
    return ((low + high) / 2).round(_DECIMALS), half_width.round(_DECIMALS)
