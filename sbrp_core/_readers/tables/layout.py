"""Finding a table in a text file: its separator, its rows of numbers and its header."""

import collections
import csv
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from sbrp_core._base.errors import InputError
from sbrp_core._readers.tables.heading import Heading, read_unit
from sbrp_core._readers.tables.numbers import is_absent, is_number, is_range

MOST_CELLS = 5_000_000

_LONGEST_LINE = 100_000
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # East Asian forms of ASCII
_SEPARATORS = "\t;|, "
_COMMENT = re.compile(r"\"?(?:#(?!n/a|nv\b|/|div/0|\w+[!?][,;\t])|[%!]|//)+", re.IGNORECASE)
_TRAILING_COMMENT = re.compile(r"\s#\s.*")
_RULE = re.compile(r"[\s,;|\"=+_*:-]*")
_NO_LETTERS = re.compile(r"[-+.]?\d[\d\W_eE]*")
_TIME = re.compile(r"\d:\d\d|\d[-/.]\d\d?[-/.]\d")
_SUMMARY = re.compile(r"(?:totals?|sum|summe|mean|average)\b", re.IGNORECASE)
_WORD_WITH_UNIT = re.compile(r"(?:[^\s(\[]|\s*\((?:[^()]|\([^()]*\))*\)|\s*\[[^\]]*\])+")


class Row(NamedTuple):
    """A line of the file, split."""

    line: int
    cells: list[str]
    kinds: str
    """A letter for each cell: n for a number or a range, t for text, a hyphen for none."""


class Layout(NamedTuple):
    """A table, and the text around it."""

    separator: str
    headings: list[str]
    """Blank if there is no header."""
    rows: list[Row]
    comments: list[str]
    """The other lines: titles, notes and totals."""


def find_table(text: str) -> Layout:
    """The table in a text."""
    if text.count("\n") > MOST_CELLS / 2:
        raise too_large(2 * text.count("\n"))
    lines = {at: line for at, line in enumerate(text.split("\n"), 1) if not _RULE.fullmatch(line)}
    if (longest := max(map(len, lines.values()), default=0)) > _LONGEST_LINE:
        raise InputError(
            f"it has a line of {longest:,} characters, and the limit is {_LONGEST_LINE:,}. "
            "Save it with one row a line."
        )
    content = {at: line for at, line in lines.items() if not _COMMENT.match(line.lstrip())}
    enough = 100 if longest < 200 else 10
    sample = list(content.values())[:: len(content) // enough + 1]
    separator = _choose_separator(sample)
    cells = sum(len(_split(line, separator)) for line in sample) * len(content) // len(sample)
    if cells > MOST_CELLS:
        raise too_large(cells)
    every_row = [_row(at, line, separator) for at, line in content.items()]
    if headings := campbell_headings([row.cells for row in every_row[:5]]):
        _check_widths(every_row[4:], headings, separator)
        return Layout(separator, headings, every_row[4:], [])
    if headings := _headings_without_row_names(every_row, list(content.values()), separator):
        notes = [line for at, line in lines.items() if at not in content]
        return Layout(separator, headings, every_row[1:], notes)
    rows = _data_rows(every_row)
    above = [(at, line, at in content) for at, line in lines.items() if at < rows[0].line]
    width = collections.Counter(len(row.kinds.rstrip("-")) for row in rows).most_common(1)[0][0]
    headings, header_lines = _header(above[-50:], separator, width)
    if _has_numbers_for_headings(rows, headings):
        headings, header_lines, rows = rows[0].cells, [rows[0].line], rows[1:]
    elif not headings and len(rows) > 1 and _is_title(rows[0], rows[1]):
        rows = rows[1:]
    _check_widths(rows, headings, separator)
    used = {*header_lines, *(row.line for row in rows)}
    header = {lines[at] for at in header_lines}  # which may be repeated
    comments = [line for at, line in lines.items() if at not in used and line not in header]
    blank = [""] * max(len(row.kinds.rstrip("-")) for row in rows)
    return Layout(separator, headings or blank, rows, comments)


def campbell_headings(rows: list[list[str]]) -> list[str]:
    """Those of a Campbell logger's TOA5 file: its lines give the station, names, units, process."""
    if len(rows) < 5 or rows[0][0].upper() != "TOA5":
        return []
    units = itertools.chain(rows[2], itertools.repeat(""))
    return [
        f"{name} [{unit}]" if unit else name for name, unit in zip(rows[1], units, strict=False)
    ]


def _headings_without_row_names(rows: list[Row], lines: list[str], separator: str) -> list[str]:
    """R's write.table starts each row with its name, and gives these no heading."""
    if len(rows) < 3 or {len(row.cells) for row in rows[1:]} != {len(rows[0].cells) + 1}:
        return []
    names = [row.cells[0] for row in rows[1:]]
    quoted = all(line.lstrip().startswith('"') for line in lines)
    numbered = names == [str(number + 1) for number in range(len(names))]
    square = names == rows[0].cells
    # Between commas, a cell too many may as well come from a decimal comma.
    named = quoted or square or (numbered and separator != ",")
    numeric = all(row.kinds[1:].count("n") > 1 or "-" in row.kinds[1:-1] for row in rows[1:3])
    return (
        ["", *rows[0].cells] if named and numeric and any(row.cells[-1] for row in rows[1:]) else []
    )


def too_large(cells: int) -> InputError:
    """The error for a table that is past the limit."""
    return InputError(
        f"it has about {cells:,} cells, and the limit for a table is {MOST_CELLS:,}. "
        "Cut it down to the part that you need."
    )


def _split(line: str, separator: str) -> list[str]:
    if not line.isascii():
        line = line.translate(_FULL_WIDTH)
    if separator == " ":
        line = line.replace("\t", " ").strip()
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        if len(cells) == 1 and separator in cells[0] and len(cells[0]) < len(line) - 1:
            return _split(cells[0], separator)  # a spreadsheet took the row for one cell
    else:
        cells = re.split(" +", line) if separator == " " else line.split(separator)
    return [cell.strip().removeprefix("=").strip("\"'\u200b") for cell in cells]


def _row(at: int, line: str, separator: str) -> Row:
    if "#" in line and line.lstrip()[:1].isdigit():
        line = _TRAILING_COMMENT.sub("", line)
    cells = _split(line, separator)
    return Row(at, cells, "".join(map(_kind, cells)))


def _kind(cell: str) -> str:
    return "n" if is_number(cell) or is_range(cell) else "-" if is_absent(cell) else "t"


def _choose_separator(sample: list[str]) -> str:
    kinds = {mark: [_row(0, line, mark).kinds for line in sample] for mark in _SEPARATORS}
    # "1,5 2,5" is two numbers with decimal commas, though commas part it too.
    kinds[","] = [
        "" if "t" in by_comma and "t" not in by_space and len(by_space) > 1 else by_comma
        for by_comma, by_space in zip(kinds[","], kinds[" "], strict=True)
    ]
    scores = {mark: sum(row.count("n") > 1 for row in rows) for mark, rows in kinds.items()}
    if not any(scores.values()):
        raise InputError(
            "it has no rows with two or more numbers. A table needs columns parted by commas, "
            "semicolons, tabs or spaces, with one number and no unit in each cell."
        )
    tidy = {
        mark: sum(row.count("n") > 1 and "t" not in row for row in kinds[mark]) for mark in kinds
    }
    scores = tidy if 2 * max(tidy.values()) >= max(scores.values()) or tidy[","] else scores
    return next(mark for mark in _SEPARATORS if 2 * scores[mark] >= max(scores.values()))


def _data_rows(rows: list[Row]) -> list[Row]:
    """From the first row of the table to its last, damaged ones included."""
    usual = collections.Counter(row.kinds for row in rows if row.kinds.count("n") > 1)
    pattern = usual.most_common(1)[0][0]
    if usual[pattern] == 1:
        pattern = list(usual)[-1]

    def sound(row: Row) -> bool:
        return "n" in row.kinds and ("n", "t") not in zip(pattern, row.kinds, strict=False)

    def damaged(row: Row) -> bool:
        mostly_numbers = 0 < row.kinds.count("n") >= row.kinds.count("t") - pattern.count("t")
        return mostly_numbers or bool(_NO_LETTERS.fullmatch("".join(row.cells)))

    def below_the_table(row: Row) -> bool:
        summary = pattern[0] != "t" and _SUMMARY.match(" ".join(row.cells).strip())
        return bool(summary) or not damaged(row)

    runs = [list(run) for good, run in itertools.groupby(rows, sound) if good]
    first = rows.index(max(runs, key=lambda run: sum(row.kinds.count("n") for row in run))[0])
    # Go up past damaged rows, and past a header that is repeated inside the table.
    earliest = next(at for at, row in enumerate(rows) if row.kinds == pattern)
    if any(map(_has_units, rows[:earliest])) or not any(map(_has_units, rows[earliest:first])):
        first = min(first, earliest)
    while first and len(rows[first - 1].kinds) >= len(pattern) and damaged(rows[first - 1]):
        first -= 1
    while first and sound(rows[first - 1]):
        first -= 1
    header = [row.cells for row in rows[max(first - 2, 0) : first]]
    body = [row for row in rows[first:] if row.cells not in header]
    while len(body) > 1 and below_the_table(body[-1]):
        body.pop()
    return body


def _has_units(row: Row) -> bool:
    return "n" not in row.kinds and any(_is_unit(Heading(cell).unit) for cell in row.cells[:20])


def _ways_to_split(line: str, separator: str) -> Iterator[list[str]]:
    if separator != " ":
        yield _split(line, separator)
    yield from (_split(line, mark) for mark in _SEPARATORS if mark != " " and mark in line)
    yield re.split(r"\s{2,}", line.strip())
    if separator == " ":
        if '"' in line:
            yield _split(line, " ")
        yield [word.strip() for word in _WORD_WITH_UNIT.findall(line)]
        yield re.split(r"(?<=[)\]])\s+(?![(\[])", line.strip())
        yield line.split()


def _is_unit(cell: str) -> bool:
    unit = read_unit(cell.strip("[]"))
    return unit is not None and unit.length != 0


def _header(
    above: list[tuple[int, str, bool]], separator: str, width: int
) -> tuple[list[str], list[int]]:
    """The best line above the numbers: one that fits, has units, is no comment, and is near."""
    found: list[tuple[tuple[bool, int, bool, int], list[str], list[int]]] = []
    for at, line, uncommented in above:
        used = [at]
        bare = line if uncommented else _COMMENT.sub("", line.lstrip(), count=1)
        ways = list(_ways_to_split(bare, separator))
        fitting = [cells for cells in ways if len(cells) == width]
        cells = ways[0] if separator != " " and len(ways[0]) > 1 else next(iter(fitting), ways[0])
        if found and any(map(_is_unit, cells)):
            _, names, used = found.pop()
            used.append(at)
            cells = [
                f"{name} ({unit.strip('[]')})" if unit and not Heading(name).unit else name
                for name, unit in itertools.zip_longest(names, cells, fillvalue="")
            ]
        named = sum(map(bool, cells))
        if named > 1 and (uncommented or len(cells) == width):
            units = sum(read_unit(Heading(cell).unit) is not None for cell in cells[:20])
            rank = (2 * named > width or units > 1, min(units, 2), uncommented, at)
            found.append((rank, cells, used))
    return max(found)[1:] if found and max(found)[0][0] else ([], [])


def _is_title(row: Row, following: Row) -> bool:
    """Whether a row is words with a number among them, as in "Flight 3"."""
    wordy = row.kinds.startswith("t") and row.kinds.count("t") >= row.kinds.count("n")
    return wordy and "t" not in following.kinds


def _has_numbers_for_headings(rows: list[Row], headings: list[str]) -> bool:
    """Whether the first row is a corner and then numbers, as above a matrix or a time series."""
    if len(rows) < 2 or sum(map(bool, headings)) >= max(len(row.kinds.strip("-")) for row in rows):
        return False
    corner = min((row.kinds.index("n") for row in rows[1:] if "n" in row.kinds), default=0)
    if corner and _TIME.search(rows[1].cells[0]) and not _TIME.search(rows[0].cells[0]):
        return True
    # A mistyped number among them is for the reader to report.
    return re.fullmatch(r"[t-]+(?:nn+|n+tn+)t*-*", rows[0].kinds[corner:]) is not None


def _check_widths(rows: list[Row], headings: list[str], separator: str) -> None:
    widths = [len(row.cells) for row in rows]
    triangle = all(this < following for this, following in itertools.pairwise(widths))
    expected = len(headings) or collections.Counter(widths).most_common(1)[0][0]
    for row in rows:
        # Between spaces, nothing shows which cell of a short row is the missing one.
        short = separator == " " and not triangle and len(row.cells) < expected
        if short or row.kinds[expected:].strip("-"):
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells where {expected} are expected. Give "
                "each column one heading and one value, with no separator inside a number."
            )
