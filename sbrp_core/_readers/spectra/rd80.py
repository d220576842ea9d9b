"""The Joss–Waldvogel RD-80 impact disdrometer."""

import re
from pathlib import Path
from typing import final

import attrs
import numpy as np

from sbrp_core._model.binned import Binned
from sbrp_core._model.errors import InputError
from sbrp_core._model.reader import SpectrumReader
from sbrp_core._readers.spectra.assembly import assemble
from sbrp_core._readers.spectra.records import mean_record, pick, record_option, timestamp
from sbrp_core._readers.tables.table import read_table
from sbrp_core._readers.text import first_lines

_SENSOR_AREA = 0.005  # m2
# The instrument's 20 classes: the diameters of their edges in mm, and their fall speeds in m/s
# as the disdrometer files of the US DOE ARM user facility list them.
# fmt: off
_DIAMETERS = np.array([
    0.313, 0.405, 0.505, 0.596, 0.715, 0.827, 0.999, 1.232, 1.429, 1.582, 1.748,
    2.077, 2.441, 2.727, 3.011, 3.385, 3.704, 4.127, 4.573, 5.145, 5.600,
])
_FALL_SPEEDS = np.array([
    1.435, 1.862, 2.267, 2.692, 3.154, 3.717, 4.382, 4.986, 5.423, 5.793,
    6.315, 7.009, 7.546, 7.903, 8.258, 8.556, 8.784, 8.965, 9.076, 9.137,
])
# fmt: on
_CLASSES = [f"n{number}" for number in range(1, 21)]


@final
@attrs.frozen
class Rd80(SpectrumReader):
    """Joss–Waldvogel RD-80 tables of drops counted in 20 classes."""

    name = "rd80"
    record: str | int | None = record_option()

    @classmethod
    def recognises(cls, path: Path) -> bool:
        words = (set(re.findall(r"[a-z0-9]+", line.lower())) for line in first_lines(path)[:50])
        return any({"interval", *_CLASSES} <= line for line in words)

    def read(self, path: Path) -> Binned:
        table = read_table(path)
        names = [heading.name for heading in table.headings]
        if not {"interval", *_CLASSES} <= set(names):
            raise InputError("it lacks the RD-80's columns 'Interval [s]' and 'n1' to 'n20'.")
        dates, clocks = (
            table.cells(names.index(name)) if name in names else [""] * len(table.lines)
            for name in ("yyyy mm dd", "hh mm ss")
        )
        rows = pick(list(map(timestamp, dates, clocks)), self.record)
        counts = np.array([table.numbers(names.index(name))[rows] for name in _CLASSES]).T
        seconds = table.numbers(names.index("interval"))[rows]
        if (bad := ~(seconds > 0) | ~(counts >= 0).all(axis=1)).any():
            raise InputError(
                f"line {table.lines[rows[bad.argmax()]]} has a missing or negative count or "
                "interval. Correct it, or pick another record."
            )
        with np.errstate(over="ignore"):
            number = counts / (_SENSOR_AREA * seconds[:, None] * _FALL_SPEEDS)
        radii = _DIAMETERS * 1e-3 / 2
        return assemble(radii[:-1], radii[1:], mean_record(number), "per-bin")
