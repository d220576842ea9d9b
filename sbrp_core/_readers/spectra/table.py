"""A spectrum as a table with one bin a row, or spectra with one time a row and one bin a column."""

import re
from pathlib import Path
from typing import final

import attrs
import numpy as np

from sbrp_core._base.errors import InputError, warn
from sbrp_core._base.options import option
from sbrp_core._base.quantities import Array
from sbrp_core._readers.opening import binary_kind, first_bytes
from sbrp_core._readers.spectra import bin_columns, table_columns
from sbrp_core._readers.spectra.assembly import check_bin_count
from sbrp_core._readers.spectra.conventions import (
    HeaderReader,
    Quantity,
    Sizes,
    concentration_unit,
    why_not_a_number,
)
from sbrp_core._readers.spectra.edges import bin_limits
from sbrp_core._readers.spectra.raw_counts import refuse_raw_counts
from sbrp_core._readers.spectra.series import Series, TextReader
from sbrp_core._readers.spectra.time_rows import time_series
from sbrp_core._readers.spectra.totals import (
    totals_in_comments,
)
from sbrp_core._readers.spectra.words import Size, read_words
from sbrp_core._readers.tables.heading import Heading, split_heading
from sbrp_core._readers.tables.numbers import Mark, is_number
from sbrp_core._readers.tables.table import Table, read_table
from sbrp_core._readers.tables.workbook import is_workbook
from sbrp_core._readers.text import first_lines, read_text

_ROW = re.compile(r'^[ \t"]*[\d.,eE+-]+[ \t";,]+[^\n]{0,40}$', re.MULTILINE)


@final
@attrs.frozen
class SpectrumTable(HeaderReader, TextReader):
    """A table in text or a workbook: one bin a row, or one time a row and one bin a column."""

    name = "table"
    column: str | None = option(None, doc="the concentrations: a heading, or a place from 1")
    columns: str | None = option(
        None, doc="what each column is, such as lower+upper+value or centre+width+skip+value"
    )
    decimal: Mark | None = option(None, doc="the decimal mark, if the file does not show it")
    sheet: str | None = option(None, doc="the name of a sheet, if a workbook has several")

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return binary_kind(first_bytes(path, 16)) is None or is_workbook(path)

    def _series(self, path: Path) -> Series:
        if not is_workbook(path):
            refuse_raw_counts(first_lines(path))
            check_bin_count(sum(1 for _ in _ROW.finditer(read_text(path))))
        table = read_table(path, self.decimal, self.sheet)
        if self.columns is not None:
            return self._bins_in_rows(table, self._parse_columns_option(table))
        coordinate = table_columns.varying_coordinate(table)
        sizes = {} if coordinate else table_columns.size_columns(table)
        if set(sizes) - {"width"}:
            return self._bins_in_rows(table, sizes)
        if groups := self._bin_series(table):
            return self._bins_in_columns(table, groups)
        raise InputError(table_columns.why_no_spectrum(table, coordinate))

    def _parse_columns_option(self, table: Table) -> dict[str, int]:
        columns = table_columns.parse_columns_option(self.columns, len(table.headings))
        if not set(columns) - {"width", "value"}:
            raise InputError("columns names no size. List lower, upper, centre or edge in it.")
        cells = table.cells(0)
        counted = any(cells == [str(row + start) for row in range(len(cells))] for start in (0, 1))
        named = len(str(self.columns).split("+"))
        if counted and 0 in columns.values() and named < len(table.headings):
            warn("The first column only counts the rows. If it holds no sizes, list it as skip.")
        if "centre" in columns and table_columns.holds_ranges(table, columns["centre"]):
            columns["range"] = columns.pop("centre")
        return columns

    def _bins_in_rows(self, table: Table, columns: dict[str, int]) -> Series:
        check_bin_count(len(table.lines))
        if self.edges is not None:
            raise InputError("it has one bin a row, with its size. Leave out the option edges.")
        chosen = [columns.pop("value")] if "value" in columns else []
        if self.column is not None:
            chosen = [table.find(self.column)]
        if not chosen and np.isfinite(table.heading_numbers()).sum() > 1:
            raise InputError(
                f"it has numbers for headings, above line {table.lines[0]}. If these are sizes, "
                "head the first column 'time'. If each column is a spectrum, give column=..."
            )
        chosen = chosen or table_columns.value_columns(table.headings, list(columns.values()))
        size, radii = self._radii(table, columns)
        readings = [self._one_column(table, radii, column, size) for column in chosen]
        if len(readings) > 1:
            numbers = [reading.numbers([0]) for reading in readings]
            if not np.allclose(numbers, numbers[0], rtol=0.02, atol=0, equal_nan=True):
                choices = ", ".join(str(table.headings[at]) for at in chosen[:10])
                raise InputError(
                    f"several columns hold concentrations ({choices}). Choose one by its heading "
                    f"or its place, as in column={chosen[0] + 1}."
                )
        totals = [*totals_in_comments(table.comments), *table_columns.column_totals(table, chosen)]
        return attrs.evolve(readings[0], totals=totals)

    def _radii(self, table: Table, columns: dict[str, int]) -> tuple[Size, dict[str, Array]]:
        headings = {role: table.headings[at] for role, at in columns.items()}
        for heading in headings.values():
            if re.search(r"(?<![a-z])(?:log|ln|lg)", f"{heading.name} {heading.unit}"):
                raise InputError(f"{heading} is a logarithm. Convert it to the size itself.")
        # What one of the columns says holds for those that are silent.
        size = next(
            filter(None, (read_words(heading.name).size for heading in headings.values())), None
        )
        unit = next(filter(None, (heading.unit for heading in headings.values())), "")
        if "range" in columns:
            sizes = table_columns.read_ranges(table, columns["range"])
            own = sizes.unit or headings["range"].unit or unit
            size, scale = self._to_radius(
                size, own, table_columns.column_name(table, columns["range"])
            )
            return size, {role: values * scale for role, values in sizes.values.items()}
        if "lower" in headings and "upper" in headings:
            headings = {role: headings[role] for role in ("lower", "upper")}
        radii = {}
        for role, heading in headings.items():
            what = table_columns.column_name(table, columns[role])
            known, scale = self._to_radius(size, heading.unit or unit, what)
            radii[role] = table.numbers(columns[role]) * scale
        if set(radii) == {"centre"} and "mean" in headings["centre"].name and self.columns is None:
            steps = np.diff(radii["centre"])
            if (steps > 0).any() and (steps < 0).any():
                raise InputError(
                    f"{headings['centre']} rises and falls, so it is likely that of whole clouds "
                    "and not of bins. Give a table with one bin a row, in order of size."
                )
        return known, radii

    def _one_column(self, table: Table, radii: dict[str, Array], column: int, size: Size) -> Series:
        others = (other for at, other in enumerate(table.headings) if at != column)
        both = {"radius", "diameter"} <= {read_words(other.name).size for other in others}
        quantity = Quantity(*split_heading(table.headings[column].text), table.comments)
        encoding = self._encoding(
            quantity, None if both else size, table_columns.column_name(table, column)
        )
        rows, values = _rising_rows(table, radii), table.numbers(column)
        radii = {role: sizes[rows] for role, sizes in radii.items()}
        if "edge" in radii or (set(radii) == {"lower"} and np.isnan(values[rows[-1]])):
            edges = radii.get("edge", radii.get("lower", np.empty(0)))
            rows = _rows_between_edges(rows, values)
            radii = {"lower": edges[:-1], "upper": edges[1:]}
        names = [f"line {table.lines[row]}" for row in rows]
        limits = bin_limits(radii, self.centres)
        return Series(*limits, encoding, [None], lambda _: values[None, rows], bin_names=names)

    def _bin_series(self, table: Table) -> dict[str, list[int]]:
        """The columns of each spectrum, in a table with one time a row."""
        if not any(heading.text for heading in table.headings):
            numeric = [at for at in range(len(table.headings)) if is_number(table.cells(at)[0])]
            return {"": numeric} if numeric and self.edges is not None else {}
        parts = [table_columns.name_and_unit(heading) for heading in table.headings]
        groups = bin_columns.numbered_series([name for name, _ in parts])
        groups = {stem: group for stem, group in groups.items() if len(group) > 2 or not stem}
        likely = {
            stem: group
            for stem, group in groups.items()
            if not why_not_a_number(re.sub(r"[<>≤≥]", "", stem), parts[group[0]][1])
        }
        with_unit = {stem: group for stem, group in likely.items() if parts[group[0]][1]}
        return groups if self.probe is not None else with_unit or likely or groups

    def _bins_in_columns(self, table: Table, groups: dict[str, list[int]]) -> Series:
        stem = bin_columns.pick_probe(list(groups), self.probe)
        bins = groups.pop(stem)
        table_columns.check_neighbours(table, bins)
        names, units = zip(
            *(table_columns.name_and_unit(table.headings[at]) for at in bins), strict=True
        )
        if len(set(map(concentration_unit, units))) > 1:
            raise InputError(f"the bins from {table.headings[bins[0]]} on differ in unit.")
        others = [name for name, group in groups.items() if len(group) == len(bins)]
        sizes, words = bin_columns.describe_bins(names, table.comments, stem, others)
        corner = Heading(re.split(r"\\| / ", table.headings[0].text)[-1])
        if 0 not in bins and table_columns.names_a_size(corner.name):
            size = sizes.size or read_words(corner.name).size
            sizes = Sizes(sizes.values, size, sizes.unit or corner.unit)
        # As in ICARTT, a name that gives a bin's extent makes the value the number in it.
        said = read_words(words).kinds
        per_bin = bool(units[0]) and ("number" in said or "upper" in sizes.values)
        what = "it has numbers for headings, one bin a column, and" if not stem else f"{stem!r}"
        quantity = Quantity(words, units[0], table.comments, per_bin)
        lower, upper, encoding = self._interpret(
            what if names[0] else "it", len(bins), sizes, quantity
        )
        return time_series(table, bins, (lower, upper), encoding)


def _rising_rows(table: Table, radii: dict[str, Array]) -> list[int]:
    """The rows in order of size."""
    for values in radii.values():
        if (bad := ~(values >= 0)).any():
            raise InputError(
                f"line {table.lines[bad.argmax()]} has a missing or negative size. Correct it, "
                "or start the line with # to leave it out."
            )
    sizes = next(values for role, values in radii.items() if role != "width")
    rows = np.argsort(sizes, kind="stable")
    if (same := np.diff(sizes[rows]) == 0).any():
        first, second = (table.lines[row] for row in rows[same.argmax() :][:2])
        raise InputError(
            f"lines {first} and {second} have the same size. Keep one spectrum in a table, with "
            "each bin once."
        )
    return [int(row) for row in rows]


def _rows_between_edges(rows: list[int], values: Array) -> list[int]:
    """The rows that hold a bin, where one column has all the edges and so one row is spare."""
    if len(rows) > 1 and np.isnan(values[rows[-1]]):
        return rows[:-1]
    if len(rows) > 1 and np.isnan(values[rows[0]]):
        return rows[1:]
    raise InputError(
        "it has as many edges as concentrations. Add the last edge on a row of its own, or say "
        "which edges they are, as in columns=lower+value or columns=upper+value."
    )
