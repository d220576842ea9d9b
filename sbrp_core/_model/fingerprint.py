"""Fingerprints, which decide whether two plugins are the same."""

import contextlib
import contextvars
import hashlib
import io
import os
import pickle
import types
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any, final

import attrs
import numpy as np

from sbrp_core._base.errors import InputError, collected_warnings
from sbrp_core._base.plugin import Plugin
from sbrp_core._base.quantities import Array
from sbrp_core._model.components import held_values, with_components
from sbrp_core._model.kernel import CollisionKernel

ROUND_OFF = 1e-6  # relative; wide enough for single precision and for formulas that cancel digits


_known = contextvars.ContextVar[dict[tuple[int, int], Any] | None]("fingerprints", default=None)


@contextlib.contextmanager
def fingerprints_taken_once() -> Iterator[None]:
    """For the length of a run or a batch of runs, in which no plugin may change."""
    known = _known.get()
    token = _known.set({} if known is None else known)
    try:
        yield
    finally:
        _known.reset(token)


@final
@attrs.frozen(repr=False, cache_hash=True)
class Fingerprint:
    """What a plugin computes at fixed probe points, and the content of the files that it reads.

    `matches` allows for another machine's round-off, and ignores names, labels and paths.
    ``==`` and ``hash`` are strict, for the keys of a cache: the values must agree to the last bit,
    and the plugins must also share their code and all that they hold.
    """

    values: Array = attrs.field(eq=np.ndarray.tobytes)
    """The plugin's `probe_values`; none if it cannot be probed."""
    files: tuple[str, ...]
    """The SHA-256 of each file that a ``Path`` option of the plugin or of its parts names."""
    _contents: Hashable = None

    @classmethod
    def of(cls, plugin: Plugin, kernel: CollisionKernel | None = None) -> "Fingerprint":
        """The fingerprint of a kernel, or of a solver or scheme working with `kernel`."""
        if not isinstance(plugin, Plugin):
            raise InputError(f"A fingerprint is taken of a plugin, not of {plugin!r:.60}.")
        if kernel is None and not isinstance(plugin, CollisionKernel):
            raise InputError(f"The fingerprint of {plugin.name!r} needs a kernel to work with.")
        kernel_or_self, known = kernel or plugin, _known.get()
        if known is None:
            return probe(plugin, kernel_or_self)
        key = id(plugin), id(kernel_or_self)
        if key not in known:  # the objects are kept, so that no other takes their ids
            known[key] = probe(plugin, kernel_or_self), plugin, kernel_or_self
        fingerprint: Fingerprint = known[key][0]
        return fingerprint

    def matches(self, other: "Fingerprint") -> bool:
        """Whether the values agree to one part in a million, and the files exactly.

        Files count only if both have some, since a table may also be given as an object.
        """
        if self.files and other.files and self.files != other.files:
            return False
        return len(self.values) == len(other.values) and bool(
            np.allclose(self.values, other.values, rtol=ROUND_OFF, atol=1e-290)
        )

    def portable(self) -> "Fingerprint":
        """The part that means the same in another process, to store or to send."""
        return Fingerprint(self.values, self.files)

    def __repr__(self) -> str:
        return f"<Fingerprint of {len(self.values)} values and {len(self.files)} files>"


def probe(plugin: Plugin, kernel: Plugin) -> Fingerprint:
    """Its fingerprint, taken anew even within `fingerprints_taken_once`."""
    # The probe points are not the user's case, so warnings and errors there are not reported.
    with collected_warnings(), np.errstate(all="ignore"):
        try:
            values = np.asarray(plugin.probe_values(kernel), dtype=float).ravel()
            if isinstance(plugin, CollisionKernel) and plugin.breakup:
                values = np.append(values, plugin.breakup.probe_values(plugin))
        except Exception:
            values = np.empty(0)
    finite = np.where(np.isfinite(values), values, -1.0)
    return Fingerprint(finite, tuple(file_digests(plugin).values()), _contents(plugin))


def file_digests(plugin: Plugin) -> dict[Path, str]:
    """The SHA-256 of each readable file among the options of a plugin and its parts."""
    digests = {}
    for part in with_components([plugin]):
        for value in held_values(part).values():
            for path in value if isinstance(value, list | tuple) else [value]:
                if isinstance(path, os.PathLike) and os.path.isfile(path):
                    with contextlib.suppress(OSError), open(path, "rb") as file:
                        digest = hashlib.file_digest(file, "sha256").hexdigest()
                        digests[Path(os.path.abspath(path))] = digest
    return digests


@final
class _ContentPickler(pickle.Pickler):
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


def _contents(plugin: Plugin) -> Hashable:
    """Tells apart plugins that differ only between the probe points."""
    file = io.BytesIO()
    pickler = _ContentPickler(file)
    try:
        pickler.dump((plugin, getattr(type(plugin), "evaluate", None)))
    except Exception:  # it holds something that cannot be looked into, so it equals no other
        return object()
    return hashlib.blake2b(file.getvalue()).digest(), *pickler.code
