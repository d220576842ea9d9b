"""Fitting the state-dependent coefficients."""

from collections.abc import Callable, Sequence

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_solvers.closure.calibration._ensemble import Truth
from sbrp_solvers.closure.calibration._fit import fit
from sbrp_solvers.closure.calibration._formula import Formula, describe
from sbrp_solvers.closure.calibration._kernel_table import KernelTable
from sbrp_solvers.closure.calibration._network import INPUTS, OUTPUTS, RIDGES, TERMS, Network
from sbrp_solvers.closure.calibration._targets import Targets

_ITERATIONS = 24
_NARROWEST = np.array([1.0, 3.0, 3.0, 0.25])  # half-widths, so that a narrow range stays gentle
_DECIMALS = 6


def train(
    truths: Sequence[Truth],
    table: KernelTable,
    threshold: float,
    progress: Callable[[float], object],
) -> Formula:
    """The formula that follows these solutions best."""
    random = np.random.default_rng(1512)
    weights = np.zeros((OUTPUTS, TERMS))
    weights[0, 3] = 2.0  # autoconversion speeds up as the droplets' tail grows, and rain with it
    weights[1, 0] = -1.5  # new raindrops are little above the threshold
    prior = Network(np.zeros((RIDGES, 1 + INPUTS)), weights)
    start = attrs.evolve(prior, ridges=0.7 * random.standard_normal(prior.ridges.shape))
    formula = Formula(threshold, table, *_extent(truths, threshold), start)
    formula = fit(formula, prior, Targets.of(truths, threshold), _ITERATIONS, progress)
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
    described[1] = np.maximum(described[1], 0)  # where there is no rain yet
    low, high = described.min(axis=1), described.max(axis=1)
    half_width = np.maximum((high - low) / 2, _NARROWEST)
    return ((low + high) / 2).round(_DECIMALS), half_width.round(_DECIMALS)
