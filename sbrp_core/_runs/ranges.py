"""Lists and ranges in a sweep: "0.5,1,2g/m3", "9:15:2um", and the same in a plugin's options."""

import collections
import itertools
import math
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sbrp_core._base.errors import InputError
from sbrp_core._base.options import accepted_types, option_fields
from sbrp_core._base.units import as_number
from sbrp_core._model.scheme import BulkScheme
from sbrp_core._plugins.factories import parse_spec
from sbrp_core._plugins.registry import registry
from sbrp_core._runs import guards
from sbrp_core._spectra.aerosol import UNITS

_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)(.*)", re.DOTALL)
# A quoted value, which stays whole; or an option with all that follows it up to the next option.
_OPTION = re.compile(r'"(?:[^"\\]|\\.)*"|([\w-]+)\s*=([^,"=]+(?:,[^,"=]+)*)(?=,|\Z)')


def numbers_in(text: str, name: str, to_si: Callable[[str], float]) -> list[float]:
    """The values of a list, or of a range with both ends. The last unit serves those with none."""
    if re.search(r"\d,0\d", text):
        raise InputError(f"{name} is {text!r}, but commas separate values. Use a decimal point.")
    parts = re.split("[,:]", text)
    units = [match[2] if (match := _NUMBER_AND_UNIT.fullmatch(part)) else "?" for part in parts]
    values = [
        to_si(part if unit.strip() else part + units[-1])
        for part, unit in zip(parts, units, strict=True)
    ]
    if ":" in text:
        size = _NUMBER_AND_UNIT.fullmatch(parts[-1])
        # As a difference, since 10 degC is not 10 K.
        step = to_si(f"{2 * float(size[1])}{units[-1]}") - values[-1] if size else 0
        if "," in text or len(values) != 3 or step <= 0 or values[1] < values[0]:
            raise InputError(f"A range of {name} is first:last:step and rises, unlike {text!r}.")
        guards.check_members((values[1] - values[0]) / step)
        values = np.arange(values[0], values[1] + step * 1e-6, step).tolist()
    return [rounded(value) for value in values]


def rounded(value: float) -> float:
    """Without the round-off of a change of unit, so that a coordinate is what was typed."""
    return float(f"{value:.12g}")


def expanded(kinds: tuple[str, ...], spec: Any) -> list[Any]:
    """One name for each combination of the lists and ranges among a plugin's options."""
    if not isinstance(spec, str) or ":" not in spec:
        return [spec]
    name, _, options = spec.partition(":")
    cls = registry.find(kinds, name.strip()).target
    pieces, start = [[f"{name}:"]], 0
    for match in _OPTION.finditer(options):
        if match[1] and re.search("[,:]", match[2]):
            pieces += [[options[start : match.start(2)]], _values(cls, match[1], match[2])]
            start = match.end(2)
    pieces.append([options[start:]])
    guards.check_members(math.prod(map(len, pieces)))
    return ["".join(choice) for choice in itertools.product(*pieces)]


def _values(cls: type, key: str, text: str) -> list[str]:
    fields, key = option_fields(cls), key.replace("-", "_")
    field = fields.get(key) or fields.get(key.lower())
    types = accepted_types(cls, field) if field else ()
    numeric = float in types or (int in types and ":" in text)  # a float would round a long seed
    if field is None or not numeric or "none" in text:
        return text.split(",")
    unit = field.metadata.get("unit", "")
    return [
        f"{value:.12g}" for value in numbers_in(text, key, lambda part: as_number(part, key, unit))
    ]


def _held(plugin: Any) -> Iterator[tuple[str, Any, str]]:
    """The name, value and unit of its options, and of those of each mode of its aerosol."""
    for key, field in option_fields(type(plugin)).items():
        yield key, getattr(plugin, field.name), field.metadata.get("unit", "")
    for place, mode in enumerate(getattr(getattr(plugin, "aerosol", None), "modes", ()), start=1):
        for key in mode._fields[:4]:
            yield f"aerosol{place if place > 1 else ''}_{key}", getattr(mode, key), UNITS[key]


def varied_options(given: list[Any], plugins: list[Any]) -> dict[str, tuple[list[float], str]]:
    """The numeric options that differ between plugins of one class: their values, and unit."""
    values: dict[str, tuple[list[float], str]] = {}
    seen = collections.defaultdict[tuple[str, type], set[float | None]](set)
    for place, (spec, plugin) in enumerate(zip(given, plugins, strict=True)):
        # What a scheme's name leaves out may be diagnosed from each run, so it is not known here.
        by_name = isinstance(spec, str) and isinstance(plugin, BulkScheme)
        written = {key.replace("-", "_").lower() for key in parse_spec(spec)[1]} if by_name else ()
        for key, value, unit in _held(plugin):
            if type(value) not in (int, float) or (by_name and key.lower() not in written):
                seen[key, type(plugin)].add(None)
                continue
            seen[key, type(plugin)].add(value)
            if key not in values:
                values[key] = [math.nan] * len(plugins), unit
            values[key][0][place] = rounded(value)
    return {key: values[key] for (key, _), found in seen.items() if len(found) > 1}
