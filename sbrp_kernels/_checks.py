"""Checks on the arrays that users pass to fall speeds, efficiencies and exact solutions."""

from numpy.typing import ArrayLike

import sbrp_core as sbrp
from sbrp_core import Array


def as_amounts(values: ArrayLike, name: str, unit: str) -> Array:
    """An array in `unit` that is finite and nowhere negative."""
    return sbrp.as_array(values, name, unit).astype(float, copy=False)
