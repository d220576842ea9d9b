"""The header of an ICARTT file of format 1001: one record a line, after a time."""

import datetime as dt
import re
from typing import final

import attrs

from sbrp_core._base.errors import InputError

FIRST_LINE = re.compile(r"(\d{1,6})\s*[,\s]\s*(1001|2110|2310)(\s*,\s*[vV][\w.]*)?[,\s]*")

_STANDARD_NAME = re.compile(r"[A-Za-z][\w.-]*\s*(?:,\s*|$)")  # from version 2.0, after the unit
_DATE_LINE, _COUNT_LINE = 7, 10  # then the scale factors, the fill values and the variables


@final
@attrs.frozen
class Variable:
    """A dependent variable."""

    column: int
    name: str
    unit: str
    description: str
    scale: float
    fill: float


@final
@attrs.frozen
class Header:
    """What the reader of spectra needs of the header."""

    length: int
    midnight: dt.datetime
    variables: list[Variable]
    comments: list[str]

    def flags(self, keyword: str, digit: str) -> list[float]:
        """The values that LLOD_FLAG or ULOD_FLAG lists, with the standard's runs of this digit."""
        lines = [line for line in self.comments if line.strip().upper().startswith(keyword)]
        stated = re.findall(r"-?\d+(?:\.\d+)?", " ".join(lines))
        return [*map(float, stated), *(-float(digit * length) for length in range(3, 9))]


def split(line: str) -> list[str]:
    """The cells of a line; files older than the standard part them with spaces."""
    line = line.strip().rstrip(",")
    return [cell.strip() for cell in line.split(",")] if "," in line else line.split()


def read_header(lines: list[str]) -> Header:
    """The header of a file with these lines."""
    first = FIRST_LINE.fullmatch(lines[0].strip())
    if not first or first[2] != "1001":
        raise InputError(
            "line 1 does not give ICARTT's format 1001, the only one that is read. Save the "
            "spectrum as a table."
        )
    length, line = int(first[1]), _DATE_LINE
    if length > len(lines):
        raise InputError(f"it is cut short: line 1 promises a header of {length} lines.")
    try:
        year, month, day = map(int, split(lines[line - 1])[:3])
        midnight = dt.datetime(year, month, day)
        line = _COUNT_LINE
        count = int(split(lines[line - 1])[0])
        rows = []
        for line in (_COUNT_LINE + 1, _COUNT_LINE + 2):
            rows.append([float(cell) for cell in split(lines[line - 1])])
            if len(rows[-1]) != count or line + count > length:
                raise ValueError
        variables = []
        for column, (scale, fill) in enumerate(zip(*rows, strict=True), 1):
            line = _COUNT_LINE + 2 + column
            name, unit, *description = (cell.strip() for cell in lines[line - 1].split(",", 2))
            text = "".join(description)
            if first[3] and (standard := _STANDARD_NAME.match(text)):
                text = text[standard.end() :] + " STP" * ("STP" in standard[0])
            variables.append(Variable(column, name, unit, text, scale, fill))
    except (ValueError, IndexError, OverflowError):
        raise InputError(
            f"line {line} is not what the ICARTT standard puts there. Restore the header, with "
            "no line added or taken out."
        ) from None
    return Header(length, midnight, variables, lines[line:length])
