"""Picking records from an instrument's time series."""

import datetime as dt
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from sbrp_core._model.drops import Array
from sbrp_core._model.errors import InputError
from sbrp_core._model.options import option

if TYPE_CHECKING:
    import xarray

Times: TypeAlias = Sequence[dt.datetime | None]

_NO_DATE = dt.date.min
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?z?", re.IGNORECASE)


def record_option() -> Any:
    """The option with which every instrument's reader picks its record."""
    return option(None, doc="an index from 0, a time, FIRST..LAST for their mean, or all")


def timestamp(date: str, clock: str) -> dt.datetime | None:
    """A record's time. A date whose day and month could be either way round is left out."""
    match = _CLOCK.fullmatch(clock.strip())
    if not match or int(match[1]) > 23 or int(match[2]) > 59:
        return None
    hour = int(match[1]) % 12 + 12 * (match[4].lower() == "pm") if match[4] else int(match[1])
    seconds = float((match[3] or "0").replace(",", "."))
    try:
        day = dt.date.fromisoformat(date.strip().replace("/", "-"))
        day = min(day, dt.date(9998, 1, 1))
    except ValueError:
        day = _NO_DATE
    return dt.datetime.combine(day, dt.time(hour, int(match[2]))) + dt.timedelta(seconds=seconds)


def netcdf_times(dataset: "xarray.Dataset", dimension: object) -> Times:
    """The time of each record along a dimension, where the file has one that can be read."""
    import netCDF4

    try:
        time = dataset[dimension]
        stamps: Any = netCDF4.num2date(
            time.values, time.units, only_use_cftime_datetimes=False, only_use_python_datetimes=True
        )
        return [stamp if isinstance(stamp, dt.datetime) else None for stamp in stamps]
    except (AttributeError, OverflowError, TypeError, ValueError):
        return [None] * dataset.sizes[dimension]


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
        return [_find(times, text)]
    first, last = (_find(times, end.strip()) for end in text.split("..", 1))
    if last < first:
        raise InputError(f"record={text!r} ends before it starts. Write the earlier one first.")
    return list(range(first, last + 1))


def mean_record(values: Array) -> Array:
    """The mean of [record, bin] over the records that have a value; NaN where none has."""
    present = ~np.isnan(values)
    with np.errstate(all="ignore"):
        mean = np.where(present, values, 0).sum(axis=0) / present.sum(axis=0)
    # A negative value must not hide in a mean.
    return np.where((values < 0).any(axis=0), -1.0, mean)


def _shown(time: dt.datetime) -> str:
    return (time.time() if time.date() == _NO_DATE else time).isoformat()


def _choices(times: Times) -> str:
    known = [time for time in times if time]
    by_time = f" or by time ({_shown(known[0])} to {_shown(known[-1])})" if known else ""
    return (
        f"Give record=... by index (0 to {len(times) - 1}){by_time}; record=FIRST..LAST or "
        "record=all gives a mean."
    )


def _offsets(times: Times, text: str) -> Array:
    """The seconds by which each record follows a time of day, or a date and time."""
    if clock := timestamp("", text):
        moments = [time and dt.datetime.combine(time.date(), clock.time()) for time in times]
    else:
        try:
            moment = dt.datetime.fromisoformat(text.upper())
            if moment.tzinfo:
                moment = moment.astimezone(dt.UTC).replace(tzinfo=None)
        except (ValueError, OverflowError):
            raise InputError(f"record cannot be {text!r:.60}. {_choices(times)}") from None
        moments = [moment] * len(times)
    pairs = zip(times, moments, strict=True)
    return np.array([(time - at).total_seconds() if time and at else np.nan for time, at in pairs])


def _find(times: Times, text: str) -> int:
    if re.fullmatch(r"[-+]?\d{1,18}", text):
        if not -len(times) <= int(text) < len(times):
            raise InputError(f"it has no record {text}. {_choices(times)}")
        return int(text) % len(times)
    offsets = _offsets(times, text)
    exact = np.flatnonzero(np.abs(offsets) < 1e-3)
    if exact.size > 1:
        raise InputError(f"{exact.size} records are at {text}. Add the date, or give an index.")
    # A time without seconds stands for the first record of that minute.
    within = np.flatnonzero((offsets >= 0) & (offsets < (60 if text.count(":") == 1 else 1)))
    if exact.size or within.size:
        return int([*exact, *within][0])
    raise InputError(f"it has no record at {text}. {_choices(times)}")
