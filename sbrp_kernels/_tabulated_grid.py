"""A user's values for pairs of drops, arranged on a grid and interpolated."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import sbrp_core as sbrp
from sbrp_core import Array

MOST_NODES = 1_000_000

_RADII = (1e-10, 1.0)  # m; a node outside these is in the wrong unit
_DISAGREEMENT = 0.01  # relative, between two entries for one pair; rounding stays below this
_ROUND_OFF = 1e-9


class Pairs(NamedTuple):
    """Values in any order, with NaN for none. `second` is a radius in m too, or a radius ratio."""

    first: Array
    second: Array
    values: Array
    by_ratio: bool


class PairGrid(NamedTuple):
    """Values by the larger radius (rows) and by the smaller radius or the ratio (columns)."""

    rows: Array
    columns: Array
    values: Array
    by_ratio: bool

    def covers(self, larger: Array, smaller: Array) -> NDArray[np.bool_]:
        """Which pairs of radii lie within the table."""
        return _within(self.rows, larger) & _within(self.columns, self._across(larger, smaller))

    def bilinear(self, larger: Array, smaller: Array) -> Array:
        """The values between the nodes, with those of the nearest edge outside them."""
        row, down = _locate(self.rows, larger)
        column, across = _locate(self.columns, self._across(larger, smaller))
        return _blend(self._corners(row, column), down, across)

    def power_law(self, larger: Array, smaller: Array) -> Array:
        """The same, bilinear in the logarithms, which suits values that span many decades."""
        second = self._across(larger, smaller)
        (row, down), (column, across) = _locate(self.rows, larger), _locate(self.columns, second)
        corners = self._corners(row, column)
        # A kernel may be creased along equal radii, so a cell there uses only the half below it.
        creased = (self.rows[row] == self.columns[column]) & (not self.by_ratio)
        creased &= self.rows[row + 1] == self.columns[column + 1]
        linear = _blend(_unfolded(corners, creased), down, across)
        smooth = corners.min(axis=0) > 1e-12 * corners.max(axis=0)  # zero has no logarithm
        logs = _unfolded(np.log(np.where(smooth, corners, 1)), creased)
        down = _log_share(self.rows, row, down)
        across = across if self.by_ratio else _log_share(self.columns, column, across)
        return np.where(smooth, np.exp(_blend(logs, down, across)), np.maximum(linear, 0))

    def without_crease(self) -> "PairGrid | None":
        """The values over `contrast`, if they vanish for equal drops as in still air; else None."""
        larger = self.rows[:, None]
        apart = contrast(larger, self.columns * (larger if self.by_ratio else 1))
        equal = apart == 0
        if not equal.any() or self.values[equal].any():
            return None
        smooth = self._replace(values=self.values / np.where(equal, np.nan, apart))
        _fill_gaps(smooth)
        return smooth

    def _across(self, larger: Array, smaller: Array) -> Array:
        return smaller / np.maximum(larger, 1e-300) if self.by_ratio else smaller

    def _corners(self, row: NDArray[np.intp], column: NDArray[np.intp]) -> Array:
        start, width = row * self.columns.size + column, self.columns.size
        return np.array([self.values.take(start + step) for step in (0, 1, width, width + 1)])


def contrast(first: Array, second: Array) -> Array:
    """How much two radii differ, from 0 to 1."""
    return np.asarray(np.abs(first - second) / np.maximum(first + second, 1e-300))


def _within(nodes: Array, points: Array) -> NDArray[np.bool_]:
    return np.asarray(
        (points >= nodes[0] * (1 - _ROUND_OFF)) & (points <= nodes[-1] * (1 + _ROUND_OFF))
    )


def _locate(nodes: Array, points: Array) -> tuple[NDArray[np.intp], Array]:
    """The cell of each point, and how far along it the point lies."""
    cell = np.searchsorted(nodes[1:-1], points, side="right")
    return cell, np.clip((points - nodes[cell]) / np.diff(nodes)[cell], 0, 1)


def _log_share(nodes: Array, cell: NDArray[np.intp], share: Array) -> Array:
    """How far along its cell a point lies in the logarithm, unless the cell starts at zero."""
    growth = (np.diff(nodes) / np.where(nodes[:-1] > 0, nodes[:-1], 1))[cell]
    return np.where(nodes[cell] > 0, np.log1p(share * growth) / np.log1p(growth), share)


def _unfolded(corners: Array, creased: NDArray[np.bool_]) -> Array:
    """The corners, with that above the diagonal moved into the plane of the other three."""
    plane = np.where(creased, corners[0] + corners[3] - corners[2], corners[1])
    return np.array([corners[0], plane, corners[2], corners[3]])


def _blend(corners: Array, down: Array, across: Array) -> Array:
    upper, lower = (corners[at] * (1 - across) + corners[at + 1] * across for at in (0, 2))
    return np.asarray(upper * (1 - down) + lower * down)


def arrange(pairs: Pairs) -> PairGrid:
    """The grid that these pairs span, with its gaps filled; symmetric if it is of two radii."""
    first, second, values = (array[~np.isnan(pairs.values)] for array in pairs[:3])
    _check(first, second, values, pairs.by_ratio)
    first, second = _rounded(first), _rounded(second)
    if pairs.by_ratio:
        grid = _place(np.unique(first), np.unique(second), Pairs(first, second, values, True))
        missed = np.isnan(grid.values)
    else:
        grid = _place_radii(first, second, values)
        missed = np.isnan(grid.values) & (grid.rows[:, None] > grid.columns)
        if np.ptp(first) and np.ptp(second):
            # Merging two unlike axes makes nodes that the table never meant to have.
            missed &= _spanned(grid, first, second) | _spanned(grid, second, first)
    _warn_of_unused_sizes(pairs)
    if missed.any():
        sbrp.warn(
            f"The kernel's table lacks {missed.sum()} of its nodes, such as "
            f"{_name(grid, *np.argwhere(missed)[0])}. They were filled from their neighbours."
        )
    _fill_gaps(grid)
    _mirror(grid)
    for array in grid[:3]:
        array.flags.writeable = False
    return grid


def check_nodes(rows: int, columns: int) -> None:
    """Refuse a grid that is past the limit."""
    if rows * columns > MOST_NODES:
        raise sbrp.InputError(
            f"the table spans {rows:,} by {columns:,} sizes, and the limit is {MOST_NODES:,} "
            "nodes. Put it on a coarser grid."
        )


def _check(first: Array, second: Array, values: Array, by_ratio: bool) -> None:
    if not values.size:
        raise sbrp.InputError("the table holds no values. Choose another column.")
    if not (values.min() >= 0 and values.max() < 1e30):
        bad = values.min() if values.min() < 0 else values.max()
        raise sbrp.InputError(f"the table holds {bad:g}. Values must be finite and zero or more.")
    radii = first if by_ratio else np.append(first, second)
    if (absurd := ~((radii == 0) | ((radii >= _RADII[0]) & (radii < _RADII[1])))).any():
        raise sbrp.InputError(
            f"the table has a radius of {radii[absurd][0]:g} m, which no drop has. Plain numbers "
            "are in metres: multiply µm by 1e-6, or give the right size_unit for a file."
        )
    if by_ratio and not (second.min() >= 0 and second.max() <= 1 + _ROUND_OFF):
        raise sbrp.InputError(
            f"the table's ratios run from {second.min():g} to {second.max():g}. Give the smaller "
            "radius over the larger, from 0 to 1."
        )


def _warn_of_unused_sizes(pairs: Pairs) -> None:
    given = ~np.isnan(pairs.values)
    sizes = np.array([pairs.first, pairs.second])
    axes = [("radius {:g} µm", sizes[:1] * 1e6), ("ratio {:g}", sizes[1:])]
    for name, axis in axes if pairs.by_ratio else [("radius {:g} µm", sizes * 1e6)]:
        if (unused := np.setdiff1d(axis, axis[:, given])).size:
            sbrp.warn(f"The kernel's table has no value for {name.format(unused[0])}.")


def _rounded(sizes: Array) -> Array:
    """Sizes that differ by round-off made equal."""
    distinct, place = np.unique(sizes, return_inverse=True)
    return np.array([float(f"{size:.12g}") for size in distinct])[place]


def _name(grid: PairGrid, row: int, column: int) -> str:
    larger, second = f"{grid.rows[row] * 1e6:g}", grid.columns[column]
    if grid.by_ratio:
        return f"radius {larger} µm and ratio {second:g}"
    return f"radii {larger} and {second * 1e6:g} µm"


def _place(rows: Array, columns: Array, pairs: Pairs) -> PairGrid:
    if min(rows.size, columns.size) < 2:
        raise sbrp.InputError(
            f"the table is {rows.size} by {columns.size}, so it cannot be interpolated. Give at "
            "least two sizes of each drop."
        )
    check_nodes(rows.size, columns.size)
    grid = PairGrid(rows, columns, np.full((rows.size, columns.size), np.nan), pairs.by_ratio)
    row, column = np.searchsorted(rows, pairs.first), np.searchsorted(columns, pairs.second)
    np.fmax.at(grid.values, (row, column), pairs.values)
    if (differs := pairs.values < (1 - _DISAGREEMENT) * grid.values[row, column]).any():
        at = differs.argmax()
        raise sbrp.InputError(
            f"the table has both {pairs.values[at]:g} and {grid.values[row[at], column[at]]:g} for "
            f"{_name(grid, row[at], column[at])}. A kernel is symmetric: give each pair once."
        )
    return grid


def _place_radii(first: Array, second: Array, values: Array) -> PairGrid:
    for padding, triangle in ((first < second, first > second), (first > second, first < second)):
        if values[triangle].any() and not values[padding].any():  # zeros that square a triangle
            first, second, values = first[~padding], second[~padding], values[~padding]
            break
    larger, smaller = np.maximum(first, second), np.minimum(first, second)
    # Where the two axes overlap they share their nodes, so that each has its mirror image.
    nodes = np.union1d(first, second)
    rows, columns = nodes[nodes >= larger.min()], nodes[nodes <= smaller.max()]
    grid = _place(rows, columns, Pairs(larger, smaller, values, False))
    _mirror(grid)
    return grid


def _spanned(grid: PairGrid, first: Array, second: Array) -> NDArray[np.bool_]:
    return np.isin(grid.rows, first)[:, None] & np.isin(grid.columns, second)


def _mirror(grid: PairGrid) -> None:
    """Copy the values below the diagonal to their places above it."""
    if not grid.by_ratio:
        _, rows, columns = np.intersect1d(grid.rows, grid.columns, return_indices=True)
        square = grid.values[np.ix_(rows, columns)]
        grid.values[np.ix_(rows, columns)] = np.where(np.tri(rows.size), square, square.T)


def _fill_gaps(grid: PairGrid) -> None:
    """Interpolate along rows, then along columns; what no two values enclose takes the nearest."""
    for beyond in (np.nan, None):
        for lines, nodes in ((grid.values, grid.columns), (grid.values.T, grid.rows)):
            for line in lines:
                gap = np.isnan(line)
                if not gap.all():
                    line[gap] = np.interp(nodes[gap], nodes[~gap], line[~gap], beyond, beyond)
