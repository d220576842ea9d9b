"""Everything that defined a run, as plain data that outlives the plugins it names."""

from typing import Any, final

import attrs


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
@attrs.frozen(kw_only=True)
class Case:
    """The inputs of a run and the software that ran it."""

    cloud: Description
    kernel: Description
    method: Description
    threshold: float
    """The radius in m that parts cloud from rain."""
    every: float
    """Seconds between outputs."""
    air_density: float
    versions: dict[str, str]
    """The version of sbrp and of each package that supplied a plugin."""
    references: tuple[str, ...]
    """The papers behind the kernel and the method."""
