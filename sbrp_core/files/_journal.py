"""The members of a sweep that have finished so far, on disk, so that it can be resumed."""

import contextlib
import json
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import final

import attrs
import numpy as np

from sbrp_core._base.errors import InputError
from sbrp_core._base.quantities import Array

_FORMAT_VERSION = 1


@final
@attrs.frozen(eq=False)
class Outcome:
    """What a sweep keeps of one run."""

    series: Array
    """[series, time]; without any time if the run failed."""
    scalars: dict[str, float]
    ran: str
    """The method with the options that it ran with."""
    message: str
    """Why it failed, or its warnings."""

    @property
    def failed(self) -> bool:
        return not self.series.size


@final
class Journal:
    """Outcomes by key. Each is committed as it comes, so a kill loses none of them."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def __setitem__(self, key: str, outcome: Outcome) -> None:
        details = json.dumps([outcome.scalars, outcome.ran, outcome.message])
        row = (key, outcome.series.shape[1], outcome.series.astype("<f8").tobytes(), details)
        self._database.execute("INSERT OR REPLACE INTO members VALUES (?, ?, ?, ?)", row)

    def __getitem__(self, key: str) -> Outcome:
        query = "SELECT outputs, series, about FROM members WHERE key = ?"
        outputs, series, details = self._database.execute(query, (key,)).fetchone()
        shape = (-1, outputs) if outputs else (1, 0)
        return Outcome(np.frombuffer(series, "<f8").reshape(shape), *json.loads(details))

    def outputs(self, key: str) -> int:
        """How many output times a member has; zero if it failed or has not been run."""
        row = self._database.execute("SELECT outputs FROM members WHERE key = ?", (key,)).fetchone()
        return int(row[0]) if row else 0


@contextlib.contextmanager
def open_journal(path: Path) -> Iterator[Journal]:
    """Open or create a journal, and hold it against other sweeps."""
    try:
        with contextlib.closing(sqlite3.connect(path, isolation_level=None, timeout=0)) as database:
            database.execute("PRAGMA locking_mode = EXCLUSIVE")
            database.execute("PRAGMA journal_mode = WAL")
            database.execute("PRAGMA synchronous = NORMAL")
            if database.execute("PRAGMA user_version").fetchone()[0] > _FORMAT_VERSION:
                raise InputError(
                    f"{path} is from a newer sbrp. Upgrade, or delete it to start anew."
                )
            database.execute(f"PRAGMA user_version = {_FORMAT_VERSION}")
            database.execute(
                "CREATE TABLE IF NOT EXISTS members "
                "(key TEXT PRIMARY KEY, outputs INTEGER, series BLOB, about TEXT)"
            )
            yield Journal(database)
    except sqlite3.Error as error:
        raise InputError(
            f"Cannot keep the sweep's progress in {path}: {error}. Stop any other sweep that "
            "writes there and check the free space; if the file is damaged, delete it."
        ) from None
