"""Keeping what was built for a kernel, for later runs and other threads."""

import hashlib
import io
import pickle
import threading
import types
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, final

import attrs
import numpy as np

import sbrp_core as sbrp

Built = TypeVar("Built")

MOST_BYTES = 2**28
MOST_ENTRIES = 256

# Pairs spread evenly over the unit square, by steps of the golden ratio.
_PROBE = np.array([(np.arange(377) + 0.5) / 377, (np.arange(377) + 0.5) * (5**0.5 - 1) / 2 % 1])


@final
class _Contents(pickle.Pickler):
    """Writes all that an object holds. Code goes by identity, since a notebook reuses names."""

    def __init__(self, file: io.BytesIO):
        super().__init__(file)
        self.code: list[object] = []

    def persistent_id(self, obj: Any) -> Any:
        if not isinstance(obj, type | types.FunctionType | types.ModuleType):
            return None
        if obj in self.code:
            return self.code.index(obj)
        self.code.append(obj)
        closure = obj.__closure__ if isinstance(obj, types.FunctionType) else None
        return [cell.cell_contents for cell in closure or ()]


def fingerprint(kernel: sbrp.CollisionKernel, smallest: float, largest: float) -> Hashable:
    """A key that changes with the kernel's code, with what it holds, and with what it returns.

    Its values are there for whatever else it may read, such as a global variable.
    """
    values = kernel(*sbrp.drop_mass(smallest * (largest / smallest) ** _PROBE))
    file = io.BytesIO()
    contents = _Contents(file)
    try:
        contents.dump((kernel, type(kernel).evaluate, kernel.jumps, values))
    except Exception:  # it holds something that cannot be looked into, so nothing is reused
        return None
    return hashlib.blake2b(file.getvalue()).digest(), *contents.code


@final
@attrs.define
class _Entry:
    lock: threading.Lock = attrs.field(factory=threading.Lock)
    value: Any = None


_entries: OrderedDict[Hashable, _Entry] = OrderedDict()
_lock = threading.Lock()


def reuse(key: tuple[Hashable, ...], build: Callable[[], Built]) -> Built:
    """What `build` returns, built once for each key that holds no None."""
    if None in key:
        return build()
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
