"""The list of papers that the manual prints and that completes a plugin's short references."""

import functools
import re
from importlib import resources

_AUTHORS_AND_YEAR = re.compile(r"[^()]+\(\d{4}\)")


@functools.cache
def bibliography() -> tuple[str, ...]:
    text = resources.files("sbrp_core._plugins").joinpath("bibliography.md").read_text("utf-8")
    return tuple(line.removeprefix("- ").replace("`", "") for line in text.splitlines())


@functools.lru_cache(maxsize=256)
def in_full(reference: str) -> str:
    """The reference, such as "Beard (1976)", with the rest of the entry that begins with it."""
    given = reference.strip()
    start = given.replace(" and ", " & ")
    entries = bibliography() if _AUTHORS_AND_YEAR.match(start) else ()
    return given + next((entry[len(start) :] for entry in entries if entry.startswith(start)), "")
