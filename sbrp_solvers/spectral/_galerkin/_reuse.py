"""Keeping what was built for a kernel, for later runs and other threads."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, final

import attrs

Built = TypeVar("Built")

MOST_BYTES = 2**28
MOST_ENTRIES = 256


@final
@attrs.define
class _Entry:
    lock: threading.Lock = attrs.field(factory=threading.Lock)
    value: Any = None


_entries: OrderedDict[Hashable, _Entry] = OrderedDict()
_lock = threading.Lock()


def reuse(key: tuple[Hashable, ...], build: Callable[[], Built]) -> Built:
    """What `build` returns, built once for each key."""
    with _lock:
        entry = _entries.setdefault(key, _Entry())
        _entries.move_to_end(key)
    with entry.lock:
        if entry.value is None:
            try:
                entry.value = build()
            finally:
                _trim()
        value: Built = entry.value
    return value


def forget() -> None:
    """Drop all that is kept, so that the next run pays for its set-up."""
    with _lock:
        _entries.clear()


def _trim() -> None:
    with _lock:
        size = sum(getattr(entry.value, "nbytes", 0) for entry in _entries.values())
        while len(_entries) > MOST_ENTRIES or (size > MOST_BYTES and len(_entries) > 1):
            size -= getattr(_entries.popitem(last=False)[1].value, "nbytes", 0)
