"""The published tables beside this file, and their interpolation."""

from importlib import resources
from typing import NamedTuple, final

import numpy as np

from sbrp_core import Array
from sbrp_core.numerics import look_up

# Puts a value that is on a node, to round-off, in the cell below it.
_JUST_UNDER = 1 - 1e-12


class PublishedTable(NamedTuple):
    """Values by collector radius in µm (rows) and by radius ratio or smaller radius (columns)."""

    rows: Array
    columns: Array
    values: Array


def published_table(name: str) -> PublishedTable:
    """The table in ``name.csv``."""
    text = resources.files(__name__).joinpath(f"{name}.csv").read_text(encoding="utf-8")
    cells = np.loadtxt(text.splitlines(), delimiter=",")
    return PublishedTable(cells[1:, 0], cells[0, 1:], cells[1:, 1:])


def _resample(values: Array, nodes: Array, new_nodes: Array) -> Array:
    """Interpolate each row linearly, holding its end values, and transpose."""
    return np.array([np.interp(new_nodes, nodes, row) for row in values]).T


@final
class Bilinear:
    """Bilinear interpolation that holds the edge values, in few passes over its arguments.

    Every row must lie on a whole µm and every column on a multiple of `spacing`. The table is then
    resampled without loss to even cells, which are found by rounding in place of a search.
    `beyond` replaces the last row for collectors larger than the table's.
    """

    def __init__(self, table: PublishedTable, spacing: float, beyond: Array | None = None):
        rows = np.arange(table.rows[-1] + 1)
        columns = spacing * np.arange(round(table.columns[-1] / spacing) + 1)
        nodes = _resample(_resample(table.values, table.columns, columns), table.rows, rows)
        outer = nodes[-1] if beyond is None else np.interp(columns, table.columns, beyond)
        # Along each row of cells, value = level + slope * radius.
        slope = np.vstack([np.diff(nodes, axis=0), np.zeros_like(outer)])
        level = np.vstack([nodes[:-1], outer]) - rows[:, None] * slope
        terms = []
        for along_row in (level, 1e6 * slope):
            gradient = np.diff(along_row, axis=1) / spacing
            terms += [along_row[:, :-1] - columns[:-1] * gradient, gradient]
        self._terms = [term.ravel() for term in terms]
        self._largest = (rows[-1] + 0.5) * 1e-6
        self._cells_per_row = columns.size - 1
        self._cells_per_unit = _JUST_UNDER / spacing

    def __call__(self, radius: Array, column: Array) -> Array:
        """The value at a collector radius in m, and at a `column` from zero to the table's last."""
        radius = np.minimum(radius, self._largest)
        row = (radius * (1e6 * _JUST_UNDER)).astype(np.intp)
        cell = row * self._cells_per_row + (column * self._cells_per_unit).astype(np.intp)
        level, level_gradient, slope, slope_gradient = (look_up(term, cell) for term in self._terms)
        value: Array = (slope_gradient * column + slope) * radius + level + level_gradient * column
        return value
