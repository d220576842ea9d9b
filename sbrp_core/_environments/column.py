"""A column of air, whose layers rise and sink together."""

from typing import Any, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from sbrp_core._base.errors import PluginError, warn
from sbrp_core._base.options import option
from sbrp_core._base.quantities import Array
from sbrp_core._environments.column_model import ColumnModel
from sbrp_core._environments.environment import Environment, Method
from sbrp_core._environments.layers import level_count
from sbrp_core._environments.sounding import PROFILES, profile, velocities
from sbrp_core._model.evolution import Evolution
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.microphysics import speeds
from sbrp_core._physics import moist_air
from sbrp_core._spectra.spectrum import Spectrum

_FEWEST_LAYERS = 10  # in a cloud; with 8, the rising column rains a sixth too much
_CLOUDY = 1e-6  # kg/m3


# Not frozen itself, so that a subclass may be a plain class as well as frozen attrs.
@attrs.define(kw_only=True, slots=False, eq=False, on_setattr=attrs.setters.NO_OP)
class Column(Environment):
    """Air in which drops form, grow, collide, fall and evaporate.

    A subclass overrides whichever of the profiles and the updraught it needs. The defaults are
    still, saturated air at 15 °C and 1013.25 hPa. Pressure never changes, nor does temperature
    without `heating`.
    """

    top: float = option(3000.0, unit="m", doc="height of the column", above=0, at_most=3e4)
    layer: float = option(40.0, unit="m", doc="mean thickness of a layer", above=0)
    dt: float | None = option(
        None, unit="s", doc="longest step; by default the time to cross a layer at 5 m/s", above=0
    )
    mixing: float = option(0.0, unit="m2/s", doc="diffusivity that mixes the drops", at_least=0)
    renewal: float | None = option(
        None, unit="s", doc="time in which the droplets relax to their start", above=0
    )
    heating: bool = option(False, doc="whether the air keeps its own heat, and gains latent heat")

    def temperature(self, height: Array) -> ArrayLike:  # noqa: ARG002
        """In K, at heights in m."""
        return 288.15

    def pressure(self, height: Array) -> ArrayLike:  # noqa: ARG002
        """In Pa."""
        return 101325.0

    def vapour(self, height: Array) -> ArrayLike:
        """The mixing ratio in kg/kg at the start. Air that flows in has that of its boundary."""
        return self.saturation(height)

    def density(self, height: Array) -> ArrayLike:
        """The air's density in kg/m³; by default that of dry air."""
        thermal = moist_air.DRY_AIR_CONSTANT * profile(self, "temperature", height)
        return profile(self, "pressure", height) / thermal

    def vertical_velocity(self, time: float) -> float:  # noqa: ARG002
        """In m/s at the ground, at a time in s. The flux of air is the same at all heights."""
        return 0.0

    def spectrum(self, height: float) -> Spectrum | None:  # noqa: ARG002
        """The drops at one height at the start, per m³; None where the air is clear."""
        return None

    @property
    def filled(self) -> tuple[float, float]:
        """The heights between which `spectrum` is used, so that a sharp edge may cut a layer."""
        return 0.0, self.top

    @final
    def saturation(self, height: Array) -> Array:
        """The saturation mixing ratio in kg/kg."""
        air = profile(self, "temperature", height), profile(self, "pressure", height)
        ratio = moist_air.saturation_mixing_ratio(*air)
        if not (ratio > 0).all():
            raise PluginError(f"Water boils in column {self.name!r}. Check its pressure.")
        return ratio

    def probe_values(self, kernel: Any) -> ArrayLike:
        """Its profiles, updraught, starting drops and fall speeds, for its `Fingerprint`."""
        heights = np.linspace(0, self.top, 41)
        spectra = [self.spectrum(height) for height in np.linspace(*self.filled, 9)[1:].tolist()]
        return np.concatenate(
            [
                *(profile(self, name, heights) for name in PROFILES),
                velocities(self, np.geomspace(1, 1e5, 200)),
                [drops.moment(order) if drops else 0.0 for drops in spectra for order in range(3)],
                speeds(self, kernel, np.geomspace(2e-6, 3e-3, 20)),
            ]
        )

    def prepare(self, method: Method, kernel: CollisionKernel, threshold: float) -> Evolution:
        """The run of a method in layers that move with the air."""
        return ColumnModel(self, kernel, self.microphysics(method, kernel, threshold)).evolution()

    def typical_cloud(self) -> Spectrum:
        """The drops at the top of `filled`, if there are any."""
        return self.spectrum(self.filled[1]) or super().typical_cloud()

    @property
    def _cells(self) -> int:
        return level_count(self)

    def _resumed(self, state: Array, start: Array) -> Array:
        """Results of format 2 may lack the last two of the `Rows`, which come before the clock."""
        if state.shape == (len(start) - 2, start.shape[1]):
            return np.vstack([state[:-1], start[-3:-1], state[-1:]])
        return state

    def _check_run(self, fields: dict[str, Any]) -> None:
        cloudy = fields["moments"].cloud_water > _CLOUDY
        layers = int(cloudy.sum(axis=1).max())
        if self.falling and self.collisions and 0 < layers < _FEWEST_LAYERS:
            warn(
                f"The cloud spans only {layers} of the column's layers, too few for its rain to "
                f"be trusted. Make layer, which is {self.layer:g} m, "
                f"{self.layer * layers / 20:.2g} m or less."
            )
