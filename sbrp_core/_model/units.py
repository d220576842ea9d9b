"""Numbers, Pint quantities and text such as "1 g/m3", all turned into checked SI values."""

import functools
import math
import re
from typing import Any

import numpy as np

from sbrp_core._model.drops import Array
from sbrp_core._model.errors import InputError

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_FACTOR = re.compile(r"\s*(?:(/|per\s)|[*·.])?\s*([A-Za-zµ°%_]+)(?:\^|\*\*)?(-?\d(?!\d))?")
_PLAIN = str.maketrans("⁻¹²³⁴−μ", "-1234-µ")
_EVERYDAY = {"mb": "mbar", "C": "degC"}  # to Pint, millibarns and coulombs


@functools.cache
def _pint() -> Any:
    import pint

    return pint.UnitRegistry()


def parse_unit(text: str) -> Any:
    """The Pint unit for text as physicists write it: "g/m3", "cm-3 um-1", "1/cm³"."""
    import pint

    rest = re.sub(r"^\s*[1#]\s*(?=/|$)", "", text.translate(_PLAIN)).strip()
    unit = _pint().dimensionless
    # Factor by factor, so that Pint never evaluates the user's text as an expression.
    while rest:
        factor = _FACTOR.match(rest)
        if not factor:
            raise InputError(f"{text!r} is not a unit. Write units like um, g/m3 or cm-3.")
        divided, name, power = factor.groups()
        try:
            unit *= _pint().Unit(_EVERYDAY.get(name, name)) ** (
                int(power or 1) * (-1 if divided else 1)
            )
        except (pint.PintError, ValueError):
            raise InputError(
                f"{name!r} is not a unit. Write units like um, g/m3 or cm-3."
            ) from None
        rest = rest[factor.end() :]
    return unit


def _parse_quantity(text: str, name: str) -> Any:
    number = _NUMBER.match(text.strip().replace("−", "-"))
    if not number:
        raise InputError(f"{name} must be a number, with or without a unit, not {text!r}.")
    unit = text.strip()[number.end() :]
    if not unit:
        return float(number.group())
    if re.match(r",\d", unit):
        raise InputError(f"{name} is {text!r}. Write the number with a decimal point and no comma.")
    try:
        return _pint().Quantity(float(number.group()), parse_unit(unit))
    except InputError as error:
        raise InputError(f"{name} is {text!r}, but {error}") from None


def strip_unit(value: Any, name: str, unit: str) -> Any:
    """The magnitude of a quantity in `unit`; anything without a unit is in it already."""
    if isinstance(value, str):
        value = _parse_quantity(value, name)
    if not hasattr(value, "m_as"):
        return value
    try:
        # By name, since the quantity may come from the user's own unit registry.
        return value.m_as(str(parse_unit(unit)))
    except (TypeError, OverflowError):
        wanted = f"a unit that converts to {unit}" if unit else "no unit"
        raise InputError(f"{name} is given in {value.units}, but needs {wanted}.") from None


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


def as_array(value: Any, name: str, unit: str = "", *, tolerance: float = 0.0) -> Array:
    """An array in `unit` that is finite and nowhere below `-tolerance`; float32 stays float32."""
    magnitude = strip_unit(value, name, unit)
    if np.ma.is_masked(magnitude):
        raise InputError(f"{name} has masked values. Fill them first, with zero where empty.")
    try:
        array = np.asarray(magnitude)
        if array.dtype != np.float32:
            array = array.astype(float, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, not {value!r:.60}.") from None
    if array.size:
        lowest, highest = array.min(), array.max()
        if not (math.isfinite(lowest) and math.isfinite(highest)):
            raise InputError(f"{name} holds NaN or infinity. Give finite values.")
        if lowest < -tolerance:
            raise InputError(f"{name} holds a negative value, {lowest:g}. Give zero or more.")
    return array
