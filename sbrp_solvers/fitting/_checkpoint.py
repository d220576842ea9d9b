"""The finished parts of a calibration, on disk, so that it can be resumed."""

import contextlib
import hashlib
import os
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core.files import replacing

Arrays: TypeAlias = dict[str, Any]


@final
@attrs.frozen
class Checkpoint:
    """A folder of arrays, each file named after all that made it. Without one, nothing is kept."""

    folder: Path | None = None
    _key: tuple[object, ...] = ()

    @classmethod
    def at(cls, folder: str | os.PathLike[str] | None) -> "Checkpoint":
        if folder is None:
            return cls()
        try:
            Path(folder).mkdir(exist_ok=True)
        except OSError as error:
            raise sbrp.InputError(
                f"Cannot keep the calibration's progress in {folder}: {error.strerror}. Name "
                "another place."
            ) from None
        return cls(Path(folder))

    def of(self, *settings: object) -> "Checkpoint":
        """For work that also depends on these, whose `repr` must tell them apart."""
        return Checkpoint(self.folder, (*self._key, *settings))

    def of_kernel(self, kernel: sbrp.CollisionKernel) -> "Checkpoint":
        return self.of(sbrp.Fingerprint.of(kernel).values.tobytes())

    def cached(self, compute: Callable[[], Arrays]) -> Arrays:
        """What `compute` gives, or gave before."""
        if self.folder is None:
            return compute()
        path = self.folder / f"{hashlib.sha256(repr(self._key).encode()).hexdigest()[:32]}.npz"
        with (
            contextlib.suppress(OSError, ValueError, EOFError, zipfile.BadZipFile),
            open(path, "rb") as file,
        ):
            return dict(np.load(file))
        arrays = compute()
        with replacing(path) as draft, open(draft, "wb") as output:
            np.savez(output, **arrays)
        return arrays

    def clear(self) -> None:
        """Remove its files, and the folder if that leaves it empty."""
        if self.folder:
            for path in self.folder.glob("[0-9a-f]" * 32 + ".npz"):
                path.unlink()
            with contextlib.suppress(OSError):
                self.folder.rmdir()
