"""The OTT Parsivel laser disdrometer."""

import re
from pathlib import Path
from typing import final

import attrs
import numpy as np

from sbrp_core._model.binned import Binned
from sbrp_core._model.drops import Array
from sbrp_core._model.errors import InputError
from sbrp_core._model.reader import SpectrumReader
from sbrp_core._readers.spectra.assembly import assemble
from sbrp_core._readers.spectra.records import mean_record, pick, record_option, timestamp
from sbrp_core._readers.tables.table import Table
from sbrp_core._readers.text import first_lines, read_text

_WIDTHS = np.repeat([0.125, 0.25, 0.5, 1, 2, 3], [10, 5, 5, 5, 5, 2])  # mm of diameter
_RADII = np.append(0, np.cumsum(_WIDTHS)) * 1e-3 / 2
_EMPTY = -9.999
_CLOCK, _DATE, _DENSITY = "20", "21", "90"
_FIELD = re.compile(r"[\s\x00-\x03]*(\d\d):(.*)")

_Telegram = dict[str, tuple[int, str]]  # each field's line and text


@final
@attrs.frozen
class Parsivel(SpectrumReader):
    """OTT Parsivel telegrams of numbered lines, whose field 90 is log10 of dN/dD."""

    name = "parsivel"
    record: str | int | None = record_option()

    @classmethod
    def recognises(cls, path: Path) -> bool:
        lines = first_lines(path)
        fields = {match[1] for line in lines if (match := _FIELD.match(line))}
        return _DENSITY in fields or any(line.upper().startswith("TYP OP4") for line in lines[:5])

    def read(self, path: Path) -> Binned:
        telegrams = _telegrams(read_text(path))
        times = [
            timestamp(
                "-".join(reversed(fields.get(_DATE, (0, ""))[1].split("."))),
                fields.get(_CLOCK, (0, ""))[1],
            )
            for fields in telegrams
        ]
        densities = np.array([_density(telegrams[at]) for at in pick(times, self.record)])
        return assemble(_RADII[:-1], _RADII[1:], mean_record(densities), "dN/dD")


def _telegrams(text: str) -> list[_Telegram]:
    telegrams: list[_Telegram] = []
    for line, content in enumerate(text.split("\n"), 1):
        if match := _FIELD.match(content):
            if not telegrams or match[1] in telegrams[-1]:
                telegrams.append({})
            telegrams[-1][match[1]] = (line, match[2].strip())
    return telegrams


def _density(fields: _Telegram) -> Array:
    """dN/dD in m⁻⁴."""
    if _DENSITY not in fields:
        raise InputError(
            f"the telegram on line {min(fields.values())[0]} has no field 90, which holds the "
            "spectrum. It is cut short, or the instrument was not set to send it."
        )
    line, text = fields[_DENSITY]
    cells = [cell.strip().replace(",", ".") for cell in text.rstrip("; \t").split(";")]
    if len(cells) != _WIDTHS.size or len(cells[-1]) < min(map(len, cells[:-1])):
        raise InputError(
            f"field 90 on line {line} does not have its {_WIDTHS.size} whole values. Check that "
            "the file was copied whole, or pick another record."
        )
    logarithms = Table((), (line,) * len(cells), [[cell] for cell in cells], "point").numbers(0)
    with np.errstate(over="ignore"):
        return np.where(logarithms == _EMPTY, 0, 10**logarithms * 1e3)
