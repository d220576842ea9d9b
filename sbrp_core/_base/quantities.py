"""Units as physicists write them, and the magnitude of any value that carries one."""

import datetime as dt
import functools
import re
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sbrp_core._base.errors import InputError

Array: TypeAlias = NDArray[np.float64]

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_ASCII = str.maketrans("⁻¹²³⁴⁶−–μ", "-12346--µ")
_NO_UNIT = re.compile(r"[1#-]?|none|unitless|dimensionless", re.IGNORECASE)
_COUNT = re.compile(
    r"1(?=\s*(?:/|per\b))|#|n(?=\s*/)|(?:no|number|counts?|drop(?:let)?s|particles)\b\.?"
)
_POWER_OF_TEN = re.compile(r"[x×*]?\s*(?:(?:10\s*\^?|1e)([-+]?[1-9]\d?)|1(0+))(?!\d)")
_FACTOR = re.compile(
    r"[\s*·⋅.]*(?P<divided>/|per\b)?\s*"
    r"(?:(?P<cubic>cubic\s+)?(?P<name>[A-Za-zµ°%_]+)|\((?P<group>[^()]+)\))"
    r"(?:\s*\^\s*)?(?P<power>[-+]?\d(?![\d.]\d|\d))?(?:-(?=[A-Za-zµ]))?\s*"
)
_LONGEST_UNIT = 100
_EVERYDAY = {  # which Pint lacks, or takes for millibarns and coulombs
    "mb": "mbar",
    "C": "degC",
    "deg_C": "degC",
    "degree_C": "degC",
    "degrees_C": "degC",
    "gm": "g",
}


def split_unit(text: str) -> tuple[float, list[tuple[str, int]]] | None:
    """The power of ten in a unit, and each name with its exponent; None if it is not a unit.

    All that follows a slash is below it, so "1/m3 mm" is 1/(m³ mm).
    """
    rest = text.translate(_ASCII).replace("**", "^").strip()
    if _NO_UNIT.fullmatch(rest):
        return 1.0, []
    if len(rest) > _LONGEST_UNIT:
        return None
    rest = re.sub(r"\^[{(]([-+]?\d+)[})]", r"^\1", rest)
    rest = re.sub(r"^1\s*\(", "1/(", rest)  # as ARM writes it
    scale = 1.0
    if power_of_ten := _POWER_OF_TEN.match(rest):
        scale = 10.0 ** int(power_of_ten[1] or len(power_of_ten[2]))
    if prefix := power_of_ten or _COUNT.match(rest):
        rest = rest[prefix.end() :]
    factors = _factors(rest.strip())
    return None if factors is None else (scale, factors)


def _factors(text: str) -> list[tuple[str, int]] | None:
    factors, below = [], False
    while text:
        match = _FACTOR.match(text)
        if not match:
            return None
        below = below or bool(match["divided"])
        power = 3 if match["cubic"] else int(match["power"] or 1)
        power = -abs(power) if below else power  # "#/cm-3" means per cm³
        inner = _factors(match["group"]) if match["group"] else [(match["name"], 1)]
        if inner is None:
            return None
        factors += [(name, exponent * power) for name, exponent in inner]
        text = text[match.end() :]
    return factors


@functools.cache
def _pint() -> Any:
    import pint

    return pint.UnitRegistry()


def _parse_unit(text: str) -> tuple[float, Any]:
    """The power of ten and the Pint unit. Pint never evaluates the text as an expression."""
    import pint

    parts = split_unit(text)
    if parts is None:
        raise InputError(f"{text!r} is not a unit. Write units like um, g/m3 or cm-3.")
    unit = _pint().dimensionless
    for name, power in parts[1]:
        try:
            unit *= _pint().Unit(_EVERYDAY.get(name, name)) ** power
        except (pint.PintError, ValueError):
            raise InputError(
                f"{name!r} is not a unit. Write units like um, g/m3 or cm-3."
            ) from None
    return parts[0], unit


def _from_text(text: str, name: str) -> Any:
    number = _NUMBER.match(text.strip().replace("−", "-"))
    if not number:
        raise InputError(f"{name} must be a number, with or without a unit, not {text!r}.")
    unit = text.strip()[number.end() :]
    if not unit:
        return float(number.group())
    if re.match(r",\d|\s+\d{3}", unit):
        raise InputError(
            f"{name} is {text!r}. Write the number with a decimal point and no comma or space."
        )
    if not re.search(r"[^\W\d]|[%#]", unit):
        raise InputError(f"{name} must be one number, with or without a unit, not {text!r}.")
    return _quantity(float(number.group()), unit, f"{name} is {text!r}")


def _quantity(magnitude: Any, unit: str, context: str) -> Any:
    try:
        scale, parsed = _parse_unit(unit)
    except InputError as error:
        raise InputError(f"{context}, but {error}") from None
    return _pint().Quantity(magnitude if scale == 1 else magnitude * scale, parsed)


def _from_array(value: Any, name: str) -> Any:
    """A quantity if the array holds one, holds time spans or names its unit; else the array."""
    if hasattr(getattr(value, "data", None), "m_as"):  # xarray around Pint
        return value.data
    if not hasattr(value, "__array__"):
        return value
    array = value if type(value) is np.ndarray else np.asanyarray(value)
    if array.dtype.kind == "m" and np.datetime_data(array.dtype)[0] not in ("Y", "M", "generic"):
        return _pint().Quantity(array / np.timedelta64(1, "s"), "s")
    if array.dtype.kind in "mM":
        raise InputError(f"{name} must be a number or a span of time, not {value!r:.60}.")
    # xarray and pandas keep the unit in attrs; netCDF4, unyt and Astropy in an attribute.
    unit = getattr(value, "attrs", {}).get("units")
    unit = unit or getattr(value, "units", None) or getattr(value, "unit", None)
    if not unit or array.dtype.kind not in "fiu":
        return value
    magnitude = array if np.ma.isMaskedArray(array) else np.asarray(array)
    return _quantity(magnitude, str(unit), f"{name} has the units {str(unit)!r}")


def strip_unit(value: Any, name: str, unit: str) -> Any:
    """The magnitude of a value in `unit`; anything without a unit is in it already.

    It takes Pint quantities, text, time spans, arrays that name their units, and lists of these.
    """
    if isinstance(value, float | int) or (type(value) is np.ndarray and value.dtype.kind == "f"):
        return value
    if isinstance(value, list | tuple):
        return [strip_unit(item, name, unit) for item in value]
    if isinstance(value, str):
        value = _from_text(value, name)
    elif isinstance(value, dt.timedelta):
        value = _pint().Quantity(value.total_seconds(), "s")
    elif not hasattr(value, "m_as"):
        value = _from_array(value, name)
    if not hasattr(value, "m_as"):
        return value
    try:
        # By name, since the quantity may come from the user's own unit registry.
        return value.m_as(str(_parse_unit(unit)[1]))
    except (TypeError, OverflowError):
        wanted = f"a unit that converts to {unit}" if unit else "no unit"
        raise InputError(f"{name} is given in {value.units}, but needs {wanted}.") from None
