"""Disdrometers whose text files leave out their size classes."""

import datetime as dt
import re
from pathlib import Path
from typing import Literal, NamedTuple, final

import attrs
import numpy as np

from sbrp_core._base.errors import InputError, warn
from sbrp_core._base.options import option
from sbrp_core._base.quantities import Array
from sbrp_core._physics.fall_speed import BeardFallSpeed
from sbrp_core._readers.spectra import parsivel_logs
from sbrp_core._readers.spectra.raw_counts import refuse_raw_counts
from sbrp_core._readers.spectra.records import by_index
from sbrp_core._readers.spectra.series import Encoding, Series, TextReader
from sbrp_core._readers.spectra.time_rows import time_series
from sbrp_core._readers.tables.numbers import is_number
from sbrp_core._readers.tables.table import Table, read_table
from sbrp_core._readers.text import first_lines, read_text


class _Instrument(NamedTuple):
    edges: Array
    """The diameters in mm that bound its classes."""
    area: float | Array
    """Its sampling area in m², for all classes or for each."""
    fall_speeds: Array | None = None
    """In m/s, if its maker lists them."""

    @property
    def limits(self) -> tuple[Array, Array]:
        radii = self.edges * 1e-3 / 2
        return radii[:-1], radii[1:]


_PARSIVEL_WIDTHS = np.repeat([0.125, 0.25, 0.5, 1, 2, 3], [10, 5, 5, 5, 5, 2])
_PARSIVEL = _Instrument(np.append(0, np.cumsum(_PARSIVEL_WIDTHS)), 0.0054)
# NASA's classes are 3 % larger, and it leaves out drops that touch the edge of the beam.
_NASA_EDGES = 1.03 * _PARSIVEL.edges
_NASA_PARSIVEL = _Instrument(_NASA_EDGES, 180e-6 * (30 - (_NASA_EDGES[1:] + _NASA_EDGES[:-1]) / 4))
_VIDEO = _Instrument(np.linspace(0, 10, 51), 0.01)
# As the disdrometer files of the US DOE ARM user facility list them.
# fmt: off
_RD80 = _Instrument(
    np.array([
        0.313, 0.405, 0.505, 0.596, 0.715, 0.827, 0.999, 1.232, 1.429, 1.582, 1.748,
        2.077, 2.441, 2.727, 3.011, 3.385, 3.704, 4.127, 4.573, 5.145, 5.600,
    ]),
    0.005,
    np.array([
        1.435, 1.862, 2.267, 2.692, 3.154, 3.717, 4.382, 4.986, 5.423, 5.793,
        6.315, 7.009, 7.546, 7.903, 8.258, 8.556, 8.784, 8.965, 9.076, 9.137,
    ]),
)
# fmt: on
_RD80_CLASSES = [f"n{number}" for number in range(1, 21)]

_DENSITY = Encoding("dN/dD", 1e3)  # from m-3 mm-1
_NASA_RECORD = re.compile(r"\W*(?:19|20)\d\d\W+\d{1,3}\W+\d\d?\W+\d\d?[^\w.]")
_NASA_TIME_COLUMNS = 4
_CLOCKS_AGREE = 120  # s


@attrs.frozen
class _Disdrometer(TextReader):
    form: Literal["dN/dD", "counts"] | None = option(
        None, doc="what the values are, in a file without a header; dN/dD is per m3 and mm"
    )
    area: float | None = option(
        None, unit="m2", above=0, doc="the area on which drops were counted; by default nominal"
    )
    interval: float = option(
        60.0, unit="s", above=0, doc="the time over which drops were counted, if the file lacks it"
    )

    def _counts(self, instrument: _Instrument) -> Encoding:
        """Drops that fall on an area in a time came from a column as tall as they fall in it."""
        speeds = instrument.fall_speeds
        if speeds is None:
            speeds = BeardFallSpeed()(np.mean(instrument.limits, axis=0))
        return Encoding("per-bin", 1 / ((self.area or instrument.area) * self.interval * speeds))

    def _encoding(self, instrument: _Instrument, values: Array, usual: str) -> Encoding:
        """Counts and dN/dD come in one layout, and only whole numbers tell them apart."""
        values = values[values > 0]
        seen = "counts" if (values == values.round()).all() else "dN/dD"
        form = self.form or ("counts" if self.area else None)
        if form is None and values.size and seen != usual:
            raise InputError(
                f"{'all' if seen == 'counts' else 'not all'} its values are whole numbers, so they "
                f"are likely {seen}. If so, give form={seen}; this layout usually holds {usual}. "
                f"Counts are taken over area={np.max(instrument.area):.2g}m2 and interval=60s "
                "unless you give others, and dN/dD per m3 and mm."
            )
        return self._counts(instrument) if (form or usual) == "counts" else _DENSITY

    def _nasa_series(self, path: Path, instrument: _Instrument) -> Series:
        table, expected = read_table(path), _NASA_TIME_COLUMNS + instrument.edges.size - 1
        used = [at for at in range(len(table.headings)) if any(table.cells(at))]
        if len(used) != expected:
            raise InputError(f"it has {len(used)} columns, and this layout has {expected}.")
        stamps, bins = used[:_NASA_TIME_COLUMNS], used[_NASA_TIME_COLUMNS:]
        times = [_nasa_time(*row) for row in zip(*map(table.numbers, stamps), strict=True)]
        encoding = self._encoding(instrument, _all_numbers(table, bins), "dN/dD")
        return time_series(table, bins, instrument.limits, encoding, times)


def _all_numbers(table: Table, columns: list[int]) -> Array:
    return np.array([table.numbers(column) for column in columns]).T


def _is_nasa(lines: list[str], instrument: _Instrument) -> bool:
    """Whether a row is the year, day, hour and minute, and then a value for each class."""
    return any(
        len(re.split(r"[\s;|]+" if re.search(r"\d[\s;|]+\d", line) else ",", line.strip(",;|")))
        == _NASA_TIME_COLUMNS + instrument.edges.size - 1
        for line in lines[:20]
        if _NASA_RECORD.match(line)
    )


def _nasa_time(year: float, day: float, hour: float, minute: float) -> dt.datetime | None:
    try:
        return dt.datetime(int(year), 1, 1) + dt.timedelta(day - 1, hours=hour, minutes=minute)
    except (ValueError, OverflowError):
        return None


@final
@attrs.frozen
class Nasa2dvd(_Disdrometer):
    """NASA GPM 2D video disdrometer rows: year, day, hour, minute and 50 values of dN/dD."""

    name = "nasa-2dvd"

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return _is_nasa(first_lines(path), _VIDEO)

    def _series(self, path: Path) -> Series:
        return self._nasa_series(path, _VIDEO)


@final
@attrs.frozen
class Parsivel(_Disdrometer):
    """OTT Parsivel telegrams or logs with field 90, log10 of dN/dD; or NASA GPM's rows of dN/dD."""

    name = "parsivel"

    @classmethod
    def recognises(cls, path: Path) -> bool:
        lines = first_lines(path)
        logged = parsivel_logs.has_telegrams(lines) or parsivel_logs.has_rows(lines)
        return logged or _is_nasa(lines, _PARSIVEL)

    def _series(self, path: Path) -> Series:
        lines = first_lines(path)
        telegrams, rows = parsivel_logs.has_telegrams(lines), parsivel_logs.has_rows(lines)
        if not rows and _is_nasa(lines, _PARSIVEL):
            return self._nasa_series(path, _NASA_PARSIVEL)
        if not rows and not any(line.startswith("90:") for line in lines):
            refuse_raw_counts(lines)
        if self.form == "counts" or self.area:
            raise InputError("its field 90 holds no counts. Leave out the options form and area.")
        read = parsivel_logs.read_telegrams if telegrams else parsivel_logs.read_rows
        table, times, faults, clock_offset = read(read_text(path))
        if abs(clock_offset) > _CLOCKS_AGREE and not by_index(self.record):
            warn(
                f"The sensor's clock is {clock_offset / 60:+.0f} minutes from the logger's. The "
                "record was picked by the logger's."
            )
        bins = range(len(table.headings))[-parsivel_logs.CLASSES :]
        encoding = _DENSITY._replace(logarithm="log10")
        return time_series(table, bins, _PARSIVEL.limits, encoding, times, faults)


@final
@attrs.frozen
class Rd80(_Disdrometer):
    """Joss–Waldvogel RD-80 tables of drops counted in 20 classes."""

    name = "rd80"

    @classmethod
    def recognises(cls, path: Path) -> bool:
        words = (set(re.findall(r"[a-z0-9]+", line.lower())) for line in first_lines(path)[:50])
        return any({"interval", *_RD80_CLASSES} <= line for line in words)

    def _series(self, path: Path) -> Series:
        table = read_table(path)
        names = [heading.name for heading in table.headings]
        if set(_RD80_CLASSES) <= set(names):
            bins = [names.index(name) for name in _RD80_CLASSES]
        else:
            bins = [at for at in range(len(names)) if is_number(table.cells(at)[0])]
        if len(bins) != len(_RD80_CLASSES):
            raise InputError(
                "it has neither the RD-80's columns 'n1' to 'n20', nor just 20 columns of numbers."
            )
        counts = _all_numbers(table, bins)
        encoding = self._encoding(_RD80, counts, "counts")
        seconds = np.full(len(counts), self.interval)
        if "interval" in names and encoding.form == "per-bin":
            heading = table.headings[names.index("interval")]
            seconds = table.numbers(names.index("interval")) * (
                heading.scale("s") if heading.unit else 1
            )
        faults = {
            int(row): f"line {table.lines[row]} has a missing or negative count or interval."
            for row in np.flatnonzero(~(seconds > 0) | ~(counts >= 0).all(axis=1))
        }
        series = time_series(table, bins, _RD80.limits, encoding, faults=faults)
        per_interval = counts * (self.interval / seconds)[:, None]
        return attrs.evolve(series, values=lambda rows: per_interval[rows])
