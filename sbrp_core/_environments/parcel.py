"""A parcel of air that rises, and whose aerosol becomes cloud and rain."""

import math
from collections.abc import Callable
from typing import Any, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from sbrp_core._base.errors import InputError
from sbrp_core._base.options import option
from sbrp_core._base.units import as_number
from sbrp_core._environments.environment import Environment, Method
from sbrp_core._environments.parcel_drops import AsParticles, AsState, Drops
from sbrp_core._environments.parcel_model import COLDEST, WARMEST, ParcelModel
from sbrp_core._model.evolution import Evolution
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.solver import SpectrumSolver
from sbrp_core._records.parcel_history import ParcelHistory
from sbrp_core._spectra.aerosol import Aerosol, as_aerosol
from sbrp_core._spectra.distributions import Gamma, nu_of_dispersion
from sbrp_core._spectra.spectrum import Spectrum

_FASTEST = 50.0  # m/s
_USUAL_RISE, _RISE_BETWEEN_OUTPUTS = 2000.0, 2.0  # m; the peak of supersaturation is narrow


def _fixed(value: Any) -> Any:
    return attrs.field(default=value, init=False, repr=False)


def _as_updraught(value: Any) -> Any:
    if callable(value):
        return value
    return as_number(value, "updraught", "m/s", at_least=-_FASTEST, at_most=_FASTEST)


@final
@attrs.frozen(kw_only=True)
class Parcel(Environment):
    """Rising air, whose aerosol grows from haze to droplets that collide. No drop falls out."""

    name = "parcel"

    _record = ParcelHistory

    droplets: float = _fixed(50e6)
    activation: None = _fixed(None)
    falling: bool = _fixed(False)
    growth: bool = _fixed(True)
    aerosol: Aerosol = attrs.field(
        default=Aerosol(100e6, 0.04e-6, 1.4, 0.61),
        converter=as_aerosol,
        metadata={"doc": "the dry particles at the start"},
    )
    updraught: float | Callable[[float], float] = attrs.field(
        default=1.0,
        converter=_as_updraught,
        metadata={"unit": "m/s", "doc": "steady, or in Python a function of the time in s"},
    )
    temperature: float = option(283.0, unit="K", doc="at the start", above=COLDEST, at_most=WARMEST)
    pressure: float = option(85000.0, unit="Pa", doc="at the start", at_least=2e4, at_most=1.2e5)
    humidity: float = option(0.98, doc="relative, at the start", above=0)
    entrainment: float = option(
        0.0, unit="1/m", doc="share of the air replaced in a metre", at_least=0, at_most=0.05
    )
    ambient_humidity: float = option(
        0.8, doc="of that air, which is as warm and has no aerosol", at_least=0, at_most=1
    )
    dispersion: float = option(
        0.0, doc="σ/mean to which droplets broaden, as in a column", at_least=0, at_most=0.4
    )
    sizes: int = option(1500, doc="moving sizes for each mode", at_least=2, at_most=100_000)
    tolerance: float = option(
        2e-4, doc="of the supersaturation in a step of growth", at_least=1e-7, at_most=0.1
    )
    dt: float = option(5.0, unit="s", doc="longest step in a cloud of 0.2 g/kg or more", above=0)

    def __attrs_post_init__(self) -> None:
        if self.aerosol is None:
            raise InputError("A parcel needs an aerosol, on which its droplets form.")
        if self.humidity > 1:
            raise InputError(
                f"humidity is {self.humidity:g}, above saturation, where haze has no equilibrium "
                "to start from. Start below the cloud's base: for 98 % write 0.98 or '98%'."
            )
        self._check_fall_speed()

    def _speed(self, time: float) -> float:
        if not callable(self.updraught):
            return self.updraught
        name = f"The updraught at {time:g} s"
        return as_number(self.updraught(time), name, "m/s", at_least=-_FASTEST, at_most=_FASTEST)

    def probe_values(self, kernel: Any) -> ArrayLike:  # noqa: ARG002
        """Its updraught, if that is a function, for its `Fingerprint`."""
        times = np.geomspace(1, 3600, 200).tolist() if callable(self.updraught) else []
        return [self._speed(time) for time in times]

    def prepare(self, method: Method, kernel: CollisionKernel, threshold: float) -> Evolution:
        """The run of a method beside the moving sizes."""
        drops: Drops
        solver = isinstance(method, SpectrumSolver) and method
        if solver and (particles := solver.prepare_particles(kernel, threshold)):
            if self.dispersion:
                raise InputError(
                    f"The particles of {method.name!r} grow by condensation alone. Leave out the "
                    "parcel's dispersion, or choose bins such as lfm."
                )
            drops = AsParticles(particles)
            sizes = math.ceil(particles.count / len(self.aerosol.modes))
            run = ParcelModel(self, kernel, drops, sizes).evolution()
            return attrs.evolve(run, spread="numerical")
        physics = self.microphysics(method, kernel, threshold)
        drops = AsState(physics, self.dispersion)
        return ParcelModel(self, kernel, drops, self.sizes).evolution()

    def typical_cloud(self) -> Spectrum:
        """Droplets on the particles that a usual supersaturation activates."""
        number = max(float(self.aerosol.ccn(0.005)), 1e7)
        return Gamma(water=1e-3, number=number, nu=nu_of_dispersion(self.dispersion or 0.2))

    @property
    def _steady_speed(self) -> float:
        return 2.0 if callable(self.updraught) else abs(self.updraught) + 1e-9

    @property
    def _duration(self) -> float:
        return float(min(round(_USUAL_RISE / self._steady_speed), 3600))

    @property
    def _output_interval(self) -> float:  # type: ignore[override]
        return min(max(_RISE_BETWEEN_OUTPUTS / self._steady_speed * (1 + 1e-6), 1.0), 10.0)
