"""Putting a spectrum on a solver's grid."""

import numpy as np

from sbrp_core._base.errors import warn
from sbrp_core._base.quantities import Array
from sbrp_core._physics.drops import drop_mass
from sbrp_core._spectra.spectrum import Spectrum

# Shares of the cloud beyond which the user is told that the grid is too short.
_WATER_THAT_MATTERS = 1e-3
_NUMBER_THAT_MATTERS = 1e-2


def project(cloud: Spectrum, edges: Array) -> tuple[Array, Array, float]:
    """The number and water in each bin between these radii, and the water above the last.

    No water is lost: that of drops below the grid joins the first bin. A warning says so when a
    real part of the cloud lies outside the grid.
    """
    cuts = np.concatenate([[0], edges, [np.inf]])
    number, water = cloud.moments_between(cuts, 0), cloud.moments_between(cuts, 1)
    for end, side, edge, remedy in (
        (0, "below", edges[0], "Their water joins the first bin. Lower the solver's smallest"),
        (-1, "above", edges[-1], "Their water counts as overflow. Raise the solver's largest"),
    ):
        if (
            water[end] > _WATER_THAT_MATTERS * water.sum()
            or number[end] > _NUMBER_THAT_MATTERS * number.sum()
        ):
            warn(
                f"The grid cuts off {number[end] / number.sum():.2%} of the drops, with "
                f"{water[end] / water.sum():.2%} of the water, {side} {edge * 1e6:.4g} µm. "
                f"{remedy} radius."
            )
    number[1] += water[0] / drop_mass(edges[0])
    water[1] += water[0]
    return number[1:-1], water[1:-1], float(water[-1])
