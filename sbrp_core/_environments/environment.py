"""The environment: the grid, the air and the transport in which a method's drops evolve."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, TypeAlias, final

import attrs
import numpy as np

from sbrp_core._base.errors import InputError, PluginError
from sbrp_core._base.options import changed_options, option
from sbrp_core._base.plugin import Plugin
from sbrp_core._base.quantities import Array
from sbrp_core._model.activation import Activation, checked_droplets
from sbrp_core._model.bulk import DEFAULT_AIR_DENSITY, BulkState
from sbrp_core._model.evolution import Evolution
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.microphysics import ACTIVATION_RADIUS, Microphysics
from sbrp_core._model.scheme import BulkScheme
from sbrp_core._model.solver import SpectrumSolver
from sbrp_core._physics import unit_checks
from sbrp_core._records.column_history import ColumnHistory
from sbrp_core._spectra.aerosol import Aerosol, as_aerosol
from sbrp_core._spectra.binned import Spectra
from sbrp_core._spectra.distributions import Gamma, nu_of_dispersion
from sbrp_core._spectra.spectrum import Spectrum

Method: TypeAlias = SpectrumSolver | BulkScheme

_USUAL_BASE = 1.0, 283.0, 85000.0  # the updraught, temperature and pressure of a cloud's base
_STRONGEST_BASE = 50.0, 250.0, 1e5  # at which no law should activate fewer than elsewhere


def _as_law(value: object) -> Activation | None:
    if value is None or value == "none":
        return None
    from sbrp_core._plugins.factories import make

    law: Activation = make(("activation",), value, {})
    return law


# Not frozen itself, so that a subclass may be a plain class as well as frozen attrs.
@attrs.define(kw_only=True, slots=False, eq=False, on_setattr=attrs.setters.NO_OP)
class Environment(Plugin):
    """What moves the air and the drops in it. Subclasses supply `prepare`."""

    _record: ClassVar[Any] = ColumnHistory
    _default_solver: ClassVar[str] = "lfm"
    _default_schemes: ClassVar[tuple[str, ...]] = ("learned", "sb2006")
    _output_interval: ClassVar[float] = 30.0  # s; surface rain changes within a minute

    droplets: float = option(50e6, unit="m-3", doc="droplets that the air activates", above=0)
    dispersion: float = option(
        0.2, doc="σ/mean of the radius of growing droplets", at_least=0.02, at_most=0.4
    )
    collisions: bool = option(True, doc="whether drops collide")
    falling: bool = option(True, doc="whether drops sediment")
    growth: bool = option(True, doc="whether drops activate, grow and evaporate")
    fall_speed: Callable[[Array], Array] | None = option(
        None, doc="in Python, m/s for radii in m; by default the kernel's, or else Beard's"
    )
    aerosol: Aerosol | None = attrs.field(
        default=None,
        converter=as_aerosol,
        metadata={"doc": "the particles on which droplets form instead", "only_if_set": True},
    )
    activation: Activation | None = attrs.field(
        default=None,
        converter=_as_law,
        metadata={"doc": "the law by which they do; arg2000 by default", "only_if_set": True},
    )

    def __attrs_post_init__(self) -> None:
        unit_checks.check_droplet_number(self.droplets, "droplets")
        self._check_fall_speed()
        if not self._law:
            return
        if not self.growth:
            raise InputError(
                f"Nothing activates in {self.name!r} without growth, so it has no use for an "
                "aerosol or a law of activation. Give it droplets."
            )
        if "droplets" in changed_options(self):
            raise InputError(
                "droplets excludes aerosol and activation, which decide their number. Leave it "
                f"out, or give activation=fixed:number={self.droplets:g}."
            )
        self._droplets_at(*_USUAL_BASE)  # a law may need an aerosol

    def __str__(self) -> str:
        changed, label = changed_options(self), super().__str__()
        for name in ("aerosol", "activation"):
            if name in changed:
                label += f'{"," if ":" in label else ":"}{name}="{changed[name]}"'
        return label

    @property
    def _law(self) -> Activation | None:
        return self.activation or _as_law("arg2000" if self.aerosol else None)

    def _droplets_at(self, updraught: Any, temperature: Any, pressure: Any) -> Any:
        if not (law := self._law):
            return self.droplets
        return checked_droplets(law, self.aerosol, updraught, temperature, pressure)

    @property
    def _most_droplets(self) -> float:
        """The number of which the nuclei that are left are a share."""
        return max(float(self._droplets_at(*_STRONGEST_BASE)), min(self.droplets, 1e4))

    def _dormant(self, updraught: Any, temperature: Any, pressure: Any) -> Any:
        """The share of those that air in this updraught does not activate."""
        active = self._droplets_at(updraught, temperature, pressure)
        return np.maximum(1 - active / self._most_droplets, 0)

    def _check_fall_speed(self) -> None:
        if not (self.fall_speed is None or callable(self.fall_speed)):
            raise InputError("fall_speed takes a function of radii in m. Set it from Python.")

    @abc.abstractmethod
    def prepare(self, method: Method, kernel: CollisionKernel, threshold: float) -> Evolution:
        """The run of a method here, built from its `microphysics` and described as `Profiles`."""

    @final
    def microphysics(
        self, method: Method, kernel: CollisionKernel, threshold: float
    ) -> Microphysics:
        """The method's processes, which act on arrays of cells."""
        physics: object = method.prepare_column(self, kernel, threshold)
        if not isinstance(physics, Microphysics):
            raise PluginError(f"{method.name!r} must return a Microphysics from prepare_column.")
        return physics

    def typical_cloud(self) -> Spectrum:
        """Drops like those of its wettest part, from which schemes diagnose their options."""
        number = max(float(self._droplets_at(*_USUAL_BASE)), min(self.droplets, 1e6))
        return Gamma(water=1e-3, number=number, nu=activated(self).nu)

    @property
    def _subject(self) -> "Environment | Spectrum":
        """What the user gave, and a `Case` describes."""
        return self

    @property
    def _duration(self) -> float:
        """That of a run by default, in s."""
        return 3600.0

    @property
    def _cells(self) -> int:
        """The cells of which each output keeps the drops."""
        return 1

    def _check_settings(self, until: float | None, air_density: float) -> None:
        if until is not None:
            raise InputError(f"until is for a closed box. Give {self.name!r} a duration.")
        if air_density != DEFAULT_AIR_DENSITY:
            raise InputError(
                f"{self.name!r} has its own air. Give air_density as an option, as in "
                f"deck:air_density={air_density:g}."
            )

    def _resumed(self, state: Array, start: Array) -> Array:  # noqa: ARG002
        """A saved state in the layout of today's `start`."""
        return state

    def _check_start(self, start: Spectra | BulkState, name: str) -> None:
        """Warn of a start that the method of this name does not resolve."""

    def _check_run(self, fields: dict[str, Any]) -> None:
        """Warn of what a run's grid did not resolve, given the fields of its record."""


def activated(environment: Environment) -> Gamma:
    """The droplets that air gets, at most, when it saturates."""
    nu = nu_of_dispersion(environment.dispersion)
    return Gamma(number=environment._most_droplets, radius=ACTIVATION_RADIUS, nu=nu)
