"""A spectrum as a table with one bin a row."""

import re
from pathlib import Path
from typing import final

import attrs
import numpy as np

from sbrp_core._model.binned import Binned
from sbrp_core._model.drops import Array
from sbrp_core._model.errors import InputError, suggest
from sbrp_core._model.options import option
from sbrp_core._readers.opening import binary_kind, first_bytes
from sbrp_core._readers.spectra import roles
from sbrp_core._readers.spectra.assembly import Form, assemble, check_bin_count, number_per_bin
from sbrp_core._readers.spectra.edges import bin_limits
from sbrp_core._readers.spectra.meaning import HeaderReader, Size
from sbrp_core._readers.tables.numbers import Mark
from sbrp_core._readers.tables.table import Table, read_table
from sbrp_core._readers.text import read_text

_ROW = re.compile(r'^[ \t"]*\d', re.MULTILINE)
_ROLES = ("lower", "upper", "centre", "width", "edge", "value", "skip")


@final
@attrs.frozen(kw_only=True)
class SpectrumTable(HeaderReader):
    """A table of text with one bin a row: its edges or centre, and its concentration."""

    name = "table"
    column: str | None = option(None, doc="the concentrations: a heading, or a place from 1")
    columns: str | None = option(
        None, doc="what each column is, such as lower+upper+value or centre+width+skip+value"
    )
    decimal: Mark | None = option(None, doc="the decimal mark, if the file does not show it")
    fill: float | None = option(None, doc="a fill value besides NaN, NA, -999 and the like")

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return binary_kind(first_bytes(path, 16)) is None

    @np.errstate(all="ignore")  # absurd values are refused as the bins are assembled
    def read(self, path: Path) -> Binned:
        check_bin_count(sum(1 for _ in _ROW.finditer(read_text(path))))
        table = read_table(path, self.decimal)
        if np.isfinite(table.heading_numbers()).sum() > 1:
            raise InputError(
                f"it has numbers for headings, above line {table.lines[0]}. Give a table with "
                "one bin a row, and a number in each cell."
            )
        size_columns, value_columns = self._choose_columns(table)
        size, radii = self._radii(table, size_columns)
        rows = _rising_rows(table, radii)
        readings = [self._concentrations(table, column, size) for column in value_columns]
        radii = {role: values[rows] for role, values in radii.items()}
        if "edge" in radii or (set(radii) == {"lower"} and np.isnan(readings[0][0][rows[-1]])):
            edges = radii.get("edge", radii.get("lower", np.empty(0)))
            rows = _rows_between_edges(rows, readings[0][0])
            radii = {"lower": edges[:-1], "upper": edges[1:]}
        lower, upper = bin_limits(radii, self.centres)
        if len(readings) > 1:
            numbers = [number_per_bin(lower, upper, it[rows], form) for it, form in readings]
            if not np.allclose(numbers, numbers[0], rtol=0.02, atol=0, equal_nan=True):
                listed = ", ".join(str(table.headings[at]) for at in value_columns[:10])
                raise InputError(
                    f"several columns hold concentrations ({listed}). Choose one by its heading "
                    f"or its place, as in column={value_columns[0] + 1}."
                )
        values, form = readings[0]
        return assemble(lower, upper, values[rows], form, [f"line {table.lines[r]}" for r in rows])

    def _choose_columns(self, table: Table) -> tuple[dict[str, int], list[int]]:
        headings = table.headings
        if self.columns is not None:
            sizes = _listed_columns(self.columns, len(headings))
        elif any(heading.text for heading in headings):
            sizes = roles.size_columns(headings)
        else:
            sizes = {}
        values = [sizes.pop("value")] if "value" in sizes else []
        if self.column is not None:
            values = [table.find(self.column)]
        if not set(sizes) - {"width"}:
            found = ", ".join(str(heading) for heading in headings[:10] if heading.text)
            raise InputError(
                (f"none of its headings ({found}) names a size." if found else "it has no header.")
                + " Head the columns like 'diameter (um), N (cm-3)', or say what each is, as in "
                "columns=centre+value or columns=lower+upper+value, with the options size, "
                "size_unit, form and unit."
            )
        values = values or roles.value_columns(headings, list(sizes.values()))
        if not values:
            raise InputError(
                f"none of its headings ({', '.join(map(str, headings[:10]))}) names a number of "
                "drops per volume, like 'N (cm-3)'. Choose a column, as in column=2."
            )
        return sizes, values

    def _radii(self, table: Table, columns: dict[str, int]) -> tuple[Size, dict[str, Array]]:
        headings = {role: table.headings[at] for role, at in columns.items()}
        # What one of the columns says holds for those that are silent.
        size = next(filter(None, (roles.stated_size(it.name) for it in headings.values())), None)
        unit = next(filter(None, (heading.unit for heading in headings.values())), "")
        if "lower" in headings and "upper" in headings:
            headings = {role: headings[role] for role in ("lower", "upper")}
        radii = {}
        for role, heading in headings.items():
            what = _column_name(table, columns[role])
            known, scale = self._to_radius(size, heading.unit or unit, what)
            radii[role] = table.numbers(columns[role]) * scale
        return known, radii

    def _concentrations(self, table: Table, column: int, size: Size) -> tuple[Array, Form]:
        others = (it for at, it in enumerate(table.headings) if at != column)
        both = {"radius", "diameter"} <= {roles.stated_size(it.name) for it in others}
        heading, what = table.headings[column], _column_name(table, column)
        form, scale = self._to_si(heading, None if both else size, what)
        values = table.numbers(column)
        if self.fill is not None:
            values[values == self.fill] = np.nan
        if (negative := values < 0).any():
            row = negative.argmax()
            raise InputError(
                f"line {table.lines[row]} has a negative concentration, {values[row]:g}. Correct "
                f"it, or give fill={values[row]:g} if it stands for no value."
            )
        return values * scale, form


def _column_name(table: Table, column: int) -> str:
    heading = table.headings[column]
    return f"the heading {heading}" if heading.text else f"column {column + 1}"


def _listed_columns(listed: object, count: int) -> dict[str, int]:
    names = re.findall(r"\w+", str(listed).lower().replace("center", "centre"))
    for name in names:
        if name not in _ROLES:
            raise InputError(f"columns cannot hold {name!r}. {suggest(name, _ROLES)}")
        if name != "skip" and names.count(name) > 1:
            raise InputError(f"columns has {name!r} twice. Write skip for all but one.")
    if len(names) > count:
        raise InputError(f"columns lists {len(names)}, but the table has {count}. List fewer.")
    return {name: at for at, name in enumerate(names) if name != "skip"}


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
