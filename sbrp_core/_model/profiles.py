"""An environment's states, as the driver and the result see them."""

from typing import Any, final

import attrs

from sbrp_core._base.quantities import Array
from sbrp_core._model.bulk import BulkState
from sbrp_core._spectra.binned import Spectra


@final
@attrs.frozen(eq=False, kw_only=True)
class Profiles:
    """Series on fixed levels, lowest first. `ColumnResult` describes each field."""

    drops: Spectra | BulkState
    height_bounds: Array
    air_density: Array
    vapour: Array
    surface_rain: Array
    accumulated_rain: Array
    supplied_water: Array
    settled_droplets: Array | None = None
    temperature: Array | None = None
    steps: Array | None = None
    """They begin at the first of the times described."""
    flow: dict[str, Any] = attrs.field(factory=dict)
    """The further fields of a `FlowResult`, whose profiles have a last axis for x."""
