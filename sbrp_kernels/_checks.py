"""Checks on the arrays that users pass to fall speeds, efficiencies and exact solutions."""

import numpy as np
from numpy.typing import ArrayLike

import sbrp_core as sbrp
from sbrp_core import Array


def as_amounts(values: ArrayLike, name: str, unit: str) -> Array:
    """An array in `unit` that is finite and nowhere negative."""
    try:
        magnitude = values.m_as(unit) if hasattr(values, "m_as") else values
        if np.ndim(magnitude) == 0:
            return np.asarray(sbrp.as_number(np.asarray(magnitude).item(), name, unit, at_least=0))
        array = np.asarray(magnitude, dtype=float)
    except sbrp.InputError:
        raise
    except (TypeError, ValueError):
        raise sbrp.InputError(f"{name} must be numbers in {unit}, not {values!r:.60}.") from None
    if array.size and not (array.min() >= 0 and array.max() < np.inf):
        raise sbrp.InputError(f"{name} must be finite and zero or more, in {unit}.")
    return array
