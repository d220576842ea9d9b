"""Numbers as people and spreadsheets write them in the cells of a table."""

import re
from typing import Literal, TypeAlias

Mark: TypeAlias = Literal["point", "comma"]

_ABSENT = re.compile(
    r"|[-–—?.]|--+|[-+]?nan|n/?a|n\.a\.|#n/a|#nv|<na>|null|none|missing", re.IGNORECASE
)
_PLAIN = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?")
_SPACES = r" \u00a0\u202f\u2009'’"


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}{_SPACES}]\d{{3}})+)"
    return re.compile(rf"[-+−–]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdD][-+−]?\d+)?")


_WRITTEN: dict[Mark, re.Pattern[str]] = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}
_COMMON = {"−": "-", "–": "-", "d": "e", "D": "e"} | dict.fromkeys(" \u00a0\u202f\u2009'’", "")
_TO_PYTHON = {
    "point": str.maketrans(_COMMON | {",": ""}),
    "comma": str.maketrans(_COMMON | {".": "", ",": "."}),
}
_SIZE = r"(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
_UNIT = r"\s*(?:[µμunmc]?m|microns?)?\s*"
_RANGE = re.compile(
    rf"{_SIZE}{_UNIT}(?:[-–—−]|to|\.\.)\s*{_SIZE}{_UNIT}|[(\[]\s*{_SIZE}[,;]\s*{_SIZE}\s*[)\]]"
    rf"|[<>≤≥]=?\s*{_SIZE}{_UNIT}|{_SIZE}\+{_UNIT}",
    re.IGNORECASE,
)
_EITHER = re.compile(r"[-+−–]?[1-9]\d{0,2}[.,]\d{3}")


def is_absent(cell: str) -> bool:
    """Whether a cell is blank or says that it has no value."""
    return _ABSENT.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return bool(
        _PLAIN.fullmatch(cell)
        or _WRITTEN["comma"].fullmatch(cell)
        or _WRITTEN["point"].fullmatch(cell)
    )


def is_range(cell: str) -> bool:
    """Whether a cell is a range of sizes, such as 4-8, [4, 8) or >28."""
    return _RANGE.fullmatch(cell) is not None


def is_ambiguous(cell: str) -> bool:
    """Whether a cell is like 1,234 or 1.234, whose mark may as well separate thousands."""
    return _EITHER.fullmatch(cell) is not None


def mark_shown(cell: str) -> Mark | None:
    """The decimal mark that a number must have; None if it could have either."""
    if ("." not in cell and "," not in cell) or is_ambiguous(cell):
        return None
    if _PLAIN.fullmatch(cell):
        return "point"
    if _WRITTEN["comma"].fullmatch(cell):
        return "comma"
    return "point" if _WRITTEN["point"].fullmatch(cell) else None


def to_float(cell: str, mark: Mark) -> float | None:
    """The number in a cell; None if it is not one with this decimal mark."""
    return float(cell.translate(_TO_PYTHON[mark])) if _WRITTEN[mark].fullmatch(cell) else None
