"""κ-Köhler theory: the supersaturation over a drop of solution (Petters and Kreidenweis 2007)."""

from typing import Any

import numpy as np

from sbrp_core._physics.drops import WATER_DENSITY
from sbrp_core._physics.moist_air import FREEZING, VAPOUR_CONSTANT

LEAST_KAPPA = 1e-6  # stands in for zero, at which the formulas are 0/0


def kelvin_length(temperature: Any) -> Any:
    """A in m: curvature raises the vapour pressure over a drop by the factor exp(A/r)."""
    tension = 0.0761 - 1.55e-4 * (temperature - FREEZING)
    return 2 * tension / (WATER_DENSITY * VAPOUR_CONSTANT * temperature)


def critical_supersaturation(radius: Any, kappa: Any, temperature: Any) -> Any:
    """That at which a particle of this dry radius activates, if its drop is dilute by then."""
    solute = np.maximum(kappa, LEAST_KAPPA) * radius**3
    return np.sqrt(4 / 27 * kelvin_length(temperature) ** 3 / solute)
