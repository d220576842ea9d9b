"""The drops of an ordinary cloud and rain, for water that a host gives without a number."""

import math
from typing import Any

import numpy as np

import sbrp_core as sbrp
from sbrp_core.numerics import unchecked_state

USUAL_DROPLETS = 1e8  # per m3
SMALL_DROPLET = float(sbrp.drop_mass(5e-6))  # a thin cloud has fewer droplets, and not smaller ones

_LARGEST_DROP = float(sbrp.drop_mass(10e-3))
_INTERCEPT = 8e6  # m-4, Marshall and Palmer's


def marshall_palmer(water: Any) -> Any:
    """The drops per m³ in their exponential spectrum with this water."""
    return np.sqrt(np.sqrt(water + 1e-37)) * (_INTERCEPT**0.75 / (math.pi * 1000) ** 0.25)


def with_ordinary_numbers(state: sbrp.BulkState) -> sbrp.BulkState:
    """The state with those wherever a class's mean mass would be beyond that of any drop."""
    rows = state.rows
    droplets = np.minimum(rows[1] * (1 / SMALL_DROPLET), USUAL_DROPLETS)
    for row, number in ((0, droplets), (2, marshall_palmer(np.maximum(rows[3], 0)))):
        fewest = np.maximum(rows[row + 1], 0) * (1 / _LARGEST_DROP)
        deficit = np.minimum(fewest / (np.maximum(rows[row], 0) + 1e-30), 1e9)
        # The number rises steeply to the ordinary one, so that the rates have no jump.
        rows[row] = np.where(deficit > 1, np.minimum(number, fewest * deficit**3), rows[row])
    return unchecked_state(*rows, state.air_density)
