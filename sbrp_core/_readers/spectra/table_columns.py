"""Which columns of a table hold the sizes and the concentrations, judged by their headings."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from sbrp_core._base.errors import InputError, suggest
from sbrp_core._readers.spectra import bin_columns
from sbrp_core._readers.spectra.conventions import Sizes, concentration_unit, why_not_a_number
from sbrp_core._readers.spectra.totals import Total, constant_total, moment_named
from sbrp_core._readers.spectra.words import ROLES, read_words
from sbrp_core._readers.tables.heading import Heading, read_unit, split_heading
from sbrp_core._readers.tables.numbers import is_absent, is_number, is_range
from sbrp_core._readers.tables.table import Table

_MANY_COLUMNS = 8  # more than a table with one bin a row is likely to have without a header
_OF_A_SIZE = {*ROLES, "radius", "diameter", "size", "mean", "bin", "harmless"}
_LISTED = (*ROLES, "value", "skip")
_ROW_NUMBER = re.compile(r"\b(?:bin|class|channel|row|sample) (?:n|no|num\w*)$")
_TIME_OR_PLACE = re.compile(
    r"^(?:t|z|h)$|\b(?:time\w*|date\w*|utc|seconds?|minutes?|hours?|day|doy|year|alt|altitude"
    r"|height|level|pressure|distance|lat|latitude|lon|longitude|flight|case|station)\b"
)


def names_a_size(name: str) -> bool:
    """Whether a name is that of a bin's size, with no word that could make it anything else."""
    words = read_words(name)
    sizing = words.kinds & {*ROLES, "radius", "diameter", "size"}
    return bool(sizing) and words.kinds <= _OF_A_SIZE and not (words.unknown or words.form)


def varying_coordinate(table: Table) -> Heading | None:
    """A time or place that changes from row to row, so that the rows are not one spectrum."""
    for at, heading in enumerate(table.headings):
        is_coordinate = _TIME_OR_PLACE.search(heading.name) and not concentration_unit(heading.unit)
        has_bin_values = (
            heading.name == "z" and not _is_length(heading)
        ) or "sampl" in heading.name
        if is_coordinate and not has_bin_values and len(set(table.cells(at)) - {""}) > 1:
            return heading
    return None


def _is_length(heading: Heading) -> bool:
    unit = read_unit(heading.unit)
    return unit is not None and unit[1:] == (1, 0)


def holds_ranges(table: Table, column: int) -> bool:
    """Whether a column's cells are like 4-8."""
    return any(map(is_range, table.cells(column)[:20]))


def _rank(table: Table, column: int) -> int:
    """How surely a column holds sizes: 2 with a unit of length, 1 without a unit, or 0."""
    heading = table.headings[column]
    name = split_heading(heading.text)[0]
    words = read_words(name)
    only_bin = words.kinds <= {"bin", "harmless"} and "bin" in words.kinds and not words.unknown
    if _is_length(heading):
        return 2 * (names_a_size(name) or only_bin)
    if read_unit(heading.unit) or read_words(heading.unit).kinds & {"other", "cumulative"}:
        return 0
    if re.search(r"log|\bln\b", heading.unit):
        return 0
    return int(names_a_size(name) or (only_bin and holds_ranges(table, column)))


def size_columns(table: Table) -> dict[str, int]:
    """The column for each of "lower", "upper", "centre", "width" and "edge" that the table has."""
    headings = table.headings
    ranks = [_rank(table, at) for at in range(len(headings))]
    words = [read_words(heading.name) for heading in headings]
    # In "d_min, d_max (um)" one unit serves both.
    chosen = [
        at
        for at, rank in enumerate(ranks)
        if rank == max(ranks) > 0 or (rank and words[at].role in ("lower", "upper"))
    ]
    size = next(filter(None, (words[at].size for at in chosen)), None)
    columns: dict[str, int] = {}
    for at in chosen:
        if words[at].size not in (None, size):
            continue  # the table gives its sizes both ways
        role = "range" if holds_ranges(table, at) else words[at].role or "centre"
        first = columns.setdefault(role, at)
        if headings[first].name != headings[at].name or (
            first != at and headings[first] == headings[at]
        ):
            raise InputError(
                f"both {headings[first]} and {headings[at]} could be the size of the bin. "
                f"{ask_for_columns(len(headings))}"
            )
    return columns


def value_columns(headings: Sequence[Heading], sizes: Sequence[int]) -> list[int]:
    """The columns that may hold the number of drops."""
    rest = {
        at: split_heading(heading.text) for at, heading in enumerate(headings) if at not in sizes
    }
    rest = {at: parts for at, parts in rest.items() if any(parts)} or rest
    reasons = {at: why_not_a_number(*parts) for at, parts in rest.items()}
    likely = {at: read_words(rest[at][0]) for at in rest if not reasons[at]}
    likely = {at: words for at, words in likely.items() if "total" not in words.kinds} or likely
    with_unit = [at for at in likely if concentration_unit(headings[at].unit)]
    named = [at for at, words in likely.items() if words.kinds & {"number", "distribution"}]
    named = [at for at in named if not _ROW_NUMBER.search(headings[at].name)]
    if columns := with_unit or named or (list(likely) if len(rest) == 1 else []):
        return columns
    why = "".join(f" {headings[at]} {reasons[at]}." for at in list(rest)[:3] if reasons[at])
    raise InputError(
        f"none of its headings ({', '.join(map(str, headings[:10]))}) names a number of drops "
        f"per volume, like 'N (cm-3)'.{why} If another column holds one, give it as column=..."
    )


def ask_for_columns(count: int) -> str:
    """Advice that fits a table of so many columns."""
    example = ", as in columns=centre+value if the first is the size" if count == 2 else ""
    return (
        f"Say what each of its {count} columns is with columns=..., joining one of "
        f"{', '.join(_LISTED)} for each by +{example}."
    )


def parse_columns_option(option: object, count: int) -> dict[str, int]:
    """The places that the option `columns` gives."""
    names = re.findall(r"\w+", str(option).lower().replace("center", "centre"))
    for name in names:
        if name not in _LISTED:
            raise InputError(f"columns cannot hold {name!r}. {suggest(name, _LISTED)}")
        if name != "skip" and names.count(name) > 1:
            raise InputError(f"columns has {name!r} twice. Write skip for all but one.")
    if len(names) > count:
        raise InputError(f"columns lists {len(names)}, but the table has {count}. List fewer.")
    return {name: at for at, name in enumerate(names) if name != "skip"}


def name_and_unit(heading: Heading) -> tuple[str, str]:
    """In the heading of a bin, a length is a part of the name: "N 4-8 um (cm-3)"."""
    name, unit = split_heading(heading.text)
    has_unit = concentration_unit(unit) or re.search(r"/|[a-z]\^?-\d", unit)
    return (name, unit) if has_unit and not read_words(unit).form else (heading.text, "")


def why_no_spectrum(table: Table, coordinate: Heading | None) -> str:
    """The refusal of a table in which no sizes were found."""
    count = len(table.headings)
    found = ", ".join(str(heading) for heading in table.headings[:10] if heading.text)
    if coordinate:
        return (
            f"{coordinate} changes from row to row and no columns are numbered bins, so none of "
            "its headings names a size of the bins of one spectrum. Give a table with one bin a "
            "row, or with one time a row and one bin a column."
        )
    if not found and count > _MANY_COLUMNS:
        return (
            "it has no header. If each row is a spectrum and holds no other numbers, give the "
            "options edges, size, size_unit, form and unit"
            + (", or reader=rd80 for the counts of that instrument." if count == 20 else ".")
        )
    if not found:
        return (
            "it has no header. Head the columns like 'diameter (um), N (cm-3)'. Or: "
            f"{ask_for_columns(count)} Then give the options size, size_unit, form "
            "and unit too."
        )
    unknown = [
        word
        for heading in table.headings[:10]
        if not concentration_unit(heading.unit)
        for word in read_words(heading.name).unknown
    ]
    return (
        f"none of its headings ({found}) names a size of a bin"
        + (f" in words that are understood (not {', '.join(unknown[:5])})" if unknown else "")
        + ". Head the columns like 'diameter (um), N (cm-3)'. Only if a column does hold the "
        "bins' own sizes, and not those of whole clouds, name it with columns=..."
    )


def column_name(table: Table, column: int) -> str:
    """A column, for messages."""
    heading = table.headings[column]
    return f"the heading {heading}" if heading.text else f"column {column + 1}"


def read_ranges(table: Table, column: int) -> Sizes:
    """The edges in cells like 4-8, which may stand in any order."""
    cells = table.cells(column)
    order = sorted(range(len(cells)), key=lambda row: bin_columns.size_order(cells[row]))
    sizes, words = bin_columns.sizes_in_names([cells[row] for row in order])
    if set(sizes.values) != {"lower", "upper"} or words.strip(" ;[]()"):
        raise InputError(
            f"{column_name(table, column)} does not have a range like 4-8 on every row, or they "
            "overlap. Only the first may be like <4, and only the last like >28; for cumulative "
            "values, take the differences first."
        )
    rows = np.argsort(order)
    return sizes._replace(values={role: values[rows] for role, values in sizes.values.items()})


def column_totals(table: Table, chosen: list[int]) -> Iterator[Total]:
    """From a column of each bin's water, or one that repeats a total on every row."""
    for at, heading in enumerate(table.headings):
        moment = None if at in chosen else moment_named(heading.name, heading.unit)
        if moment and all(map(is_number, filter(None, table.cells(at)))):
            values, is_total = table.numbers(at), "total" in read_words(heading.name).kinds
            distinct = np.unique(values[np.isfinite(values)])
            if distinct.size == 1 and (is_total or np.isnan(values).any()):
                yield constant_total(heading.text, heading.unit, moment, distinct[0])
            elif distinct.size > 1 and moment == "water" and not re.search("cum|/d", heading.text):
                yield constant_total(heading.text, heading.unit, moment, np.nansum(values))


def check_neighbours(table: Table, bins: list[int]) -> None:
    """Refuse a column among or beside the bins that may be one with a damaged heading."""
    for at in range(max(min(bins) - 1, 1), min(max(bins) + 2, len(table.headings))):
        text = table.headings[at].text
        unnamed = is_absent(text) or re.match(r"#|\W*(?:\d|inf)", text, re.IGNORECASE)
        if is_number(table.headings[bins[0]].text):
            unnamed = unnamed or re.search(r"\s\d[\d.]*$", text)  # as in "about 6"
        if at not in bins and unnamed and is_number(table.cells(at)[0]):
            raise InputError(
                f"column {at + 1} is headed {table.headings[at]}, unlike the bins beside it. "
                "Head it as they are, or with a name if it is no bin."
            )
