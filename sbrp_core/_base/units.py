"""Checked SI values from what users pass: numbers, quantities and text such as "1 g/m3"."""

import math
from typing import Any

import numpy as np

from sbrp_core._base.errors import InputError
from sbrp_core._base.quantities import Array, strip_unit


def as_number(
    value: Any,
    name: str,
    unit: str = "",
    *,
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
) -> float:
    """One finite number in `unit`, within the given bounds."""
    magnitude = strip_unit(value, name, unit)
    try:
        if isinstance(magnitude, bool | complex) or np.ndim(magnitude):
            raise TypeError
        number = float(magnitude)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a single number, not {value!r:.60}.") from None
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {number}.")
    if above is not None and number <= above:
        rule = f"above {above:g}"
    elif at_least is not None and number < at_least:
        rule = f"at least {at_least:g}"
    elif at_most is not None and number > at_most:
        rule = f"at most {at_most:g}"
    else:
        return number
    suffix = f" {unit}" if unit else ""
    raise InputError(f"{name} must be {rule}{suffix}, not {number:g}{suffix}.")


def finite_and_not_negative(values: Array) -> bool:
    """What every kernel value, rate and amount from a plugin must be. NaN is neither."""
    return bool(values.min() >= 0 and math.isfinite(values.max()))


def as_array(
    value: Any, name: str, unit: str = "", *, tolerance: float = 0.0, allow_nan: bool = False
) -> Array:
    """An array in `unit` that is finite and nowhere below `-tolerance`; float32 stays float32.

    With `allow_nan`, values may be missing: masked ones become NaN.
    """
    magnitude = strip_unit(value, name, unit)
    if np.ma.is_masked(magnitude) and not allow_nan:
        raise InputError(f"{name} has masked values. Fill them first, with zero where empty.")
    try:
        if allow_nan:
            magnitude = np.ma.asarray(magnitude, dtype=float).filled(np.nan)
        array = np.asarray(magnitude)
        if array.dtype != np.float32:
            array = array.astype(float, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, not {value!r:.60}.") from None
    present = array[~np.isnan(array)] if allow_nan else array
    if present.size:
        lowest, highest = present.min(), present.max()
        if not (math.isfinite(lowest) and math.isfinite(highest)):
            raise InputError(f"{name} holds NaN or infinity. Give finite values.")
        if lowest < -tolerance:
            raise InputError(f"{name} holds a negative value, {lowest:g}. Give zero or more.")
    return array
