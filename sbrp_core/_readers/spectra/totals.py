"""Checking a spectrum against the number, water, rain rate and reflectivity in its own file."""

import contextlib
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sbrp_core._base.errors import InputError, warn
from sbrp_core._base.quantities import Array
from sbrp_core._base.text import one_line
from sbrp_core._base.units import as_number
from sbrp_core._physics.drops import WATER_DENSITY, drop_mass
from sbrp_core._physics.fall_speed import BeardFallSpeed
from sbrp_core._readers.spectra.words import probes, read_words
from sbrp_core._readers.tables.heading import plain, read_unit


class _Moment(NamedTuple):
    unit: str
    per_drop: Callable[[Array], Array]
    """What one drop per m³ of each radius adds, in `unit`."""
    ratio: float
    """The largest ratio that bin centres, fall speeds and the instrument's own filters explain."""
    least: float
    """A difference that is too small to matter."""


def _rain_rate(radii: Array) -> Array:
    return drop_mass(radii) * BeardFallSpeed()(radii) * 3600


_MOMENTS = {
    "number": _Moment("m-3", np.ones_like, 1.2, 0.0),
    "water": _Moment("g/m3", lambda radii: 1e3 * drop_mass(radii), 1.5, 1e-4),
    "rain rate": _Moment("mm/h", _rain_rate, 1.5, 0.05),
    "reflectivity": _Moment("mm6/m3", lambda radii: (2e3 * radii) ** 6, 2.0, 0.0),
}
_NAMES = {
    "water": re.compile(r"lwc|liq\w* ?water|water ?content|^w$"),
    "rain rate": re.compile(r"^(?:r|rr|ri)$|(?:rain|precip)\w* ?(?:rate|intens)|^intensity"),
    "reflectivity": re.compile(r"^(?:z|ze|dbz)$|reflectivity"),
}
_NOT_A_TOTAL = re.compile(r"err|unc|std|dev|flag|qc|snow|king|nevz|wire|pvm|gauge|diff")
_NO_ECHO = -9.9  # dBZ; at or below it, a Parsivel saw no precipitation
_WEATHER = re.compile(r"weather ?code|present ?weather|synop|wawa")
ICE_CODES = (*range(67, 80), *range(85, 91), 93, 96, 99)
"""Snow, hail and other ice in the WMO's tables 4677 and 4680 of present weather."""
_IN_TEXT = re.compile(
    r"(?P<name>[a-z][a-z _]{0,40}?)\s*(?:[(\[](?P<before>[^=:]{1,20})[)\]])?\s*[=:,;\t]\s*"
    r"(?P<value>-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)(?![,.]?\d)[ ,;\t]*(?P<after>[^,;=:\t]{0,20}?)"
    r"\s*(?:[,;\t]|$)"
)


class Total(NamedTuple):
    """A figure that the file gives for each whole record."""

    name: str
    unit: str
    moment: str
    values: Callable[[list[int]], Array]
    """For these records, as written."""


def moment_named(name: str, unit: str, spectrum: str = "") -> str | None:
    """Which total a variable is, unless it is that of another probe than the `spectrum`'s."""
    words = " ".join(re.findall(r"[^\W_]+", plain(name)))
    if _WEATHER.search(words) and not _NOT_A_TOTAL.search(words):
        return "weather"
    if not unit or _NOT_A_TOTAL.search(words) or set(probes(name)) - set(probes(spectrum)):
        return None
    if moment := next((key for key, pattern in _NAMES.items() if pattern.search(words)), None):
        return moment
    said, parsed = read_words(name), read_unit(unit)
    is_number = said.kinds & {"number", "total"} and said.kinds <= {"number", "total", "harmless"}
    understood = is_number and not (said.unknown or said.form or said.logarithm)
    return "number" if understood and parsed and parsed[1:] == (-3, 0) else None


def totals_in_comments(comments: Iterable[str]) -> Iterator[Total]:
    """Figures such as "LWC = 0.42 g/m3" above or below a single spectrum."""
    for line in comments:
        for match in _IN_TEXT.finditer(plain(line[:300])):
            name, unit = match["name"], match["before"] or match["after"]
            if moment := moment_named(name, unit):
                yield constant_total(name, unit, moment, float(match["value"]))


def constant_total(name: str, unit: str, moment: str, value: float) -> Total:
    """The total of a file with one record."""
    return Total(name, unit, moment, lambda rows: np.full(len(rows), value))


def check_totals(totals: Sequence[Total], rows: list[int], radii: Array, numbers: Array) -> None:
    """Warn of each moment of `numbers` [record, bin] that agrees with none of its totals."""
    mismatches = []
    for total in (total for total in totals if total.moment == "weather"):
        with contextlib.suppress(InputError):
            if icy := np.isin(total.values(rows), ICE_CODES).sum():
                share = f" in {icy} of the {len(rows)} records" * (len(rows) > 1)
                warn(
                    f"The file's weather code says that snow, hail or other ice fell{share}. It "
                    "was read as drops, with far too much water. Pick a record of rain."
                )
                break
    for name, moment in _MOMENTS.items():
        stated = []
        for total in (total for total in totals if total.moment == name):
            with contextlib.suppress(InputError):  # a total that cannot be read checks nothing
                stated.append((total, *_converted(total, rows)))
        if not stated:
            continue
        computed = np.nan_to_num(numbers) @ moment.per_drop(radii)
        disagreeing = []
        for total, values, rounding in stated:
            both = (values >= 0) & np.isfinite(numbers).any(axis=1)
            if not both.any():
                continue
            ours, theirs = computed[both].mean(), values[both].mean()
            if max(ours, theirs) <= moment.ratio * min(ours, theirs) + max(moment.least, rounding):
                break
            disagreeing.append(
                f"its {name} is {ours:.4g} {moment.unit}, but the file's "
                f"{one_line(total.name.strip())!r} is {theirs:.4g}"
            )
        else:
            mismatches += disagreeing[:1]
    if mismatches:
        warn(
            f"The spectrum disagrees with its own file: {'; '.join(mismatches)}. Check the units, "
            "the form and whether the sizes are diameters, and that the particles were drops."
        )


def _converted(total: Total, rows: list[int]) -> tuple[Array, float]:
    """The values in the moment's unit, and half of their last printed digit."""
    values, unit = total.values(rows), plain(total.unit)
    if total.moment == "reflectivity" and unit in ("db", "dbz"):
        return np.where(values <= _NO_ECHO, np.nan, 10 ** (values / 10)), 0.0
    parsed = read_unit(unit)
    if total.moment == "water" and parsed and parsed[1:] == (0, 0) and "3" in unit:
        scale = parsed.scale * WATER_DENSITY * 1e3  # a volume of water, as in mm3/m3
    elif total.moment == "reflectivity" and re.fullmatch(r"mm\W*6\W*mm\W*3", unit):
        scale = 1.0  # ARM's slip for mm6/m3
    else:
        scale = as_number(f"1 {unit}", total.name, _MOMENTS[total.moment].unit)
    present = values[np.isfinite(values)]
    digits = next(
        (n for n in range(1, 7) if np.allclose(present, present.round(n), atol=0)), math.inf
    )
    return values * scale, 0.5 * 10.0**-digits * scale
