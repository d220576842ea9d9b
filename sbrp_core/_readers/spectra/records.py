"""The times of an instrument's records, and picking among them."""

import datetime as dt
import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from sbrp_core._base.errors import InputError

Times: TypeAlias = Sequence[dt.datetime | None]

_NO_DATE = dt.date.min
_CLOCK = re.compile(
    r"(?<![\d:])(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?(?![\d:])\s*([ap]m\b)?z?", re.IGNORECASE
)
_DATE = re.compile(
    r"(?<!\d)(?:(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)"
    r"|(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4}))(?!\d)"
)
_COMPACT = re.compile(r"^\W*((?:19|20)\d\d)(\d\d)(\d\d)[T_ -]?(\d\d)(\d\d)(\d\d)(?!\d)")


def find_time(text: str) -> dt.datetime | None:
    """The first time in a text. A date whose day and month could be swapped is left out."""
    text = _COMPACT.sub(r"\1-\2-\3 \4:\5:\6", text)
    clock = _CLOCK.search(text)
    if not clock or int(clock[1]) > 23 or int(clock[2]) > 59:
        return None
    hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
    day = _NO_DATE
    if date := _DATE.search(text):
        parts = date.group("y", "m", "d") if date["y"] else date.group("year", "month", "day")
        try:
            day = min(dt.date(*map(int, parts)), dt.date(9998, 1, 1))
        except ValueError:
            day = _NO_DATE
    start = dt.datetime.combine(day, dt.time(hour, int(clock[2])))
    return start + dt.timedelta(seconds=float(clock[3] or 0))


def seconds_after(midnight: dt.datetime | None, seconds: float | str) -> dt.datetime | None:
    """A time given in seconds of a day, whose date may be unknown."""
    try:
        return (midnight or dt.datetime.min) + dt.timedelta(seconds=float(seconds))
    except (ValueError, OverflowError):
        return None


def by_index(record: object) -> bool:
    """Whether the option `record` picks without looking at the clock."""
    return bool(re.fullmatch(r"none|all|mean|[-+\d. ]{1,9}", str(record).strip().lower()))


def pick(times: Times, record: object) -> list[int]:
    """The indices of the records that the option `record` asks for."""
    if not times:
        raise InputError("it holds no records. Check that it was copied whole.")
    if record is None and len(times) > 1:
        raise InputError(f"it holds {len(times)} records, and none was picked. {_choices(times)}")
    text = "all" if record is None else str(record).strip().lower()
    if text in ("all", "mean"):
        return list(range(len(times)))
    if ".." not in text:
        return _matching(times, text)[:1]
    first, last = (_matching(times, end.strip()) for end in text.split("..", 1))
    if last[-1] < first[0]:
        raise InputError(f"record={text!r} ends before it starts. Write the earlier one first.")
    return list(range(first[0], last[-1] + 1))


def _shown(time: dt.datetime) -> str:
    return (time.time() if time.year == _NO_DATE.year else time).isoformat()


def _choices(times: Times) -> str:
    known = [time for time in times if time]
    by_time = f" or by time ({_shown(known[0])} to {_shown(known[-1])})" if known else ""
    return (
        f"Give record=... by index (0 to {len(times) - 1}){by_time}; record=FIRST..LAST or "
        "record=all gives a mean."
    )


def _span(text: str) -> float:
    """The seconds that a time stands for: 10:00 is a whole minute, and a date a whole day."""
    if clock := _CLOCK.search(text):
        return 60 if not clock[3] else 10.0 ** -len(clock[3].partition(".")[2])
    hours = re.search(r"[t ](\d+)", text)
    return {2: 3600, 4: 60}.get(len(hours[1]), 1) if hours else 86400


def _matching(times: Times, text: str) -> list[int]:
    """The record of this index, or all those within the minute or second that a time names."""
    if re.fullmatch(r"[-+]?\d{1,18}", text):
        if not -len(times) <= int(text) < len(times):
            raise InputError(f"it has no record {text}. {_choices(times)}")
        return [int(text) % len(times)]
    if _CLOCK.fullmatch(text) and (clock := find_time(text)):
        starts = [time and dt.datetime.combine(time.date(), clock.time()) for time in times]
    else:
        try:
            start = dt.datetime.fromisoformat(text.upper())
            if start.tzinfo:
                start = start.astimezone(dt.UTC).replace(tzinfo=None)
        except (ValueError, OverflowError):
            raise InputError(f"record cannot be {text!r:.60}. {_choices(times)}") from None
        starts = [start] * len(times)
    pairs = zip(times, starts, strict=True)
    offsets = np.array(
        [(time - at).total_seconds() if time and at else np.nan for time, at in pairs]
    )
    within = np.flatnonzero((offsets > -1e-3) & (offsets < max(_span(text) - 1e-3, 1e-3)))
    if not within.size:
        raise InputError(f"it has no record at {text}. {_choices(times)}")
    repeated = np.ptp(within) >= within.size or (np.abs(offsets) < 1e-3).sum() > 1
    if repeated or len({starts[at] for at in within}) > 1:
        raise InputError(f"{within.size} records are at {text}. Add the date, or give an index.")
    return [int(at) for at in within]
