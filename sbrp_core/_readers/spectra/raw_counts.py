"""Counts by size and fall speed, which only a model of the instrument turns into concentrations."""

import re

from sbrp_core._base.errors import InputError

_TEXT = {
    "an OTT Parsivel": re.compile(r"<SPECTRUM>|^93:|(?:[;,/]\d{3}){1023}", re.IGNORECASE),
    "a Thies LPM": re.compile(r"\d\d\.\d\d\.\d\d;\d\d:\d\d:\d\d;.*?;\d{5}\.\d{3}(?:;\d{3}){440}"),
}


def raw_counts_error(instrument: str) -> InputError:
    """The refusal of a file that holds nothing else."""
    return InputError(
        f"it holds the raw counts of {instrument}, by size and fall speed, and no concentrations. "
        "Those need a model of the instrument's sampling area and filters: process the file with "
        "DISDRODB (the Python package disdrodb) and read its L2E product."
    )


def refuse_raw_counts(lines: list[str]) -> None:
    """Raise if these first lines of a file are those of raw counts."""
    for instrument, pattern in _TEXT.items():
        if any(map(pattern.search, lines[:60])):
            raise raw_counts_error(instrument)
