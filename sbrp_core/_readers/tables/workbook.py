"""A sheet of an Excel workbook as tab-separated text."""

import datetime as dt
import warnings
import zipfile
from typing import Any

from sbrp_core._base.errors import InputError, suggest
from sbrp_core._readers.opening import PathLike, first_bytes
from sbrp_core._readers.tables.layout import MOST_CELLS, too_large
from sbrp_core._readers.tables.numbers import is_ambiguous
from sbrp_core._readers.text import MOST_TEXT_BYTES


def is_workbook(path: PathLike) -> bool:
    """Whether a file is an .xlsx workbook."""
    if first_bytes(path, 4) != b"PK\x03\x04":
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        return False


def sheet_text(path: PathLike, sheet: str | None) -> str:
    """The sheet of this name, or the only one with numbers. Each row keeps its number as a line."""
    try:
        sheets = _read_sheets(path, sheet)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on those of the zip and XML libraries
        raise InputError(
            f"it is a damaged workbook ({error!s:.100}). Save or copy it again."
        ) from None
    if len(sheets) > 1:
        raise InputError(f"it has several sheets. Give sheet=... as one of {', '.join(sheets)}.")
    if not sheets:
        raise InputError(
            "it is a workbook without numbers. If it holds formulas, open it and save it again."
        )
    return sheets.popitem()[1]


def _read_sheets(path: PathLike, wanted: str | None) -> dict[str, str]:
    import openpyxl  # type: ignore[import-untyped]

    with zipfile.ZipFile(path) as archive:
        if sum(part.file_size for part in archive.infolist()) > MOST_TEXT_BYTES:
            raise InputError(
                f"it unpacks to over {MOST_TEXT_BYTES / 1e6:.0f} MB, the limit for a workbook. "
                "Cut it down to the part that you need."
            )
    with open(path, "rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it does not keep
        sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
        chosen = [
            sheet
            for sheet in sheets
            if wanted is None or sheet.title.lower() == str(wanted).lower()
        ]
        if not chosen:
            titles = [sheet.title for sheet in sheets]
            raise InputError(f"it has no sheet {wanted!r}. {suggest(str(wanted), titles)}")
        return {sheet.title: text for sheet in chosen if (text := _text(sheet))}


def _text(sheet: Any) -> str:
    """Empty for a sheet with no row of numbers, such as one of notes."""
    sheet.reset_dimensions()  # which some programs write wrongly
    lines, cells, has_numbers = [], 0, False
    for row in sheet.iter_rows(values_only=True):
        cells += len(row) + 1
        if cells > MOST_CELLS:
            raise too_large(cells)
        lines.append("\t".join(map(_cell, row)))
        digits = (any(map(str.isdigit, str(value)[:2])) for value in row)
        has_numbers = has_numbers or sum(digits) > 1
    return "\n".join(lines) if has_numbers else ""


def _cell(value: object) -> str:
    if isinstance(value, dt.datetime):  # kept as a fraction of a day, with its round-off
        return (value + dt.timedelta(microseconds=500)).isoformat(timespec="milliseconds")
    text = "" if value is None else " ".join(str(value).split())
    # A fourth decimal shows that the point in 1.234 does not part thousands.
    return f"{text}0" if isinstance(value, float) and is_ambiguous(text) else text
