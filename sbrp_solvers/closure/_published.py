"""The paper's Table 1, as printed."""

import csv
from importlib import resources
from typing import NamedTuple


class Published(NamedTuple):
    """One process's entry in Table 1."""

    mean: float
    variation: float
    """σ/μ."""


def published_table() -> dict[str, dict[str, Published]]:
    """Table 1 of Collins and Khouider (2016), as ``table[column][process]``.

    The columns are "polynomial", "hydrodynamic", "turbulent-a" and "turbulent-b". The figures
    break the paper's own identities: compare with them, but do not forecast with them.
    """
    text = resources.files(__package__).joinpath("table-1.csv").read_text(encoding="utf-8")
    rows = list(csv.DictReader(line for line in text.splitlines() if not line.startswith("#")))
    return {
        column: {
            row["process"]: Published(float(row[column]), float(row[f"{column} sigma/mu"]))
            for row in rows
        }
        for column in list(rows[0])[1::2]
    }
