"""A column of air, whose layers rise and sink together."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from sbrp_core._base.errors import InputError, warn
from sbrp_core._base.options import option
from sbrp_core._base.quantities import Array
from sbrp_core._environments.advection import Scheme
from sbrp_core._environments.column_model import CROSSING_SPEED, ColumnModel, starting_drops
from sbrp_core._environments.environment import Method
from sbrp_core._environments.flow_model import FlowModel, Mesh
from sbrp_core._environments.layers import level_count
from sbrp_core._environments.sounding import PROFILES, Sounding, profile, velocities
from sbrp_core._model.evolution import Evolution
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.microphysics import speeds
from sbrp_core._spectra.spectrum import Spectrum

_FEWEST_LAYERS = 10  # in a cloud; with 8, the rising column rains a sixth too much
_CLOUDY = 1e-6  # kg/m3


# Not frozen itself, so that a subclass may be a plain class as well as frozen attrs.
@attrs.define(kw_only=True, slots=False, eq=False, on_setattr=attrs.setters.NO_OP)
class Column(Sounding):
    """Air in which drops form, grow, collide, fall and evaporate.

    A subclass overrides whichever of the profiles and the updraught it needs. The defaults are
    still, saturated air at 15 °C and 1013.25 hPa. Pressure never changes, nor does temperature
    without `heating`.
    """

    _default_schemes = ("multimoment", "sb2006")  # as released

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
    advection: Scheme | None = option(
        None, doc="a flow's scheme, for a fixed grid; by default the layers move with the air"
    )

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.advection and (self.mixing or self.renewal):
            raise InputError(
                "A fixed grid has no mixing or relaxation. Set mixing=0 and renewal=none, or "
                "leave advection out."
            )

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

    @property
    def _steady(self) -> bool:
        """Whether the `filled` layers keep the drops that they start with."""
        return False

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
        """The run of a method in layers that move with the air, or else on a fixed grid."""
        physics = self.microphysics(method, kernel, threshold)
        if not self.advection:
            return ColumnModel(self, kernel, physics).evolution()
        bounds = np.linspace(0, self.top, level_count(self) + 1)
        corners = profile(self, "density", bounds[:1]) * np.outer([0, 1], np.ones_like(bounds))
        mesh = Mesh(
            x_bounds=np.array([0.0, 1.0]),
            height_bounds=bounds,
            stream_function=lambda time: velocities(self, np.array([time])) * corners,
            periodic=True,
            longest_step=bounds[1] / CROSSING_SPEED,
        )
        drops = starting_drops(self, physics, bounds) / np.diff(bounds)
        return FlowModel(self, mesh, kernel, [physics], drops=drops).as_column()

    def typical_cloud(self) -> Spectrum:
        """The drops at the top of `filled`, if there are any."""
        return self.spectrum(self.filled[1]) or super().typical_cloud()

    @property
    def _cells(self) -> int:
        return level_count(self)

    def _resumed(self, state: Array, start: Array) -> Array:
        """Results of format 2 may lack the last two of the `Rows`, which come before the clock."""
        if state.shape == (len(start) - 2, *start.shape[1:]) and not self.advection:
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
