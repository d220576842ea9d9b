"""A prescribed flow in x and z."""

import abc
import math
from collections.abc import Sequence
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from sbrp_core._base.errors import (
    InputError,
    PluginError,
    SbrpError,
    array_hint,
    collected_warnings,
)
from sbrp_core._base.options import option
from sbrp_core._base.quantities import Array, strip_unit
from sbrp_core._environments.advection import Scheme
from sbrp_core._environments.environment import Method
from sbrp_core._environments.flow_model import FlowModel, Mesh
from sbrp_core._environments.sounding import PROFILES, Sounding, profile
from sbrp_core._environments.threads import usable_threads
from sbrp_core._model.evolution import Evolution
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.microphysics import speeds
from sbrp_core._physics import moist_air
from sbrp_core._physics.fall_speed import GRAVITY
from sbrp_core._records.flow_history import FlowHistory

_FEWEST_CELLS, _MOST_CELLS = 4, 10**6  # along each axis, and in all
_CELLS_WORTH_A_THREAD = 4000  # for a traced scheme, whose steps are short
_LONGEST_STEP = 5.0  # s, by default


# Not frozen itself, so that a subclass may be a plain class as well as frozen attrs.
@attrs.define(kw_only=True, slots=False, eq=False, on_setattr=attrs.setters.NO_OP)
class Flow(Sounding):
    """Air that follows a stream function on a fixed grid, and carries its heat, vapour and drops.

    A subclass supplies `stream_function`, and whichever of a `Column`'s profiles it needs. The air
    starts clear. Its pressure, which is hydrostatic by default, and its density never change.
    """

    _record = FlowHistory
    _output_interval = 60.0

    periodic: ClassVar[bool] = True
    """Whether what leaves at one side enters at the other. Elsewhere inflow is starting air."""

    width: float = option(1500.0, unit="m", doc="of the domain", above=0)
    top: float = option(1500.0, unit="m", doc="height of the domain", above=0, at_most=3e4)
    layer: float = option(60.0, unit="m", doc="height of a cell", above=0)
    spacing: float | None = option(None, unit="m", doc="width of a cell; by default layer", above=0)
    dt: float | None = option(
        None, unit="s", doc="longest step; by default 5 s, or less in a fast flow", above=0
    )
    advection: Scheme = option("monotone", doc="the scheme that moves heat, vapour and drops")
    surface_pressure: float = option(
        101325.0, unit="Pa", doc="at the ground", at_least=5e4, at_most=1.2e5
    )
    spin_up: float = option(0.0, unit="s", doc="time before drops collide or sediment", at_least=0)
    regeneration: float | None = option(
        600.0, unit="s", doc="time in which depleted nuclei return, or none", above=0
    )
    heating: bool = option(True, doc="whether the air keeps its own heat, and gains latent heat")
    probes: Sequence[tuple[float, float]] | str = option(
        (), doc="places (x, height) in m whose spectra a solver keeps; as text, 300/1200+900/60"
    )
    threads: int | None = option(
        None, doc="by default one for each core, or one in a sweep", at_least=1, at_most=256
    )

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        self._bounds()  # an impossible grid is refused when it is asked for, not when it is run
        object.__setattr__(self, "probes", tuple(map(tuple, self._places().tolist())))

    @abc.abstractmethod
    def stream_function(self, x: Array, height: Array, time: float) -> ArrayLike:
        """ψ in kg m⁻¹ s⁻¹, where ρu = −∂ψ/∂z and ρw = ∂ψ/∂x. The arrays broadcast."""

    def relaxation_rate(self, height: Array) -> ArrayLike:  # noqa: ARG002
        """How fast each cell's heat and vapour return to their start, in 1/s."""
        return 0.0

    def pressure(self, height: Array) -> ArrayLike:
        """In Pa; by default that of dry air at rest above `surface_pressure`."""
        heights = np.linspace(0, self.top, 1025)
        middles = profile(self, "temperature", (heights[1:] + heights[:-1]) / 2)
        drops = GRAVITY * np.diff(heights) / (moist_air.DRY_AIR_CONSTANT * middles)
        logarithm: Array = -np.interp(height, heights, [0, *np.cumsum(drops)])
        return self.surface_pressure * np.exp(logarithm)

    def probe_values(self, kernel: Any) -> ArrayLike:
        """Its profiles, stream function and fall speeds, for its `Fingerprint`."""
        x, heights = np.linspace(0, self.width, 8), np.linspace(0, self.top, 41)
        streams = [self._stream(x, heights[::5], time) for time in np.geomspace(10, 2e4, 12)]
        return np.concatenate(
            [
                *(profile(self, name, heights) for name in PROFILES),
                np.broadcast_to(self.relaxation_rate(heights), heights.shape),
                np.abs(streams).sum(axis=1).ravel() + 1,  # which round-off cannot change much
                np.exp(np.array(streams)[:, 1, 3] / (np.abs(streams).max() + 1e-9)),
                speeds(self, kernel, np.geomspace(2e-6, 3e-3, 20)),
            ]
        )

    def prepare(self, method: Method, kernel: CollisionKernel, threshold: float) -> Evolution:
        """The run of a method on the grid."""
        x, heights = self._bounds()
        rates = np.asarray(self.relaxation_rate((heights[1:] + heights[:-1]) / 2), dtype=float)
        if not (rates >= 0).all():
            raise PluginError(f"The relaxation_rate of {self.name!r} must be zero or more.")
        mesh = Mesh(
            x_bounds=x,
            height_bounds=heights,
            stream_function=lambda time: self._stream(x, heights, time),
            periodic=self.periodic,
            longest_step=_LONGEST_STEP,
        )
        physics = [self.microphysics(method, kernel, threshold)]
        others = range(1, min(self.threads or usable_threads(), len(x) // 2))
        if physics[0].traceable:
            physics *= 1 + min(len(others), x.size * heights.size // _CELLS_WORTH_A_THREAD)
        else:  # its loops may have scratch space, which threads cannot share
            with collected_warnings():
                physics += [self.microphysics(method, kernel, threshold) for _ in others]
        model = FlowModel(self, mesh, kernel, physics, 0.0, self.spin_up, self.regeneration, rates)
        return model.as_flow(self._places())

    @property
    def _duration(self) -> float:
        return max(3600.0, self.spin_up + 1800)

    @property
    def _cells(self) -> int:
        return 1 + len(self.probes)

    def _bounds(self) -> tuple[Array, Array]:
        sizes = np.array([self.width / (self.spacing or self.layer), self.top / self.layer])
        columns, levels = np.ceil(sizes * (1 - 1e-12)).tolist()
        if min(columns, levels) < _FEWEST_CELLS or columns * levels > _MOST_CELLS:
            raise InputError(
                f"This flow would have {columns:.7g} × {levels:.7g} cells. It needs "
                f"{_FEWEST_CELLS} or more each way, and at most {_MOST_CELLS:.0e} in all. Change "
                f"layer or spacing, which are {self.layer:g} and {self.spacing or self.layer:g} m."
            )
        x = np.linspace(0, self.width, math.ceil(columns) + 1)
        return x, np.linspace(0, self.top, math.ceil(levels) + 1)

    def _places(self) -> Array:
        """The probes, [probe, 2]."""
        given: Any = self.probes
        try:
            if isinstance(given, str):
                given = [place.split("/") for place in given.split("+")]
            places = np.array(strip_unit(given, "probes", "m"), dtype=float)
            places = places.reshape(len(places) if places.ndim > 1 else -1, 2)
        except (ValueError, TypeError):
            raise InputError(
                "probes takes places in m, as [(x, height), ...] or as text such as "
                f"300/1200+900/60, not {self.probes!r:.60}."
            ) from None
        if not ((places >= 0) & (places <= [self.width, self.top])).all():
            raise InputError(
                f"Probes must lie in the domain: x up to {self.width:g} m, and height up to "
                f"{self.top:g} m."
            )
        return places

    def _stream(self, x: Array, heights: Array, time: float) -> Array:
        """The stream function, checked, [x, height]."""
        try:
            found = self.stream_function(x[:, None], heights[None], float(time))
            values = np.empty((x.size, heights.size))
            values[...] = strip_unit(found, "stream_function", "kg/m/s")
        except SbrpError:
            raise
        except Exception as error:
            raise PluginError(
                f"{self.name!r} failed in its stream_function ({type(error).__name__}: {error})."
                f"{array_hint(error)}"
            ) from error
        if not math.isfinite(values.sum()):
            raise PluginError(f"The stream_function of {self.name!r} is not finite at {time:g} s.")
        return values
