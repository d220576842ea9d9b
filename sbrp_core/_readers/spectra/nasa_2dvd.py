"""The two-dimensional video disdrometer of NASA's GPM Ground Validation."""

import datetime as dt
import re
from pathlib import Path
from typing import final

import attrs
import numpy as np

from sbrp_core._model.binned import Binned
from sbrp_core._model.errors import InputError
from sbrp_core._model.reader import SpectrumReader
from sbrp_core._readers.spectra.assembly import assemble
from sbrp_core._readers.spectra.records import mean_record, pick, record_option
from sbrp_core._readers.tables.table import read_table
from sbrp_core._readers.text import first_lines

_RADII = np.linspace(0, 10e-3, 51) / 2  # the files do not say: 50 bins of 0.2 mm in diameter
_COLUMNS = 4 + 50
_RECORD = re.compile(r"\W*(?:19|20)\d\d\W+\d{1,3}\W+\d\d?\W+\d\d?[^\w.]")


@final
@attrs.frozen
class Nasa2dvd(SpectrumReader):
    """NASA GPM 2D video disdrometer rows: year, day, hour, minute and 50 values of dN/dD."""

    name = "nasa-2dvd"
    record: str | int | None = record_option()

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return any(
            len(re.split(r"[\s;|]+" if re.search(r"\d[\s;|]+\d", line) else ",", line.strip(",;|")))
            == _COLUMNS
            for line in first_lines(path)[:20]
            if _RECORD.match(line)
        )

    def read(self, path: Path) -> Binned:
        table = read_table(path)
        used = [at for at in range(len(table.headings)) if any(table.cells(at))]
        if len(used) != _COLUMNS:
            raise InputError(f"it has {len(used)} columns, and this layout has {_COLUMNS}.")
        values = np.array([table.numbers(at) for at in used]).T
        rows = pick([_time(*row[:4]) for row in values], self.record)
        if (bad := (values[rows] < 0).any(axis=1)).any():
            raise InputError(
                f"line {table.lines[rows[bad.argmax()]]} has a negative value. Correct it, or "
                "pick another record."
            )
        with np.errstate(over="ignore"):
            density = mean_record(values[rows, 4:]) * 1e3  # from m-3 mm-1
        return assemble(_RADII[:-1], _RADII[1:], density, "dN/dD")


def _time(year: float, day: float, hour: float, minute: float) -> dt.datetime | None:
    try:
        return dt.datetime(int(year), 1, 1) + dt.timedelta(day - 1, hours=hour, minutes=minute)
    except (ValueError, OverflowError):
        return None
