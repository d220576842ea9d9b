"""What a run in a column recorded, and the quantities that follow from it."""

from typing import Any, ClassVar

import attrs
import numpy as np

from sbrp_core._base.errors import InputError, PluginError
from sbrp_core._base.quantities import Array
from sbrp_core._base.units import as_number
from sbrp_core._model.bulk import MOMENTS
from sbrp_core._model.case import Case
from sbrp_core._model.evolution import Evolution
from sbrp_core._model.profiles import Profiles
from sbrp_core._records.assumed import AssumedSpectra
from sbrp_core._records.history import Record, fields_of_drops
from sbrp_core._records.onset import crossing_time
from sbrp_core._spectra.amounts import as_rain_rate
from sbrp_core._spectra.binned import Spectra
from sbrp_core._spectra.distributions import nu_of_dispersion

MM_PER_HOUR = 1 / 3600  # in kg m-2 s-1
ONSET_RAIN = 0.1 * MM_PER_HOUR
BUDGET_SERIES = ("surface_rain", "accumulated_rain", "supplied_water")
COLUMN_SERIES = ("cloud_path", "rain_path", "vapour_path", *BUDGET_SERIES)
COLUMN_SCORES = ("onset", "peak_rain", "total_rain", "mean_rain_path")
OF_THE_AIR = ("vapour", "temperature")
_OF_STEPS = ("step_time", "step_surface_rain", "step_rain_path")


def path(field: Array, height_bounds: Array) -> Array:
    """The integral in height of a field [time, level], or its mean over a last axis for x."""
    return (field.mean(axis=2) if field.ndim == 3 else field) @ np.diff(height_bounds)


@attrs.frozen(eq=False, kw_only=True, repr=False)
class ColumnHistory(Record):
    """The data of a `ColumnResult`. Profiles are [time, level], lowest first, and per m³.

    The three paths and `accumulated_rain`, less `supplied_water`, add up to a constant.
    """

    _title = "Column"
    _series = COLUMN_SERIES
    _scores = COLUMN_SCORES
    _AXES: ClassVar[tuple[str, ...]] = ("time", "height")

    height_bounds: Array
    """The heights in m that bound the levels, [level + 1]."""
    vapour: Array
    """Water vapour in kg/m³, [time, level]."""
    surface_rain: Array
    """The water that reaches the ground in kg m⁻² s⁻¹, over the last step, [time]."""
    accumulated_rain: Array
    """The water that has reached the ground in kg/m², or mm, [time]."""
    supplied_water: Array
    """The water in kg/m² that relaxation and the flow through the ends have added, [time]."""
    settled_droplets: Array | None = None
    """The part of `accumulated_rain` that landed as cloud droplets, [time], if it was recorded."""
    temperature: Array | None = None
    """In K, [time, level], if it was recorded."""
    steps: Any = None
    """The time, `surface_rain` and `rain_path` after every step, [step, 3], from which the scores
    come. If steps were not recorded, these are the outputs."""

    def __attrs_post_init__(self) -> None:
        if self.steps is None:
            outputs = np.column_stack([self.time, self.surface_rain, self.rain_path])
            object.__setattr__(self, "steps", outputs)

    @classmethod
    def _fields(cls, evolution: Evolution, states: Array, found: Any, case: Case) -> dict[str, Any]:  # noqa: ARG003
        if not isinstance(found, Profiles):
            raise PluginError(f"The Evolution of {case.cloud.name!r} must describe Profiles.")
        fields = attrs.asdict(found, recurse=False)
        drops = fields_of_drops(fields.pop("drops"), fields.pop("air_density"), case)
        further: dict[str, Any] = fields.pop("flow")
        return drops | fields | further

    @classmethod
    def _water_drift(cls, fields: dict[str, Any], water: float, case: Case) -> float:  # noqa: ARG003
        held = fields["moments"].cloud_water + fields["moments"].rain_water + fields["vapour"]
        held = path(held, fields["height_bounds"])
        total = held + fields["accumulated_rain"] - fields["supplied_water"]
        return float(np.abs(total - total[0]).max() / (held.max() + 1e-291))

    @property
    def _axes(self) -> tuple[str, ...]:
        return self._AXES

    def _variables(self) -> dict[str, tuple[tuple[str, ...], Array]]:
        bounds = np.column_stack([self.height_bounds[:-1], self.height_bounds[1:]])
        found = {
            "height": (("height",), self.height),
            "height_bounds": (("height", "edge"), bounds),
            "air_density": (("height",), self.air_density),
            "settled_droplets": (("time",), self.settled_droplets),
            **{key: (self._axes, getattr(self, key)) for key in (*MOMENTS, *OF_THE_AIR)},
            **{key: (("step",), row) for key, row in zip(_OF_STEPS, self.steps.T, strict=True)},
        }
        if self.spectra is not None:
            found["overflow_water"] = (
                self._axes[: self.spectra.overflow.ndim],
                self.spectra.overflow,
            )
        return {key: (axes, values) for key, (axes, values) in found.items() if values is not None}

    @classmethod
    def _stored_fields(cls, stored: Any) -> dict[str, Any]:
        axes, density = cls._AXES, stored.read("air_density", "height")
        fields: dict[str, Any] = stored.drops(axes, density.reshape(-1, *[1] * len(axes[2:])))
        fields["height_bounds"] = stored.edges("height")
        fields |= {name: stored.read(name, "time") for name in BUDGET_SERIES}
        fields["vapour"] = stored.read("vapour", *axes)
        for name, own in (("temperature", axes), ("settled_droplets", ("time",))):
            fields[name] = stored.read(name, *own) if name in stored else None
        if "step" in stored:
            fields["steps"] = np.column_stack([stored.read(name, "step") for name in _OF_STEPS])
        return fields

    @property
    def height(self) -> Array:
        """The middle of each level in m."""
        return (self.height_bounds[1:] + self.height_bounds[:-1]) / 2

    @property
    def air_density(self) -> Array:
        """In kg/m³, [level]. Divide a profile by it for amounts per kg of air."""
        density: Array = self.moments.air_density[0].reshape(self.height.size, -1)[:, 0]
        return density

    @property
    def cloud_number(self) -> Array:
        """Droplets per m³, [time, level]."""
        return self.moments.cloud_number

    @property
    def cloud_water(self) -> Array:
        """In kg/m³, [time, level]."""
        return self.moments.cloud_water

    @property
    def rain_number(self) -> Array:
        """Raindrops per m³, [time, level]."""
        return self.moments.rain_number

    @property
    def rain_water(self) -> Array:
        """In kg/m³, [time, level]."""
        return self.moments.rain_water

    @property
    def cloud_path(self) -> Array:
        """The cloud water above a square metre in kg/m², [time]."""
        return path(self.cloud_water, self.height_bounds)

    @property
    def rain_path(self) -> Array:
        """The rain water above a square metre in kg/m², [time]."""
        return path(self.rain_water, self.height_bounds)

    @property
    def vapour_path(self) -> Array:
        """The vapour above a square metre in kg/m², [time]."""
        return path(self.vapour, self.height_bounds)

    @property
    def peak_rain(self) -> float:
        """The greatest `surface_rain` of any step."""
        return float(self.steps[:, 1].max())

    @property
    def total_rain(self) -> float:
        """The `accumulated_rain` at the end."""
        return float(self.accumulated_rain[-1])

    @property
    def mean_rain_path(self) -> float:
        """The mean of `rain_path` over the run."""
        time, _, rain = self.steps.T
        return float(np.trapezoid(rain, time) / np.ptp(time) if np.ptp(time) else rain[0])

    def onset(self, rate: float = ONSET_RAIN) -> float:
        """When surface rain first reaches this rate, in s; NaN if it never does.

        The rate is in kg m⁻² s⁻¹, or has a unit such as ``"1 mm/h"``. The default is 0.1 mm/h.
        """
        level, (time, rain, _) = as_rain_rate(rate), self.steps.T
        # The first rain grows about exponentially.
        return crossing_time(time, np.log(rain / level + 1e-3), np.log(1.001))

    def scores(self) -> dict[str, float]:
        """The onset, peak and total of the surface rain and the mean rain path, in SI."""
        values = self.onset(), self.peak_rain, self.total_rain, self.mean_rain_path
        return dict(zip(COLUMN_SCORES, values, strict=True))

    def _assumed(self, nu: float | None) -> AssumedSpectra:
        dispersion = self.case.cloud.options.get("dispersion", 0.2)
        own = nu_of_dispersion(dispersion) if nu is None else nu
        return AssumedSpectra(self.moments, own, in_column=True)

    def spectra_at(self, height: float) -> Spectra:
        """A solver's spectra, [time, bin], in the level that holds this height in m."""
        if self.spectra is None:
            raise InputError(f"The scheme {self.case.method.name!r} has no spectra. Run a solver.")
        height = as_number(height, "height", "m", at_least=0, at_most=self.height_bounds[-1])
        level = int(np.searchsorted(self.height_bounds[1:-1], height, side="right"))
        parts = self.spectra.number, self.spectra.water, self.spectra.overflow
        return Spectra(self.spectra.edges, *(part[:, level] for part in parts))
