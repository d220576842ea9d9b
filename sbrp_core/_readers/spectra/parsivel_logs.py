"""The OTT Parsivel's telegrams and logs, each brought into a table with one time a row."""

import collections
import datetime as dt
import re
from typing import NamedTuple

import numpy as np

from sbrp_core._base.errors import InputError
from sbrp_core._readers.spectra.bin_columns import numbered_series
from sbrp_core._readers.spectra.records import Times, find_time
from sbrp_core._readers.spectra.totals import ICE_CODES
from sbrp_core._readers.tables.heading import Heading
from sbrp_core._readers.tables.layout import campbell_headings
from sbrp_core._readers.tables.table import Table

CLASSES = 32

_FIELD = re.compile(r"[\s\x00-\x03]*(\d\d):(?!\d\d:\d\d[;,\t])(.*)")
_RAIN_RATE, _REFLECTIVITY, _CLOCK, _DATE, _SPECTRUM = "01", "07", "20", "21", "90"
_WEATHER = ("03", "04", "05", "06")  # two of the WMO's codes, METAR's and the NWS's
_ICE = re.compile(r"(?<!T)S(?!H)|G[RS]|PL|IC|^A")
_STAMP = re.compile(r"\W{0,3}(?:\d{4}-\d\d-\d\d[ T]\d\d:\d\d|(?:19|20)\d{12}\b)")
_TWO_EMPTY = re.compile(r"-0?9([.,])9990*\"?([;,/|\t ] *)\"?-0?9[.,]999")
_EMPTY = re.compile(r"-0?9\.9990*")
_LOGARITHM = re.compile(r"-?0?[0-6](?:\.\d+)?")  # no rain has 10⁷ drops per m³ and mm
_ROWS_SAMPLED = 200


class Log(NamedTuple):
    """Records whose last 32 columns are log10 of dN/dD."""

    table: Table
    times: Times
    faults: dict[int, str]
    clock_offset: float = 0.0
    """The seconds by which the sensor's clock is ahead of the logger's."""


def has_telegrams(lines: list[str]) -> bool:
    """Whether these first lines are of the form NN:value."""
    fields = {match[1] for line in lines if (match := _FIELD.match(line))}
    return _SPECTRUM in fields or any(line.upper().startswith("TYP OP4") for line in lines[:5])


def has_rows(lines: list[str]) -> bool:
    """Whether these first lines hold field 90, which always has empty classes at its end."""
    rows = _split_rows(lines[:50])
    return any(_fits(cells, start) for cells in rows for start in _starts(cells))


def read_telegrams(text: str) -> Log:
    """Telegrams of numbered lines. A logger's time stamp before each outranks their own."""
    telegrams: list[dict[str, tuple[int, str]]] = []
    stamps: list[dt.datetime | None] = []
    stamp, opening = None, _opening_field(text)
    for line, content in enumerate(text.split("\n"), 1):
        if _STAMP.match(content):
            stamp = find_time(content)
        elif match := _FIELD.match(content):
            if not telegrams or match[1] in (*telegrams[-1], opening) or stamp:
                telegrams.append({})
                stamps.append(stamp)
            telegrams[-1][match[1]], stamp = (line, match[2].strip().replace(",", ".")), None
    rows, lines, faults, clocks = [], [], {}, []
    for row, fields in enumerate(telegrams):
        rate, reflectivity, date, clock = (
            fields.get(number, (0, ""))[1] for number in (_RAIN_RATE, _REFLECTIVITY, _DATE, _CLOCK)
        )
        line, spectrum = fields.get(_SPECTRUM, (min(fields.values())[0], ""))
        cells = [cell.strip() for cell in spectrum.rstrip("; \t]").split(";")]
        if _SPECTRUM not in fields:
            faults[row] = f"the telegram on line {line} has no field 90, which holds the spectrum."
        elif len(cells) != CLASSES or len(cells[-1]) < min(map(len, cells[:-1])):
            faults[row] = f"field 90 on line {line} does not have its {CLASSES} whole values."
        weather = [fields[number][1] for number in _WEATHER if number in fields]
        icy = any(_ICE.search(code) or code in map(str, ICE_CODES) for code in weather)
        rows.append([str(ICE_CODES[0] * icy), rate, reflectivity, *cells])
        lines.append(line)
        clocks.append(find_time(f"{date} {clock}"))
    headings = [
        "weather code",
        "rain intensity (mm/h)",
        "radar reflectivity (dBZ)",
        *[""] * CLASSES,
    ]
    table = Table(tuple(map(Heading, headings)), tuple(lines), rows, "point")
    if not any(stamps):
        return Log(table, clocks, faults)
    offsets = [
        (own - at).total_seconds()
        for own, at in zip(clocks, stamps, strict=True)
        if own and at and own.year > 1
    ]
    return Log(table, stamps, faults, float(np.median(offsets or [0])))


def _opening_field(text: str) -> str:
    """The field that begins each telegram, which a file cut at its start does not begin with."""
    lines = text[:100_000].split("\n")
    fields = [match[1] if (match := _FIELD.match(line)) else "" for line in lines]
    marked = (field for line, field in zip(lines, fields[1:], strict=False) if "TYP OP4" in line)
    cycle = list(dict.fromkeys(filter(None, fields)))
    rising = sum(a > b for a, b in zip(cycle, cycle[1:] + cycle[:1], strict=True)) == 1
    return next(filter(None, marked), min(cycle) if rising else "")


def read_rows(text: str) -> Log:
    """One telegram a row, in whatever order of fields, with or without a header."""
    numbered = {at: line for at, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;"')}
    rows = dict(zip(numbered, _split_rows(list(numbered.values())), strict=False))
    first = next((at for at in rows if _TWO_EMPTY.search(numbered[at])), None)
    if first is None:
        raise InputError("it holds neither a Parsivel's telegrams nor rows with its field 90.")
    above = [cells for at, cells in rows.items() if at < first]
    records = {
        at: cells
        for at, cells in rows.items()
        if at >= first and cells not in above and not cells[0].startswith("#")
    }
    start = _find_spectrum(list(records.values()))
    width = collections.Counter(map(len, records.values())).most_common(1)[0][0]
    names = campbell_headings([*above, rows[first]]) or (above[-1] if above else [])
    window = list(range(start, start + CLASSES))
    for group in numbered_series(names).values():
        if len(group) > 2 and set(group) & set(window) and group != window:
            raise InputError(
                f"its columns from {names[group[0]]!r} on are not a Parsivel's {CLASSES} classes "
                "in their order. Restore the order, or give reader=table if it is another probe."
            )
    # Keep the few fields that may hold a time or a total, and drop the raw counts.
    kept = [at for at in range(width) if at < start or start + CLASSES <= at < start + CLASSES + 20]
    if len(names) < start + CLASSES:  # a single heading stands for field 90, so later ones shift
        names = names[:start]
    headings = [names[at] if at < len(names) else "" for at in kept] + [""] * CLASSES
    cells = [
        [row[at] if at < len(row) else "" for at in kept] + row[start : start + CLASSES]
        for row in records.values()
    ]
    faults = {
        row: f"line {at} does not have the {CLASSES} values of field 90 where the others do."
        for row, (at, record) in enumerate(records.items())
        if _fits(record, start) < (1 if len(record) == width else 4)
    }
    times = [find_time(" ; ".join(row[: len(kept)])) for row in cells]
    return Log(Table(tuple(map(Heading, headings)), tuple(records), cells, "point"), times, faults)


def _split_rows(lines: list[str]) -> list[list[str]]:
    """Split at the separator within field 90, and at semicolons and tabs, which may part fields."""
    found = next(filter(None, map(_TWO_EMPTY.search, lines)), None)
    if not found:
        return []
    separator = re.compile(
        r"\s+|;" if found[2].isspace() and found[2][0] != "\t" else f"[;\t{found[2][0]}]"
    )
    if found[1] == ",":
        lines = [re.sub(r"(?<=\d),(?=\d)", ".", line) for line in lines]
    return [[cell.strip('" ') for cell in separator.split(line.strip(" "), 400)] for line in lines]


def _starts(cells: list[str]) -> list[int]:
    """Where field 90 could start, judged by either end."""
    empty = [bool(_EMPTY.fullmatch(cell)) for cell in cells]
    return [at for at in range(len(cells) - CLASSES + 1) if empty[at] or empty[at + CLASSES - 1]]


def _fits(cells: list[str], start: int) -> int:
    """How well field 90 fits here, from 0 to 4. The sensor leaves its first two classes empty."""
    window = cells[start : start + CLASSES]
    empty = [bool(_EMPTY.fullmatch(cell)) for cell in window]
    if len(window) < CLASSES:
        return 0
    valid = all(gap or _LOGARITHM.fullmatch(cell) for gap, cell in zip(empty, window, strict=True))
    if all(empty[-2:]):
        return valid * (1 + 2 * empty[0] + empty[1])
    return valid * 2 * (all(empty[:2]) and sum(empty[-6:]) >= 3)  # a leaf or a hailstone passed


def _find_spectrum(rows: list[list[str]]) -> int:
    scores = collections.Counter[int]()
    for cells in rows[:: len(rows) // _ROWS_SAMPLED + 1]:
        scores.update({start: _fits(cells, start) for start in _starts(cells)})
    best = [start for start, score in scores.items() if score == max(scores.values()) > 0]
    if len(best) > 1:  # the rows that were passed over may settle it
        scores = collections.Counter({at: sum(_fits(row, at) for row in rows) for at in best})
        best = [start for start, score in scores.items() if score == max(scores.values())]
    if not best or any(
        row[start : start + CLASSES] != row[best[0] : best[0] + CLASSES]
        for row in rows
        for start in best[1:]
    ):
        raise InputError(
            f"it does not show which {CLASSES} columns are the Parsivel's field 90. Cut the file "
            "down to the time and those columns."
        )
    return best[0]
