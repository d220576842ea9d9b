"""ICARTT, the text format of airborne campaigns."""

import datetime as dt
import re
from pathlib import Path
from typing import final

import attrs
import numpy as np

from sbrp_core._model.binned import Binned
from sbrp_core._model.drops import Array
from sbrp_core._model.errors import InputError
from sbrp_core._model.options import option
from sbrp_core._readers.spectra import icartt_bins
from sbrp_core._readers.spectra.assembly import assemble
from sbrp_core._readers.spectra.edges import bin_limits
from sbrp_core._readers.spectra.icartt_header import (
    FIRST_LINE,
    Header,
    Variable,
    read_header,
    split,
)
from sbrp_core._readers.spectra.meaning import HeaderReader, Size, concentration_unit, stated_form
from sbrp_core._readers.spectra.probes import pick_probe
from sbrp_core._readers.spectra.records import mean_record, pick, record_option
from sbrp_core._readers.tables.heading import Heading
from sbrp_core._readers.tables.table import Table
from sbrp_core._readers.text import first_lines, read_text

_BELOW_DETECTION = [-float("8" * digits) for digits in range(4, 9)]
_ABOVE_DETECTION = [-float("7" * digits) for digits in range(4, 9)]


@final
@attrs.frozen(kw_only=True)
class Icartt(HeaderReader):
    """ICARTT files of format 1001 with a numbered variable for each bin."""

    name = "icartt"
    record: str | int | None = record_option()
    probe: str | None = option(None, doc="what the names of the bins share, such as CDP_Bin")
    edges: str | list[float] | None = option(
        None, doc="the edges of the bins, such as 2+3+4+6, if the header does not give them"
    )

    @classmethod
    def recognises(cls, path: Path) -> bool:
        lines = first_lines(path)
        return len(lines) > 1 and bool(FIRST_LINE.fullmatch(lines[0])) and not lines[1][0].isdigit()

    @np.errstate(all="ignore")  # absurd values are refused as the bins are assembled
    def read(self, path: Path) -> Binned:
        lines = read_text(path).lstrip().split("\n")
        header = read_header(lines)
        bins = self._bins(header)
        size, lower, upper = self._limits(header, bins)
        form, scale = self._to_si(self._heading(header, bins[0]), size, f"{bins[0].name!r}")
        records = [at for at in range(header.length, len(lines)) if lines[at].strip(", \t")]
        times = [_time(header, lines[at]) for at in records]
        chosen = {records[at] + 1: lines[records[at]] for at in pick(times, self.record)}
        values = mean_record(_values(header, bins, chosen)) * scale
        where = f" on line {min(chosen)}" if len(chosen) == 1 else ""
        return assemble(lower, upper, values, form, [f"{it.name!r}{where}" for it in bins])

    def _bins(self, header: Header) -> list[Variable]:
        groups = icartt_bins.series(header.variables)
        with_unit = {name: it for name, it in groups.items() if concentration_unit(it[0].unit)}
        groups = groups if self.unit is not None or not with_unit else with_unit
        if not groups:
            raise InputError(
                "it has no numbered variables, such as CDP_Bin01 and CDP_Bin02, to hold a "
                "spectrum. Check that it is the file of a particle probe."
            )
        bins = groups[pick_probe(list(groups), self.probe)]
        if len({variable.unit.lower() for variable in bins}) > 1:
            raise InputError(f"the bins from {bins[0].name!r} on differ in unit. Give them one.")
        return bins

    def _limits(self, header: Header, bins: list[Variable]) -> tuple[Size, Array, Array]:
        sizes, unit = icartt_bins.sizes_in_descriptions(bins)
        listed, listed_unit, labels = icartt_bins.sizes_in_comments(header.comments, len(bins))
        if listed and len(sizes) < 2:
            sizes, unit = listed, listed_unit or unit
        if self.edges is not None:
            sizes, unit = _given_edges(self.edges, len(bins)), ""
        if not sizes:
            raise InputError(
                f"its header does not give the sizes of the {len(bins)} bins from "
                f"{bins[0].name!r} on. Give their {len(bins) + 1} edges, as in edges=2+3+4, with "
                "size=diameter and size_unit=um."
            )
        own_line = f"{bins[0].name} {bins[0].description}"
        stated = icartt_bins.stated_size(own_line, labels, " ".join(header.comments[:-1]))
        size, scale = self._to_radius(stated, unit, "the description of the bins")
        if any((np.diff(it) <= 0).any() for role, it in sizes.items() if role != "width"):
            raise InputError("the sizes of its bins do not rise. Give them, as in edges=2+3+4.")
        return size, *bin_limits({role: it * scale for role, it in sizes.items()}, self.centres)

    def _heading(self, header: Header, first: Variable) -> Heading:
        """A heading that says what the variable's line says."""
        own = stated_form(_words(f"{first.name} {first.description}"))
        noted = stated_form(_words(" ".join(header.comments)))
        if noted and "dl" in noted and not own and not self.form:
            raise InputError(
                f"its comments speak of {noted}, but the line of {first.name!r} does not. Give "
                f"form={noted} or form=per-bin."
            )
        return Heading(f"{own or 'N'} [{first.unit}]")


def _words(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", text.lower()))


def _given_edges(given: str | list[float], count: int) -> dict[str, Array]:
    try:
        cells = re.split(r"(?<![eE])[+,;\s]+", given.strip()) if isinstance(given, str) else given
        edges = np.array(cells, dtype=float)
    except (TypeError, ValueError):
        edges = np.empty(0)
    if edges.shape != (count + 1,):
        raise InputError(f"edges must be {count + 1} numbers for {count} bins, as in edges=2+3+4.")
    return {"lower": edges[:-1], "upper": edges[1:]}


def _time(header: Header, line: str) -> dt.datetime | None:
    try:
        return header.midnight + dt.timedelta(seconds=float(split(line[:40])[0]))
    except (ValueError, OverflowError, IndexError):
        return None


def _values(header: Header, bins: list[Variable], lines: dict[int, str]) -> Array:
    """[record, bin] in the file's unit, with NaN where there is no value."""
    values = np.empty((len(lines), len(bins)))
    fills = np.array([variable.fill for variable in bins])
    for row, (number, line) in enumerate(lines.items()):
        cells = split(line)
        if len(cells) != len(header.variables) + 1:
            raise InputError(
                f"line {number} has {len(cells)} values, and the header lists "
                f"{len(header.variables) + 1}. Correct it, or pick another record."
            )
        record = Table((), (number,) * len(bins), [[cells[it.column]] for it in bins], "point")
        values[row] = record.numbers(0)
    values[(values == fills) | np.isin(values, _ABOVE_DETECTION)] = np.nan
    values[np.isin(values, _BELOW_DETECTION)] = 0
    values *= [variable.scale for variable in bins]
    return values
