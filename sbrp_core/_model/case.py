"""Everything that defined a run, as plain data that outlives the plugins it names."""

from typing import Any, Literal, TypeAlias, final

import attrs

from sbrp_core._model.fingerprint import Fingerprint

Spread: TypeAlias = Literal["physical", "numerical"]


@final
@attrs.frozen(kw_only=True)
class Description:
    """A spectrum, kernel, solver or scheme as it was configured."""

    name: str
    label: str
    """The short form for tables and legends."""
    options: dict[str, Any]
    """Every option in SI, as JSON values. An option that is itself an object is a nested
    ``{"name": ..., "options": ...}``, and one that cannot be stored is ``{"python": repr}``."""


@final
@attrs.frozen
class StoredFile:
    """A copy of a small file that a plugin read."""

    sha256: str
    base64: str


@final
@attrs.frozen(kw_only=True)
class Case:
    """The inputs of a run and the software that ran it."""

    # A new field needs a default, which files that were saved without it then take.

    cloud: Description
    """The starting spectrum, or the column."""
    kernel: Description
    method: Description
    threshold: float
    """The radius in m that separates cloud from rain."""
    every: float
    """Seconds between outputs."""
    air_density: float
    versions: dict[str, str]
    """The version of sbrp and of each package that supplied a plugin."""
    references: tuple[str, ...]
    """The papers behind the kernel and the method."""
    fingerprints: dict[str, Fingerprint] = attrs.field(factory=dict, eq=False, repr=False)
    """The `Fingerprint` of the ``"kernel"``, the ``"method"`` and, as ``"cloud"``, of a column.
    A result of format 1 has none."""
    files: dict[str, StoredFile] = attrs.field(factory=dict, eq=False, repr=False)
    """The files that they read, by path, so that the run can be resumed on another machine."""
    data: dict[str, str] = attrs.field(factory=dict, eq=False, repr=False)
    """The `stored_data` of those that have some, such as a closure's weights."""
    spread: Spread | None = attrs.field(default=None, repr=False)
    """What the method's `Evolution` said of its randomness."""

    def summary(self) -> dict[str, Any]:
        """The fields that people read, as JSON values."""
        return attrs.asdict(self, filter=lambda field, _: bool(field.repr))
