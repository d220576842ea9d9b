"""Tables of numbers in text files, however they were saved."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Literal, final

import attrs
import numpy as np

from sbrp_core._base.errors import InputError, warn
from sbrp_core._base.quantities import Array
from sbrp_core._readers.opening import PathLike, naming_file
from sbrp_core._readers.tables.heading import Heading, plain
from sbrp_core._readers.tables.layout import find_table
from sbrp_core._readers.tables.numbers import (
    Mark,
    is_absent,
    is_ambiguous,
    is_number,
    mark_shown,
    to_float,
)
from sbrp_core._readers.tables.workbook import is_workbook, sheet_text
from sbrp_core._readers.text import read_text

# Nines, as in -999 and -9999.9, and the defaults of NCAR aircraft files and of netCDF.
_FILL_VALUES = [
    *(-float("9" * whole + "." + "9" * part) for whole in range(3, 9) for part in range(5)),
    -32767.0,
    -32768.0,
]
_NETCDF_FILL = (9.96e36, 9.98e36)  # to however many digits it was printed


def read_table(
    path: PathLike, decimal: Literal["point", "comma"] | None = None, sheet: str | None = None
) -> "Table":
    """The table in an .xlsx workbook, or in text parted by commas, semicolons, tabs or spaces.

    Titles, comments, blank rows and totals are left out, and a row of units joins the header.
    `decimal` settles numbers such as 1,234 in a file that does not show its decimal mark, and
    `sheet` names one of a workbook's several sheets.
    """
    with naming_file(path):
        if sheet is not None and not is_workbook(path):
            raise InputError("it is not a workbook. Leave out the option sheet.")
        text = sheet_text(path, sheet) if is_workbook(path) else read_text(path)
        separator, headings, rows, comments = find_table(text)
    return Table(
        headings=tuple(map(Heading, headings)),
        lines=tuple(row.line for row in rows),
        rows=[row.cells for row in rows],
        decimal=decimal,
        separator=separator,
        comments=tuple(comments),
    )


def _only_mark(cells: Iterable[str]) -> Mark | None:
    marks = set(map(mark_shown, cells)) - {None}
    return marks.pop() if len(marks) == 1 else None


@final
@attrs.frozen(eq=False)
class Table:
    """What `read_table` found. Its errors name the line, and leave the file to the caller."""

    headings: tuple[Heading, ...]
    """One for each column; blank if the file has no header."""
    lines: tuple[int, ...]
    """The line of the file on which each row stands, counted from 1."""
    _rows: Sequence[Sequence[str]] = attrs.field(repr=False)
    _decimal: Mark | None = None
    _separator: str = ","
    comments: tuple[str, ...] = attrs.field(default=(), repr=False)
    """The lines that are neither header nor rows."""

    def find(self, column: str | int) -> int:
        """The index of a column, given its heading, a part of only that, or its place from 1."""
        wanted = plain(str(column))
        if wanted in map(str, range(1, len(self.headings) + 1)):
            return int(wanted) - 1
        texts = [plain(heading.text) for heading in self.headings]
        for matches in (
            [text == wanted for text in texts],
            [heading.name == Heading(wanted).name for heading in self.headings],
            [wanted in text for text in texts],
        ):
            if sum(matches) == 1:
                return matches.index(True)
        raise InputError(
            f"column={column!r} does not name one column. Give its place, from 1 to "
            f"{len(texts)}, or one of {', '.join(map(str, self.headings[:20]))}."
        )

    def cells(self, column: int) -> list[str]:
        """A column's text."""
        return [row[column] if column < len(row) else "" for row in self._rows]

    def numbers(self, column: int, rows: Sequence[int] | None = None) -> Array:
        """A column's numbers as written, with NaN for blanks, NA and fill values like -9999.

        Given the indices of some `rows`, a fault in any other is no error.
        """
        return self._convert(self.cells(column), self.lines, rows)

    def heading_numbers(self) -> Array:
        """The headings as numbers, as a matrix has them; NaN where a heading is not a number."""
        cells = [heading.text if is_number(heading.text) else "" for heading in self.headings]
        return self._convert(cells, [self.lines[0] - 1] * len(cells))

    def _convert(
        self, cells: list[str], lines: Sequence[int], rows: Sequence[int] | None = None
    ) -> Array:
        rows = range(len(cells)) if rows is None else rows
        row = next((row for row in rows if is_ambiguous(cells[row])), None)
        mark = self._decimal or ("point" if row is None else self._settle(cells, row, lines[row]))
        values = np.empty(len(rows))
        for place, row in enumerate(rows):
            cell = cells[row]
            value = to_float(cell, mark)
            if value is None and not self._decimal:
                value = to_float(cell, "comma" if mark == "point" else "point")
            if value is None and is_absent(cell):
                value = math.nan
            if value is None or math.isinf(value):
                wanted = f"a number with a decimal {mark}" if self._decimal else "a number"
                raise InputError(
                    f"line {lines[row]} has {cell!r:.40}, which is not {wanted}. Correct it, or "
                    "take the line out."
                )
            values[place] = value
        netcdf_fill = (values > _NETCDF_FILL[0]) & (values < _NETCDF_FILL[1])
        return np.where(np.isin(values, _FILL_VALUES) | netcdf_fill, np.nan, values)

    @functools.cached_property
    def _shown_mark(self) -> Mark | None:
        return _only_mark(cell for row in self._rows for cell in row)

    def _settle(self, cells: list[str], row: int, line: int) -> Mark:
        """The decimal mark of a column that has a number like 1,234 in this row."""
        if mark := _only_mark(cells):
            return mark
        cell, mark = cells[row], self._shown_mark
        found = f"line {line} has {cell}"
        remedy = "Give decimal=point or decimal=comma to say which is the decimal mark."
        written = {"comma" if "," in cell else "point" for cell in cells if is_ambiguous(cell)}
        if mark is None and "comma" in written:
            raise InputError(
                f"{found}, and the file does not show whether that mark parts thousands. {remedy}"
            )
        # Among whole numbers, or between semicolons, a point may well part thousands.
        may_group = self._separator == ";" or (
            self._separator != "," and any(cell.isdecimal() and len(cell) == 3 for cell in cells)
        )
        if written != {mark} if mark else may_group:
            warn(f"In the table, {found}, read as {to_float(cell, mark or 'point'):g}. {remedy}")
        return mark or "point"
