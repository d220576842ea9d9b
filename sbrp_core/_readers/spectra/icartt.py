"""ICARTT, the text format of airborne campaigns."""

import functools
import re
from pathlib import Path
from typing import final

import attrs
import numpy as np

from sbrp_core._base.errors import InputError, warn
from sbrp_core._base.quantities import Array
from sbrp_core._base.text import one_line
from sbrp_core._readers.spectra.bin_columns import describe_bins, numbered_series, pick_probe
from sbrp_core._readers.spectra.conventions import (
    HeaderReader,
    Quantity,
    concentration_unit,
    why_not_a_number,
)
from sbrp_core._readers.spectra.icartt_header import (
    FIRST_LINE,
    Header,
    Variable,
    read_header,
    split,
)
from sbrp_core._readers.spectra.records import seconds_after
from sbrp_core._readers.spectra.series import Series, TextReader
from sbrp_core._readers.spectra.totals import Total, moment_named
from sbrp_core._readers.spectra.words import read_words
from sbrp_core._readers.tables.table import Table
from sbrp_core._readers.text import first_lines, read_text

# Comments under these keywords say nothing of what the values are.
_ASIDE = re.compile(r"\s*(?:\w+_CONTACT_INFO|UNCERTAINTY|STIPULATIONS|ASSOCIATED|[UL]LOD)", re.I)


@final
@attrs.frozen
class Icartt(HeaderReader, TextReader):
    """ICARTT files of format 1001 with a numbered variable for each bin."""

    name = "icartt"

    @classmethod
    def recognises(cls, path: Path) -> bool:
        lines = first_lines(path)
        return len(lines) > 1 and bool(FIRST_LINE.fullmatch(lines[0])) and not lines[1][0].isdigit()

    def _series(self, path: Path) -> Series:
        lines = read_text(path).lstrip().split("\n")
        header = read_header(lines)
        groups = self._spectra(header)
        stem = pick_probe(list(groups), self.probe)
        bins = groups.pop(stem)
        if len({variable.unit.lower() for variable in bins}) > 1:
            raise InputError(f"the bins from {bins[0].name!r} on differ in unit. Give them one.")
        comments = [line for line in header.comments[:-1] if not _ASIDE.match(line)]
        others = [name for name, group in groups.items() if len(group) == len(bins)]
        texts = [f"{variable.name} : {variable.description}" for variable in bins]
        sizes, words = describe_bins(texts, comments, stem, others)
        # A variable is the number in its bin if its own line gives the bin's extent.
        per_bin = len(describe_bins(texts, [], stem, [])[0].values) > 1 or any(
            "per bin" in read_words(line).kinds and re.search("conc|number", line, re.I)
            for line in comments
        )
        quantity = Quantity(words, bins[0].unit, comments, per_bin)
        lower, upper, encoding = self._interpret(
            f"the line of {bins[0].name!r}", len(bins), sizes, quantity
        )
        rows = {at: line for at, line in enumerate(lines, 1) if at > header.length}
        records = [(at, line) for at, line in rows.items() if line.strip(", \t")]
        values = functools.partial(_values, header, records)
        return Series(
            lower,
            upper,
            encoding,
            [seconds_after(header.midnight, [*split(line[:40]), ""][0]) for _, line in records],
            functools.partial(values, bins, warn_above_limit=True),
            [
                Total(
                    variable.name,
                    variable.unit,
                    moment,
                    functools.partial(_column, header, records, variable),
                )
                for variable in header.variables
                if variable not in bins
                and (moment := moment_named(variable.name, variable.unit, stem))
            ],
            [repr(variable.name) for variable in bins],
            [at for at, _ in records],
        )

    def _spectra(self, header: Header) -> dict[str, list[Variable]]:
        """The series of numbered variables, without those of errors or of other quantities."""
        series = numbered_series([variable.name for variable in header.variables])
        groups = {stem: [header.variables[at] for at in group] for stem, group in series.items()}
        if not groups:
            raise InputError(
                "it has no numbered variables, such as CDP_Bin01 and CDP_Bin02, to hold a "
                "spectrum. Check that it is the file of a particle probe."
            )
        likely = {
            stem: group
            for stem, group in groups.items()
            if concentration_unit(group[0].unit) and not why_not_a_number(stem, group[0].unit)
        }
        return groups if self.unit is not None and self.probe is not None else likely or groups


def _column(
    header: Header, records: list[tuple[int, str]], variable: Variable, rows: list[int]
) -> Array:
    return _values(header, records, [variable], rows)[:, 0]


def _values(
    header: Header,
    records: list[tuple[int, str]],
    variables: list[Variable],
    rows: list[int],
    *,
    warn_above_limit: bool = False,
) -> Array:
    """[record, variable] in the file's unit, with NaN where there is no value."""
    cells = []
    for number, line in (records[row] for row in rows):
        cells.append(split(line))
        if len(cells[-1]) != len(header.variables) + 1:
            raise InputError(
                f"line {number} has {len(cells[-1])} values, and the header lists "
                f"{len(header.variables) + 1}. Correct it, or pick another record."
            )
    table = Table((), tuple(records[row][0] for row in rows), cells, "point")
    values = np.array([table.numbers(variable.column) for variable in variables]).T
    above = np.isin(values, header.flags("ULOD_FLAG", "7"))
    if above.any() and warn_above_limit:
        row, at = np.argwhere(above)[0]
        warn(
            f"Values above the limit of detection were left out ({above.sum()}, the first being "
            f"{one_line(variables[at].name)} on line {table.lines[row]}), so drops are missing."
        )
    values[above | (values == [variable.fill for variable in variables])] = np.nan
    values[np.isin(values, header.flags("LLOD_FLAG", "8"))] = 0
    return np.asarray(values * [variable.scale for variable in variables])
