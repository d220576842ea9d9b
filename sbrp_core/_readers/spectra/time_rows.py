"""A table with one time a row, as a `Series`."""

import functools
import re
from collections.abc import Mapping, Sequence

import numpy as np

from sbrp_core._base.quantities import Array
from sbrp_core._readers.spectra.records import Times, find_time, seconds_after
from sbrp_core._readers.spectra.series import Encoding, Series
from sbrp_core._readers.spectra.totals import Total, moment_named
from sbrp_core._readers.tables.numbers import is_number
from sbrp_core._readers.tables.table import Table

_SECONDS = re.compile(r"\b(?:seconds|secs?|sfm|sod)\b|^(?:t|time\w*|utc)\b.* s$")


def row_times(table: Table, bins: Sequence[int]) -> Times:
    """From dates and times of day outside the bins, or else from a column of seconds."""
    others = [at for at in range(len(table.headings)) if at not in bins][:30]
    rows = list(zip(*map(table.cells, others), strict=True)) or [()] * len(table.lines)
    times = [find_time(" ; ".join(row)) for row in rows]
    seconds = [
        at
        for at in others
        if _SECONDS.search(f"{table.headings[at].name} {table.headings[at].unit}")
    ]
    if any(times) or not seconds:
        return times
    cells = (cell.replace(",", ".") if is_number(cell) else "" for cell in table.cells(seconds[0]))
    return [seconds_after(None, cell) for cell in cells]


def time_series(
    table: Table,
    bins: Sequence[int],
    limits: tuple[Array, Array],
    encoding: Encoding,
    times: Times | None = None,
    faults: Mapping[int, str] | None = None,
) -> Series:
    """The series in these columns, with any totals that the other columns hold."""
    times = row_times(table, bins) if times is None else times
    untimed = [row for row, time in enumerate(times) if time is None]
    if len(untimed) < len(times):  # such a row is more likely a part of the header than a record
        faults = {row: f"line {table.lines[row]} has no time." for row in untimed} | {
            **(faults or {})
        }
    return Series(
        *limits,
        encoding,
        times,
        lambda rows: np.array([table.numbers(column, rows) for column in bins]).T,
        [
            Total(heading.text, heading.unit, moment, functools.partial(table.numbers, at))
            for at, heading in enumerate(table.headings)
            if at not in bins
            and (moment := moment_named(heading.name, heading.unit, table.headings[bins[0]].text))
        ],
        [str(table.headings[at]) for at in bins] if table.headings[bins[0]].text else (),
        table.lines,
        faults or {},
    )
