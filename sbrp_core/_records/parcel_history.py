"""What a run in a parcel recorded: a box's series, and those of its air."""

from typing import Any, NamedTuple

import attrs
import numpy as np

from sbrp_core._base.quantities import Array
from sbrp_core._model.bulk import BulkState
from sbrp_core._model.case import Case
from sbrp_core._model.evolution import Evolution
from sbrp_core._physics.fall_speed import GRAVITY
from sbrp_core._physics.moist_air import HEAT_CAPACITY, LATENT_HEAT
from sbrp_core._records.assumed import AssumedSpectra
from sbrp_core._records.history import SERIES, History, fields_of_drops
from sbrp_core._spectra.binned import Spectra
from sbrp_core._spectra.distributions import nu_of_dispersion

AIR_SERIES = ("height", "supersaturation", "activated_number", "temperature", "pressure")
_ENTRAINED = ("entrained_water", "entrained_energy")
_OF_BUDGETS = ("air_density", "vapour", "haze_water", *_ENTRAINED, "greatest_supersaturation")
YOUNG_CLOUD = 2e-4  # kg/kg of liquid, by which activation at the base is over
_THINNEST_CLOUD = 1e-4  # kg/m3


class Ascent(NamedTuple):
    """A parcel's states, as the driver sees them."""

    drops: Spectra | BulkState
    series: dict[str, Array]


@attrs.frozen(eq=False, kw_only=True, repr=False)
class ParcelHistory(History):
    """The data of a `ParcelResult`. Each series is [time], and amounts are per m³ of the air as it
    is then. Divide them by `air_density` for amounts per kg, which expansion does not change."""

    _title = "Parcel"
    _series = (*SERIES, *AIR_SERIES)
    _scores = ("peak_supersaturation", "droplets", "t10", "t50")

    height: Array
    """In m above the start."""
    supersaturation: Array
    """Over plane water; 0.01 is 1 %."""
    activated_number: Array
    """The particles that are past their critical radius or 2 µm, counted as if none had merged."""
    temperature: Array
    """In K."""
    pressure: Array
    """In Pa."""
    air_density: Array
    """That of the dry air, in kg/m³."""
    vapour: Array
    """In kg/m³."""
    haze_water: Array
    """The liquid in kg/m³ that is neither cloud nor rain."""
    entrained_water: Array
    """What entrainment has added to `total_water`."""
    entrained_energy: Array
    """What it has added to `energy`."""
    greatest_supersaturation: Array
    """That of any step so far, until the parcel holds 0.2 g/kg of liquid."""

    @classmethod
    def _fields(cls, evolution: Evolution, states: Array, found: Any, case: Case) -> dict[str, Any]:  # noqa: ARG003
        drops = fields_of_drops(found.drops, found.series["air_density"], case)
        return {**drops, **found.series, "rates": None}

    @classmethod
    def _water_drift(cls, fields: dict[str, Any], water: float, case: Case) -> float:  # noqa: ARG003
        held = _total_water(*map(fields.get, ("moments", "haze_water", "vapour", "air_density")))
        return float(np.ptp(held - fields["entrained_water"]) / held.max())

    def _variables(self) -> dict[str, tuple[tuple[str, ...], Array]]:
        budgets = {name: (("time",), getattr(self, name)) for name in _OF_BUDGETS}
        return super()._variables() | budgets

    @classmethod
    def _stored_fields(cls, stored: Any) -> dict[str, Any]:
        series = {name: stored.read(name, "time") for name in (*AIR_SERIES, *_OF_BUDGETS)}
        return {**stored.drops(("time",), series["air_density"]), **series, "rates": None}

    @property
    def peak_supersaturation(self) -> float:
        """The peak above the cloud's base, from every step. Rain may later bring a higher one."""
        return float(self.greatest_supersaturation[-1])

    @property
    def droplets(self) -> float:
        """The `activated_number` at the first output with 0.2 g/kg of liquid, or else the last."""
        grown = self.cloud_water + self.rain_water > YOUNG_CLOUD * self.air_density
        return float(self.activated_number[grown.argmax() if grown.any() else -1])

    @property
    def total_water(self) -> Array:
        """Vapour and all liquid, in kg for each kg of dry air."""
        return _total_water(self.moments, self.haze_water, self.vapour, self.air_density)

    @property
    def energy(self) -> Array:
        """The moist static energy cₚT + gz + L × vapour, in J for each kg of dry air."""
        latent = LATENT_HEAT * self.vapour / self.air_density
        return HEAT_CAPACITY * self.temperature + GRAVITY * self.height + latent

    @property
    def rain_fraction(self) -> Array:
        """The share of the water that is rain. Less than 0.1 g/m³ counts as that much, so that
        swollen giant nuclei below the cloud are not the onset of rain."""
        return self.rain_water / np.maximum(self.cloud_water + self.rain_water, _THINNEST_CLOUD)

    def scores(self) -> dict[str, float]:
        """`peak_supersaturation` and `droplets`, and a box's ``t10`` and ``t50``."""
        return {name: getattr(self, name) for name in self._scores[:2]} | super().scores()

    def _assumed(self, nu: float | None) -> AssumedSpectra:
        dispersion = self.case.cloud.options["dispersion"] or 0.2
        own = nu_of_dispersion(dispersion) if nu is None else nu
        return AssumedSpectra(self.moments, own, in_column=False)


def _total_water(moments: Any, haze: Any, vapour: Any, density: Any) -> Array:
    total: Array = (moments.cloud_water + moments.rain_water + haze + vapour) / density
    return total
